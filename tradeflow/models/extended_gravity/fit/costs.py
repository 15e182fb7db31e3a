"""Linear combinations of the parameters: the user's own, and the costs of Tables 7 and 8."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import InputError
from tradeflow.models.extended_gravity.sample.markets import Markets
from tradeflow.models.extended_gravity.sample.patterns import first_of_each_kind
from tradeflow.models.extended_gravity.sample.side_tables import LABELS, read_combinations
from tradeflow.models.extended_gravity.theory import (
    BASIC,
    DISCOUNTS,
    EXTENDED,
    PARAMETERS,
    SUNK,
    TOTAL,
    cost_weights,
)

SHOWN_LINKS = 3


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


def to_bound(path: Path | None) -> Combinations:
    """The 13 parameters, then the combinations in the user's file."""
    parameters = _combinations([(name, "", "") for name in PARAMETERS], np.eye(len(PARAMETERS)))
    if path is None:
        return parameters
    return joined(parameters, Combinations(*read_combinations(path)))


def with_total(named: Combinations) -> Combinations:
    """And the sum of the four discounts, unless the user has taken its name."""
    return (
        named if TOTAL in named.names else joined(named, _combinations([(TOTAL, "", "")], [DISCOUNTS[TOTAL]]))
    )


def by_history(markets: Markets, destinations: Sequence[int], served: Ints) -> Combinations:
    """The cost of serving each destination after itself, linked countries, an unlinked one, and nothing."""
    only, rows = np.eye(len(markets.keys), dtype=bool), []
    weights: list[Floats] = []
    ranked = np.argsort(-served, kind="stable")
    for country in destinations:
        links = markets.geography.links[:, country]
        linked = first_of_each_kind(links, ranked[links[:, ranked].any(axis=0)])[:SHOWN_LINKS]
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


def of_estimates(weights: Mapping[str, float]) -> Combinations:
    """One combination of the parameters and of the discounts' sum, from their weights by name."""
    known = with_total(to_bound(None))
    for name in weights.keys() - known.names:
        raise InputError(
            f"{name} cannot be combined with bounded costs.\nThese can: {', '.join(known.names)}."
        )
    row = np.array([weights.get(name, 0.0) for name in known.names]) @ known.weights
    return _combinations([("combination", "", "")], row)
