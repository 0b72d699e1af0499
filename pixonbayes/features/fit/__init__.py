"""Fitting one line against one continuum."""
