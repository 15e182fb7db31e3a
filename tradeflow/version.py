"""The release's version number."""

__version__ = "1.1.0"
