"""Records drawn from equations 5 and 8, with noise in entry if asked."""

import math
from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtri

from tradeflow.arrays import Floats, Ints
from tradeflow.countries.built_in import built_in
from tradeflow.errors import InputError
from tradeflow.models.interface import Simulation
from tradeflow.models.sales_variance.options import Design

THRESHOLD = 7.5
"""The appendix's c, a log."""
LOG_EFFECT_MEAN, LOG_EFFECT_SD = 2.0, 0.25
"""The appendix omits its lognormal's parameters. These censor half the pairs, as its footnote asks."""
ENTRY_DECAY = 0.6
"""Exporters fall with a destination's rank to this power, which puts the median near Table 1's eight."""
MOST_ENTRY = 0.85
"""The share of exporters that the first destination may have."""
MOST_POTENTIAL_FIRMS = 5e6
PRODUCTS_PER_FIRM = 4
PERSISTENCE = 0.8
"""The correlation of a firm-destination effect from one year to the next."""
LAST_YEAR = 2003
FIRST_CODE = 280_000


@cache
def typical_market(share: float, exporters: int, destinations: int, reach: float) -> tuple[int, Floats]:
    """The potential firms, and each (a_j - c) / s, that give `exporters` with `reach` destinations each."""
    decay = np.arange(1, destinations + 1) ** -ENTRY_DECAY
    entrants = np.minimum(exporters * reach * decay / decay.sum(), MOST_ENTRY * exporters)
    types, step = np.linspace(-8, 10, 901, retstep=True)
    density = step * np.exp(-0.5 * types**2) / math.sqrt(math.tau)

    def surplus(log_firms: float) -> float:
        index = ndtri(entrants / math.exp(log_firms))[:, None] + math.sqrt(share) * types
        seen = -np.expm1(log_ndtr(-index / math.sqrt(1 - share)).sum(axis=0))
        return math.exp(log_firms) * float(seen @ density) - exporters

    fewest, most = math.log(exporters), math.log(MOST_POTENTIAL_FIRMS)
    if surplus(most) < 0:
        raise InputError(
            f"A share of {share:g} with {reach:g} destinations per exporter needs over "
            f"{MOST_POTENTIAL_FIRMS:,.0f} potential firms.\nLower share or firms, or raise reach."
        )
    firms = exporters if surplus(fewest) >= 0 else round(math.exp(brentq(surplus, fewest, most)))
    return firms, ndtri(entrants / firms)


def _market(options: Design, share: float, rng: np.random.Generator) -> tuple[int, Floats]:
    """A product's potential firms, and its destination effects a_j."""
    if options.design == "paper":
        return options.firms or 100, rng.lognormal(
            LOG_EFFECT_MEAN, LOG_EFFECT_SD, options.destinations or 100
        )
    firms, effects = typical_market(share, options.firms or 46, options.destinations or 13, options.reach)
    return firms, THRESHOLD + math.sqrt(options.variance) * effects


def draw_product(options: Design, share: float, rng: np.random.Generator) -> tuple[Ints, Ints, Ints, Floats]:
    """One product's sales: firm, destination, year and log value."""
    firms, effects = _market(options, share, rng)
    s_b, s_x = math.sqrt(share * options.variance), math.sqrt((1 - share) * options.variance)
    firm_effect, parts = rng.normal(0, s_b, firms), []
    for destination, effect in enumerate(effects):
        taste = rng.normal(0, s_x, firms)
        for age in range(options.years):
            if age:
                taste = PERSISTENCE * taste + rng.normal(0, s_x * math.sqrt(1 - PERSISTENCE**2), firms)
            potential = effect + firm_effect + taste
            noise = rng.normal(0, options.entry_noise, firms) if options.entry_noise else 0.0
            sellers = np.flatnonzero(potential >= THRESHOLD + noise)
            keys = (np.full(len(sellers), key) for key in (destination, LAST_YEAR - age))
            parts.append((sellers, *keys, potential[sellers]))
    firm, place, year, log_sales = map(np.concatenate, zip(*parts, strict=True))
    if options.threshold_spread:
        log_sales += rng.normal(0, options.threshold_spread, len(effects))[place]
    return firm, place, year, log_sales


def destination_labels(count: int) -> list[str]:
    """Real countries' codes, so that simulated records ingest like any others."""
    population = built_in("population")
    return sorted(sorted(population, key=lambda code: (-population[code], code))[:count])


def simulate(options: Design, rng: np.random.Generator) -> Simulation:
    """Products are independent. Their exporters come from one pool, so most firms have several."""
    shares = np.resize(options.share, options.products)
    drawn = [draw_product(options, float(share), rng) for share in shares]
    sellers = [np.unique(product[0], return_inverse=True) for product in drawn]
    counts = [len(firms) for firms, _ in sellers]
    pool = max(*counts, sum(counts) // PRODUCTS_PER_FIRM)
    firm = np.concatenate([rng.choice(pool, len(firms), replace=False)[row] for firms, row in sellers])
    _, place, year, log_sales = map(np.concatenate, zip(*drawn, strict=True))
    codes = np.array([str(FIRST_CODE + number) for number in range(options.products)])
    records = pd.DataFrame(
        {
            "firm": np.array([f"F{number:07d}" for number in range(pool)])[firm],
            "product": np.repeat(codes, [len(product[0]) for product in drawn]),
            "destination": np.array(destination_labels(int(place.max(initial=0)) + 1))[place],
            "year": year,
            "value": np.exp(log_sales),
        }
    )
    traits = pd.DataFrame({"product": codes, "true_share": shares})
    return Simulation(
        records=records,
        truth={"median_firm_share": float(np.median(shares)), "mean_firm_share": float(shares.mean())},
        side_tables={"product_traits": traits} if len(options.share) > 1 else {},
    )
