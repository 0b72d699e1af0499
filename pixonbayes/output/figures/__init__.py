"""The style and the pieces that all figures share."""
