"""A line's widths, from its spectra."""
