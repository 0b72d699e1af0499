"""The saved format: what it holds, how that is written, and how older versions are read."""
