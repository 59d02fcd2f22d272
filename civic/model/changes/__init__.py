"""Differences between documents: finding, storing and applying them."""
