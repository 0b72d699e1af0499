"""Each job of the package, whole, in a folder of its own."""
