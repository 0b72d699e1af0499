"""The package's version, apart from the front door so that any part can import it."""

__version__ = "0.3.0"
