"""Civic beside its floors and peers. docs/performance.md has the method and the results."""
