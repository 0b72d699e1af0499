"""An accretion disc, sized from several bands and told apart from a slow echo."""
