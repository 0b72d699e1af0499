"""Light curves and spectra: reading, checking and simulating."""
