"""Drawing from the posterior of a pixon image: the transitions, the warm-up and the chain."""
