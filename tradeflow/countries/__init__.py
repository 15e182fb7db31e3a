"""Countries: labels to ISO-3 codes, and the traits of countries and of pairs, built in or from files.

What holds of a country whatever the records belongs here. Only `traits` and its readers import pandas.
"""

from tradeflow.countries.codes import Resolution, Scheme, resolve, resolve_all
from tradeflow.countries.names import is_free_zone
from tradeflow.countries.register import is_country, name_of

__all__ = ["Resolution", "Scheme", "is_country", "is_free_zone", "name_of", "resolve", "resolve_all"]
