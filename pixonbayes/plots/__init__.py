"""Figures drawn from results. Matplotlib loads when the first one is asked for."""
