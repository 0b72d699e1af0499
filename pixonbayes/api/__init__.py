"""`fit` and its kin, each a short sequence of stages."""
