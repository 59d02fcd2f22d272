"""Civic in a Python process: settings, and the objects that `civic.open` returns."""
