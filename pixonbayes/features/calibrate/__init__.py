"""Bringing several telescopes to one flux scale."""
