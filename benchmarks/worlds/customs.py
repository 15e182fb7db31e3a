"""What the worlds have in common: an exporting country, its markets, shocks that are not normal, and a
customs office that makes mistakes."""

from functools import cache

import numpy as np
import pandas as pd

from tradeflow.countries.built_in import built_in

HOME = "COL"
YEAR = 2019
_ECONOMIES = """
    COL 320 6.5   USA 21000 65  ECU 110 6.2   PER 230 7     MEX 1300 10   PAN 70 16     CHL 280 15
    BRA 1900 9    CRI 65 13     ESP 1400 30   GTM 77 4.6    DEU 3900 47   CAN 1700 46   DOM 89 8.2
    NLD 910 52    GBR 2900 43   ARG 450 10    CHN 14000 10  JPN 5100 40   FRA 2700 40   ITA 2000 34
    BOL 41 3.5    SLV 27 4.2    HND 25 2.5    BEL 540 47    KOR 1700 32   URY 62 18     PRY 38 5.4
    AUS 1400 55   CHE 720 84    IND 2800 2    PRT 240 23    POL 600 16    TUR 760 9.2   THA 540 7.8
    MYS 370 11    IDN 1100 3.9  VNM 330 3.5   ZAF 390 6.7   MAR 130 3.5   NGA 470 2.3
"""
"""Round figures: GDP in billions of dollars, and a head in thousands. Home is first, and its chief markets
follow."""
_EARTH_RADIUS = 6371


@cache
def economies():
    """A row for each country, with its distance from home in kilometres."""
    codes, gdp, income = np.reshape(_ECONOMIES.split(), (-1, 3)).T
    north, east = (np.radians([built_in(axis)[code] for code in codes]) for axis in ("latitude", "longitude"))
    cosine = np.sin(north) * np.sin(north[0]) + np.cos(north) * np.cos(north[0]) * np.cos(east - east[0])
    income = 1e3 * income.astype(float)
    return pd.DataFrame(
        {
            "country": codes,
            "gdp": 1e9 * gdp.astype(float),
            "gdp_per_capita": income,
            "income_group": np.select([income > 12_500, income > 4_000], ["high", "upper"], "lower"),
            "distance": _EARTH_RADIUS * np.arccos(cosine.clip(-1, 1)),
        }
    )


def markets(count):
    """The first `count` foreign countries."""
    return economies().iloc[1 : count + 1].reset_index(drop=True)


def country_table(count):
    """For the option `countries`: home and those markets, with the traits that are not built in."""
    return economies().iloc[: count + 1].drop(columns="distance")


def gravity(places):
    """A market's log pull on a firm's sales, with a mean of zero."""
    pull = 0.35 * np.log(places.gdp) - 0.8 * np.log(places.distance)
    return (pull - pull.mean()).to_numpy()


def fat_tailed(rng, shape):
    """Student's t with 8 degrees of freedom, scaled to a variance of one, and cut at 6 so that its
    exponential has a mean."""
    return (rng.standard_t(8, shape) * np.sqrt(6 / 8)).clip(-6, 6)


def skewed(rng, shape):
    """A gamma with a mean of zero, a variance of one and a skewness of 0.4."""
    return (rng.gamma(25, size=shape) - 25) / 5


def misreported(rng, value, spread):
    """Factors of error. Their logs have the deviation `spread` in the median flow, nearly twice that in the
    smallest, and a fifth of it in the largest."""
    smallness = 1 / (1 + np.sqrt(value / np.median(value)))
    return np.exp(spread * (0.2 + 1.6 * smallness) * fat_tailed(rng, len(value)))


def as_records(firm, product, destination, value, year=YEAR, **others):
    """Clean records. Firms and products come as numbers from zero, and destinations as codes."""
    return pd.DataFrame(
        {
            "firm": "F" + pd.Series(np.asarray(firm)).astype(str),
            "product": pd.Series(np.broadcast_to(840_000 + product, len(firm))).astype(str),
            "destination": np.asarray(destination),
            "year": year,
            "value": np.asarray(value),
        }
        | {name: np.asarray(column) for name, column in others.items()}
    )
