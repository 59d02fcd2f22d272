"""Strings: their order, their words, and showing them safely."""
