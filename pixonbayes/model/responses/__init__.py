"""The kinds of response: what turns a few coordinates into Ψ, and their priors."""
