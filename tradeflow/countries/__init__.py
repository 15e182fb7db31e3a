"""Countries: codes, names and traits. This much imports no pandas; traits are in `countries.traits`."""

from tradeflow.countries.codes import Resolution, Scheme, resolve, resolve_all
from tradeflow.countries.names import is_free_zone
from tradeflow.countries.register import is_country, name_of

__all__ = ["Resolution", "Scheme", "is_country", "is_free_zone", "name_of", "resolve", "resolve_all"]
