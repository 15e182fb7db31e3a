"""The curves of the paper's figures, measured alike on observed and on simulated exports.

Each is a frame of `x` and `y`. Given the pairs' `value`, it also has the two columns of support.
"""

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.models.multiproduct.theory.exports import Exports
from tradeflow.moments.support import neighbour_means, support_by_group, support_of
from tradeflow.results.exhibits import FIRMS, TOP_TWO
from tradeflow.results.relations import Percentile

PERCENTILES = np.array([*range(5, 95, 5), 92, 94, 96, 97, 98])
SCOPE_BINS = np.array([1, 2, 3, 4, 6, 9, 16, 32])


def sales_by_rank(
    exports: Exports, destination: int, scope: int, value: Floats | None = None
) -> pd.DataFrame:
    """Figure 1: the geometric mean of sales at each local rank, among firms of this scope."""
    chosen = (exports.destination == destination) & (exports.scope == scope)
    lines, ranks = exports.take(chosen), range(1, scope + 1 if chosen.any() else 1)
    curve = pd.DataFrame({"x": ranks, "y": [np.exp(lines.at_rank(rank).mean()) for rank in ranks]})
    if value is not None:
        supports = [support_of(lines.firm, np.exp(lines.at_rank(rank))) for rank in ranks]
        curve[[FIRMS, TOP_TWO]] = pd.DataFrame(supports, columns=[FIRMS, TOP_TWO])
    return curve


def _by_percentile(
    exports: Exports, measure: Floats, leaders: Ints, value: Floats | None
) -> tuple[Floats, pd.DataFrame]:
    """(leaders, percentiles), and the support of each percentile: the firms at or above it."""
    members = [rows for leader in leaders if len(rows := np.flatnonzero(exports.destination == leader))]
    quantiles = np.array([np.percentile(measure[rows], PERCENTILES) for rows in members])
    curve = pd.DataFrame({"x": PERCENTILES})
    if value is not None:
        above = [
            np.nonzero(measure[rows, None] >= edges) for rows, edges in zip(members, quantiles, strict=True)
        ]
        pairs = np.concatenate([rows[found] for rows, (found, _) in zip(members, above, strict=True)])
        point = np.concatenate([found for _, found in above])
        curve = curve.join(support_by_group(point, exports.firm[pairs], value[pairs], len(PERCENTILES)))
    return quantiles, curve


def scope_by_percentile(exports: Exports, leaders: Ints, value: Floats | None = None) -> pd.DataFrame:
    """Figure 2: averaged over the leading destinations."""
    quantiles, curve = _by_percentile(exports, exports.scope.astype(float), leaders, value)
    return curve.assign(y=quantiles.mean(axis=0))


def sales_by_percentile(exports: Exports, leaders: Ints, value: Floats | None = None) -> pd.DataFrame:
    """Figure 5B: total sales over the median firm's, averaged in logs over the leading destinations."""
    quantiles, curve = _by_percentile(exports, exports.total, leaders, value)
    return curve.assign(y=np.exp((quantiles - quantiles[:, PERCENTILES == 50]).mean(axis=0)))


def _neighbours(exports: Exports, measure: Floats, leaders: Ints, percent: float) -> Floats:
    """(windows, 3): the leading destinations' `neighbour_means`, averaged as their percentiles are."""
    own = [measure[exports.destination == leader] for leader in leaders]
    windows = [neighbour_means(values, percent / 100) for values in own if len(values)]
    shared = [
        (one[0, 0], one[:, 1].mean(), one[:, 2].min()) for one in map(np.array, zip(*windows, strict=False))
    ]
    return np.array(shared).reshape(-1, 3)


def smoothed_scope(exports: Exports, leaders: Ints) -> list[Percentile]:
    """For a release of `scope_by_percentile`."""
    scope = exports.scope.astype(float)
    return [
        Percentile("y", row, _neighbours(exports, scope, leaders, x).tolist())
        for row, x in enumerate(PERCENTILES)
    ]


def smoothed_sales(exports: Exports, leaders: Ints) -> list[Percentile]:
    """For a release of `sales_by_percentile`."""
    median, relations = _neighbours(exports, exports.total, leaders, 50), []
    for row, percent in enumerate(PERCENTILES):
        pairs = zip(_neighbours(exports, exports.total, leaders, percent), median, strict=False)
        windows = [(own[0], np.exp(own[1] - base[1]), min(own[2], base[2])) for own, base in pairs]
        relations.append(Percentile("y", row, windows))
    return relations


def scale_by_scope(exports: Exports, leaders: Ints, value: Floats | None = None) -> pd.DataFrame:
    """Figure 3: geometric means in bins of scope, relative to the destination's single-product firms."""
    single, size = exports.scope == 1, int(max(exports.destination.max(), leaders.max())) + 1
    singles = np.bincount(exports.destination[single], minlength=size)
    base = np.bincount(exports.destination[single], exports.total[single], size) / np.maximum(singles, 1)
    rows = np.isin(exports.destination, leaders) & (singles[exports.destination] > 0)
    log_scope, group = (
        np.log(exports.scope[rows]),
        np.searchsorted(SCOPE_BINS, exports.scope[rows], "right") - 1,
    )
    logs = pd.DataFrame(
        {"x": log_scope, "y": exports.total[rows] - log_scope - base[exports.destination[rows]]}
    )
    curve = np.exp(logs.groupby(group).mean())
    if value is not None:
        curve = curve.join(support_by_group(group, exports.firm[rows], value[rows], len(SCOPE_BINS)))
    return curve.reset_index(drop=True)
