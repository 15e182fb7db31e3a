"""Linear combinations of the parameters: the user's own, and the costs of Tables 7 and 8."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import InputError, unknown
from tradeflow.formats.table import read_table
from tradeflow.models.extended_gravity.sample.markets import Markets
from tradeflow.models.extended_gravity.theory import BASIC, EXTENDED, PARAMETERS, SUNK, cost_weights

SHOWN_DESTINATIONS, SHOWN_LINKS = 4, 3
LABELS = ("name", "destination", "previous")


class Combinations(NamedTuple):
    labels: pd.DataFrame
    """LABELS. The last two are empty unless it is the cost of serving a destination after another."""
    weights: Floats
    """(K, 13)."""

    @property
    def names(self) -> list[str]:
        return list(self.labels["name"])


def _combinations(rows: Sequence[tuple[str, str, str]], weights: Sequence[Floats] | Floats) -> Combinations:
    return Combinations(
        pd.DataFrame(rows, columns=LABELS, dtype="str"), np.reshape(weights, (-1, len(PARAMETERS)))
    )


def joined(first: Combinations, second: Combinations) -> Combinations:
    labels = pd.concat([first.labels, second.labels], ignore_index=True)
    return Combinations(labels, np.vstack([first.weights, second.weights]))


def estimated(path: Path | None) -> Combinations:
    """The 13 parameters, then the combinations in the user's file."""
    parameters = _combinations([(name, "", "") for name in PARAMETERS], np.eye(len(PARAMETERS)))
    if path is None:
        return parameters
    columns = [name.lower() for name in read_table(path)]
    for name in columns:
        if name not in (*LABELS, *PARAMETERS):
            raise InputError(f"In {path}: {unknown('column', name, (*LABELS, *PARAMETERS))}")
    if "name" not in columns and not {"destination", "previous"} <= set(columns):
        raise InputError(
            f"{path} does not name its rows. Add a column `name`, or `destination` and `previous`."
        )
    table = read_table(
        path,
        text=[name for name in LABELS if name in columns],
        numbers=[name for name in PARAMETERS if name in columns],
    )
    labels = table.reindex(columns=LABELS, fill_value="").astype("str")
    if "name" not in columns:
        labels["name"] = labels["destination"] + " from " + labels["previous"]
    weights = table.reindex(columns=PARAMETERS).fillna(0).to_numpy(float)
    problems = {
        "it needs a name of its own": labels["name"].duplicated() | labels["name"].isin(["", *PARAMETERS]),
        "it needs finite weights, not all zero": ~(np.isfinite(weights).all(axis=1) & weights.any(axis=1)),
    }
    for problem, wrong in problems.items():
        if wrong.any():
            raise InputError(
                f"{path}, data row {int(wrong.argmax()) + 1}: {problem}. Mend or remove the row."
            )
    return joined(parameters, Combinations(labels, weights))


def _first_of_each_kind(kinds: Bools, ranked: Ints) -> list[int]:
    """Of the `ranked` countries, the first with each distinct column of `kinds`."""
    _, first = np.unique(kinds[:, ranked], axis=1, return_index=True)
    return [int(country) for country in ranked[np.sort(first)]]


def typical_destinations(markets: Markets, served: Ints) -> list[int]:
    """The most served destination of each of the most served kinds."""
    ranked = np.argsort(-served, kind="stable")
    return _first_of_each_kind(markets.geography.gravity, ranked)[:SHOWN_DESTINATIONS]


def by_history(markets: Markets, destinations: Sequence[int], served: Ints) -> Combinations:
    """The cost of serving each destination after itself, linked countries, an unlinked one, and nothing."""
    only, rows = np.eye(len(markets.keys), dtype=bool), []
    weights: list[Floats] = []
    ranked = np.argsort(-served, kind="stable")
    for country in destinations:
        links = markets.geography.links[:, country]
        linked = _first_of_each_kind(links, ranked[links[:, ranked].any(axis=0)])[:SHOWN_LINKS]
        costs = {
            markets.keys[previous]: cost_weights(markets.geography, only[previous], only[country])
            for previous in (country, *linked)
        }
        starting = cost_weights(markets.geography, np.zeros(len(only), bool), only[country])
        costs |= {"an unlinked country": starting * (np.arange(len(starting)) != BASIC), "nowhere": starting}
        key = markets.keys[country]
        rows += [(f"{key} from {previous}", key, previous) for previous in costs]
        weights += costs.values()
    return _combinations(rows, weights)


def decomposition(costs: Combinations, midpoints: Floats) -> pd.DataFrame:
    """The paper's footnote 36: differences between the midpoints of one destination's intervals.

    A destination needs the row of a firm that stays and that of an entrant without links.
    """
    entering, starting = costs.weights[:, SUNK] != 0, costs.weights[:, BASIC] != 0
    unlinked = entering & ~starting & ~costs.weights[:, EXTENDED].any(axis=1)
    midpoints, parts = np.where(np.isfinite(midpoints), midpoints, np.nan), []
    for destination in costs.labels["destination"].unique():
        rows = (costs.labels["destination"] == destination).to_numpy()
        if not ((rows & ~entering).any() and (rows & unlinked).any()):
            continue
        fixed, full = midpoints[rows & ~entering][0], midpoints[rows & unlinked][0]
        sunk = np.where(entering, np.where(starting, full, midpoints) - fixed, 0)
        discount = np.where(entering & ~starting, full - midpoints, 0)
        columns = {"basic": np.where(starting, midpoints - full, 0), "fixed": fixed, "sunk": sunk}
        share = discount / (full - fixed if full - fixed > 1e-6 * abs(full) else np.nan)
        part = costs.labels[["destination", "previous"]].assign(
            **columns, discount=discount, discount_share=share
        )
        parts.append(part[rows])
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def against_profits(profit: Floats, exporting: Bools, cost: float) -> dict[str, float]:
    """Table 7's last columns: where a cost falls among firm-years' gross profits in one destination."""
    row = {}
    for group, profits in (("exporters", profit[exporting]), ("all", profit)):
        known = len(profits) and 0 < cost < np.inf
        row[f"below_cost_{group}"] = float(np.mean(profits < cost)) if known else np.nan
        row[f"mean_ratio_{group}"] = float(profits.mean() / cost) if known else np.nan
        row[f"median_ratio_{group}"] = float(np.median(profits) / cost) if known else np.nan
    return row
