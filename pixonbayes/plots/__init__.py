"""Figures drawn from plain values.

Matplotlib loads only when one is drawn, so a process that hands its figures to workers never
waits for it.
"""
