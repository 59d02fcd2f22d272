"""Queries over a view: graph walks, paths and AQL."""
