"""Text files, binary files and containers in memory into tables."""
