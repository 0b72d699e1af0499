"""The interpolated cross-correlation."""
