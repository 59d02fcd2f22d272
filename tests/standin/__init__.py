"""A strict stand-in for an ArangoDB 3.12 server, which the unmodified driver talks to.

It refuses what it does not model.
"""
