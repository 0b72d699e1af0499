"""Plumbing that every part may use: arrays, messages, options, folders, workers and progress."""
