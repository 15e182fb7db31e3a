"""The release's version number."""

__version__ = "1.0.0"
