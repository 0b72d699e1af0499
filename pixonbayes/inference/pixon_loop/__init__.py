"""The pixon map and the best fit. Nothing here draws a random number."""
