"""Updates of the pseudo-image under a Gaussian likelihood, one in each file."""
