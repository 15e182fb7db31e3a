"""The counterfactual's countries and routes, from the user's file."""

from pathlib import Path

import numpy as np
import pandas as pd

from tradeflow.errors import InputError
from tradeflow.formats.table import read_side_table

ROUTE_NUMBERS = {"wage": 0, "labour": 0, "iceberg": 1, "per_unit": 0, "fixed_cost": 0}
"""The columns of `routes` and their lower bounds, which only the two variable costs may attain."""


def read_routes(path: Path) -> tuple[list[str], tuple[np.ndarray, ...]]:
    """The countries; their wages and labour; and the three costs, as (origins, destinations)."""
    pair = ["origin", "destination"]
    table = read_side_table(path, text=pair, numbers=tuple(ROUTE_NUMBERS), keys=pair).rows
    names = sorted({*table["origin"], *table["destination"]})
    if len(names) < 2:
        raise InputError(f"{path} has fewer than two countries. Give a row for each origin and destination.")
    absent = pd.MultiIndex.from_product([names] * 2).difference(pd.MultiIndex.from_frame(table[pair]))
    for origin, destination in absent:
        raise InputError(
            f"{path} has 0 rows from {origin} to {destination}.\n"
            "Give exactly one for each pair of countries, and for each country with itself."
        )
    table = table.sort_values(pair)
    for name, least in ROUTE_NUMBERS.items():
        attained = name in ("iceberg", "per_unit")
        valid = np.isfinite(table[name]) & (table[name] >= least if attained else table[name] > least)
        for _, row in table[~valid].iterrows():
            raise InputError(
                f"In {path}, {name} is {row[name]:g} from {row['origin']} to {row['destination']}.\n"
                f"Give a number {'of at least' if attained else 'above'} {least}."
            )
    wage, labour, *costs = (table[name].to_numpy().reshape(len(names), -1) for name in ROUTE_NUMBERS)
    for row in np.flatnonzero(np.ptp(wage, axis=1) + np.ptp(labour, axis=1)):
        raise InputError(
            f"In {path}, the rows of origin {names[row]} differ in wage or labour. Make them equal."
        )
    return names, (wage[:, 0], labour[:, 0], *costs)
