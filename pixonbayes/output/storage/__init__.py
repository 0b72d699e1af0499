"""The saved format, and the folder that holds it."""
