"""Negative rows that cancel positive ones. This pass is made only where some value is negative."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.cluster.tasks import run_tasks
from tradeflow.records.passes.cleaning import ChunkPlan, Rules, judge
from tradeflow.records.reasons import Reason

_SAME = ["firm", "product", "destination", "year", "currency", "value"]
_LIKE = ["quantity", "weight", "month"]


def _rows(plan: ChunkPlan, rules: Rules, amounts: Floats | None) -> pd.DataFrame:
    """A chunk's negative rows; or its good rows whose value is among `amounts`. Signs are dropped."""
    chunk = judge(plan, rules)
    value = chunk.amounts["value"]
    if amounts is None:
        rows = np.flatnonzero((chunk.reason == Reason.VALUE_NOT_POSITIVE) & (value < 0))
    else:
        rows = np.flatnonzero((chunk.reason == Reason.USED) & np.isin(value, amounts))
    columns = {name: chunk.codes(name, rows) for name in _SAME[:-1]} | {"month": chunk.months(rows)}
    for name in ("value", "quantity", "weight"):
        known = np.abs(chunk.amounts[name][rows]) if name in chunk.amounts else np.zeros(len(rows))
        columns[name] = np.nan_to_num(known)
    return pd.DataFrame(columns | {"digest": chunk.records.digests[rows], "row": rows})


def _gathered(client: Any, plans: dict[int, ChunkPlan], rules: Rules, amounts: Floats | None) -> pd.DataFrame:
    parts = run_tasks(client, "find-reversals", _rows, [(plan, rules, amounts) for plan in plans.values()])
    rows = pd.concat([part.assign(chunk=number) for number, part in zip(plans, parts, strict=True)])
    return rows.sort_values(
        [*_LIKE, "digest"], ignore_index=True
    )  # So that the order of rows decides nothing.


def mark_reversals(client: Any, plans: Sequence[ChunkPlan], rules: Rules) -> list[ChunkPlan]:
    """The plans, each with its rows that reverse another or are reversed.

    A reversal has the firm, product, destination, year and value of its row. Among several such rows it
    takes one with its quantity, weight and month, or as many of those as it can.
    """
    signed = {number: plan for number, plan in enumerate(plans) if plan.negatives}
    if not signed:
        return list(plans)
    negative = _gathered(client, signed, rules, None)
    sides = {
        Reason.REVERSAL: negative,
        Reason.REVERSED: _gathered(client, dict(enumerate(plans)), rules, negative["value"].unique()),
    }
    marked: list[dict[int, Reason]] = [{} for _ in plans]
    for keys in (_SAME + _LIKE[:count] for count in range(len(_LIKE), -1, -1)):
        turns = [
            pd.MultiIndex.from_frame(rows[keys].assign(turn=rows.groupby(keys).cumcount()))
            for rows in sides.values()
        ]
        for (why, rows), own, other in zip(list(sides.items()), turns, turns[::-1], strict=True):
            paired = own.isin(other)
            for number, row in rows.loc[paired, ["chunk", "row"]].to_numpy().tolist():
                marked[number][row] = why
            sides[why] = rows[~paired]
    return [plan._replace(cancelled=own) for plan, own in zip(plans, marked, strict=True)]
