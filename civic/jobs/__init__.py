"""Background work on a schedule."""
