"""The audit as a page for the checker. It holds only what a reader of the release could work out."""

import math
from collections import Counter
from collections.abc import Callable

from tradeflow.results.release.audit import Line
from tradeflow.results.release.disclosure import FOLLOWS, Release
from tradeflow.results.release.options import DisclosureOptions
from tradeflow.results.rendering.html import page
from tradeflow.results.rendering.printed import Column

DIGITS = 3
"""Bounds are rounded outwards, so that the page tells less than the release."""
ROWS_IN_VIEW = 25


def _end(value: float, outwards: Callable[[float], int]) -> str:
    if value == 0 or math.isinf(value):
        return "0" if value == 0 else "no limit"
    step = 10.0 ** (math.floor(math.log10(value)) + 1 - DIGITS)
    end = outwards(round(value / step, 4)) * step
    return f"{end:,.0f}" if 100 <= end < 1e15 else f"{end:.{DIGITS}g}"


def _columns(lines: list[Line], *, reasons: bool) -> list[Column]:
    return [
        Column("Figure", [line.figure[0].upper() + line.figure[1:] for line in lines], False),
        *([Column("Why it is protected", [line.reason for line in lines], False)] if reasons else []),
        Column("At least", [_end(line.lower, math.floor) for line in lines], True),
        Column("At most", [_end(line.upper, math.ceil) for line in lines], True),
    ]


def _narrowness(line: Line) -> tuple[float, float]:
    """By the bounds alone: an order by true values would tell of them."""
    return -line.lower / line.upper if line.upper else 0.0, math.inf if line.upper < 1 else line.upper


def audit_page(release: Release, rules: DisclosureOptions, limits: str) -> str:
    """The page of a release that has passed."""
    protected = sorted((line for line in release.audit if line.reason), key=_narrowness)
    further = [line for line in release.audit if not line.reason]
    reasons = Counter(line.reason for run in release.runs.values() for line in run.withheld)
    counts = [
        Column("Withheld because of", [*map(str, reasons)], False),
        Column("Lines in withheld.csv", [f"{count:,}" for count in reasons.values()], True),
    ]
    return page(
        "audit.html",
        release=release,
        rules=rules,
        limits=limits,
        counts=counts,
        follows=reasons[FOLLOWS],
        protected=len(protected),
        narrowest=_columns(protected[:ROWS_IN_VIEW], reasons=True),
        others=_columns(protected[ROWS_IN_VIEW:], reasons=True),
        further=_columns(further, reasons=False),
    )
