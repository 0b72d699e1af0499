"""What a light curve and a series of spectra are."""
