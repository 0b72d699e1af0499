"""Banded, frontal and small dense linear algebra. It knows nothing of quasars."""
