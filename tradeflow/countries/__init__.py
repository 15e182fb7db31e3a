"""Country codes, names and traits."""
