"""Definitions of collections, graphs, indexes and schemas."""
