"""Scans of single objects, and the relation through a whole survey."""
