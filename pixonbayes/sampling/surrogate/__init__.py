"""A cheap stand-in for the marginal likelihood of one line, and the transition that uses it."""
