"""The model: bases, pixon maps, continuum, echo, priors and posterior."""
