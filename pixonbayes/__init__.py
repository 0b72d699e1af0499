"""Reverberation mapping by the pixon method, with credible intervals."""

__version__ = "0.1.0"
