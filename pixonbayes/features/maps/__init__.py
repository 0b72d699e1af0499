"""Velocity-delay maps."""
