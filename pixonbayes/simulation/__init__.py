"""Campaigns with a known answer. Nothing here is shared with the model."""
