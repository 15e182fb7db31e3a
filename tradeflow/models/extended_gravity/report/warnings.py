"""Facts about the input and the run, and the doubts of tasks that have no checks."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from tradeflow.models.extended_gravity.fit.first_stage import FirstStage
from tradeflow.models.extended_gravity.fit.intervals import Solution
from tradeflow.models.extended_gravity.theory import PARAMETERS

MOST_LEVEL_CHANGE = 1.5
"""Every bound scales with profits, and the intervals take those as known."""


def numbered(numbers: Iterable[int]) -> str:
    """As in "moment 3" or "moments 3, 4 and 8"."""
    *others, last = map(str, numbers)
    return f"moments {', '.join(others)} and {last}" if others else f"moment {last}"


def empty_warnings(table: pd.DataFrame) -> list[str]:
    empty = table.loc[table["n_obs"] == 0, "moment"]
    return [f"There are no deviations for {numbered(empty)}, which cannot be used."] if len(empty) else []


def unbounded(solution: Solution) -> str:
    """Which costs have no upper bound, if any."""
    names = np.array(PARAMETERS)[np.isinf(solution.found.ends[1, : len(PARAMETERS)])]
    if not len(names):
        return ""
    aimed = solution.table[solution.table["target"].isin(names) & (solution.table["bound"] == "upper")]
    absent = sorted(set(aimed["moment"]) - set(solution.numbers))
    why = f" The estimate lacks {numbered(absent)}, meant to bound them." if absent else ""
    listed = "every cost" if len(names) == len(PARAMETERS) else ", ".join(names)
    return f"The set is unbounded above in {listed}: they can grow without making any moment fail.{why}"


def table_warnings(solution: Solution) -> list[str]:
    """A table of moments gets no checks."""
    doubt = unbounded(solution)
    if solution.found.empty:
        doubt = f"The identified set is empty: the best fit fails {numbered(solution.failing)}."
    return [doubt] * bool(doubt) + empty_warnings(solution.table)


def run_warnings(solution: Solution) -> list[str]:
    unsettled = "The studentised criterion's weights did not settle; the last are used."
    return [unsettled] * (not solution.weights_converged) + empty_warnings(solution.table)


def dropped_terms(stage: FirstStage | None) -> list[str]:
    if stage is None:
        return []
    listed = "; ".join(filter(None, np.array(stage.design.names)[np.isnan(stage.coefficients)]))
    return [f"The first stage drops, as constant or collinear: {listed}."] if listed else []


def fragile_level(stage: FirstStage) -> str:
    """What the other retransformation would do to profits, if that is much."""
    ratio = stage.smearing / stage.alpha
    if 1 / MOST_LEVEL_CHANGE < ratio < MOST_LEVEL_CHANGE:
        return ""
    other, factor = ("regression", 1 / ratio) if stage.design.smearing else ("smearing", ratio)
    return (
        f"The level of predicted profits is fragile. With --set retransformation={other}, profits and "
        f"bounds would be {factor:.2f} times as large."
    )
