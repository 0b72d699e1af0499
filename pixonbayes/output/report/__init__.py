"""A result's content as tables and as a page."""
