"""Pages, tables and figures from what was saved."""
