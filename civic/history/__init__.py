"""The verbs of history, written once above the storage port."""
