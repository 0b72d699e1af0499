"""The pixon loop, the sampler and the evidence. Nothing here prints or touches files."""
