"""Files and tables into light curves and spectra."""
