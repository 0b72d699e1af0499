"""Fitting every object in a table."""
