"""Differences between documents: finding, storing, applying and hashing them."""
