"""What every result shares: quantities, rounding, text, tables, the page, storage and figures."""
