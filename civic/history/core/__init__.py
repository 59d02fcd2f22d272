"""The base of every operation on history: the repository, views, the commit path and derived records."""
