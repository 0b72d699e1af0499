"""Several lines or seasons, fitted apart or jointly."""
