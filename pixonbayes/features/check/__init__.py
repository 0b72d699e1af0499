"""Putting a fitted lag to a referee's tests."""
