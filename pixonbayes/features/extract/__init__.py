"""From nightly spectra to a continuum curve, a line curve and the line's own spectra."""
