"""Immutable results, their statistics and their storage."""
