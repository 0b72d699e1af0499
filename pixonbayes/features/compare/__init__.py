"""Comparing models of one line by their evidence."""
