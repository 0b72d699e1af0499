"""What every layer needs: messages, options, records, folders, workers and compiled code."""

# It stands here, and not at the package's front door, so that any layer can import it.
__version__ = "0.4.0"
