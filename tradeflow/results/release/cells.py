"""The cells that show the ledger's totals, and what a reader of each one learns."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.results.relations import BY_FIRM, Needs, Quoted, Shows
from tradeflow.results.release.ledger import COUNT, SQUARES, VALUE, Ledger, false_relation
from tradeflow.results.release.options import UNKNOWN
from tradeflow.results.release.rounding import unrounded
from tradeflow.results.release.sheets import Sheet, figures_in, too_few_for_a_spread

NONE, UNDECLARED = -1, -2
SLACK = 1e-8
"""No figure is taken to be exact beyond this share, since sums of floats are not."""
_MEASURES = {"total": VALUE, "mean": VALUE, "firms": COUNT, "sd": SQUARES, "herfindahl": SQUARES}


class Readings(NamedTuple):
    """Each says that `total`, divided by `over` unless that is NONE, lies from `low` to `high`."""

    total: Ints
    over: Ints
    low: Floats
    high: Floats

    def where(self, chosen: Bools) -> "Readings":
        return Readings(self.total[chosen], self.over[chosen], self.low[chosen], self.high[chosen])


class Cells(NamedTuple):
    """The figures that could be released, each with its reading."""

    readings: Readings
    tied: Ints
    """A further total, or NONE, that must be released if this cell is. Second moments need their means:
    those of a whole and its parts could otherwise be solved for them."""
    places: list[tuple[Sheet, int, str] | None]
    """A sheet, row and column; or None for a figure in the text, which cannot be withheld."""


def _numbers(names: Any, rows: int, known: Mapping[str, int]) -> Ints:
    names = [names] * rows if names is None or isinstance(names, str) else names
    return np.array([known.get(name, UNDECLARED) if isinstance(name, str) else NONE for name in names], int)


def _totals(groups: Ints, measure: int) -> Ints:
    return np.where(groups < 0, groups, 3 * groups + measure)


def screen(sheet: Sheet, ledger: Ledger, run: str) -> None:
    """Withhold the cells that show a small or dominated group, whatever their rows rest on."""
    reasons = np.append(ledger.objections, [UNKNOWN, ""])  # UNDECLARED and NONE count from the end.
    for one in sheet.relations:
        if not isinstance(one, Shows | Needs):
            continue
        measure = _MEASURES[one.figure] if isinstance(one, Shows) else VALUE
        groups = _numbers(one.groups, len(sheet.frame), ledger.numbers[run])
        over = _numbers(getattr(one, "over", None), len(sheet.frame), ledger.numbers[run])
        why = reasons[_totals(groups, measure)]
        why = np.where((why == "") & (groups != NONE), reasons[_totals(over, measure)], why)
        if measure == SQUARES:
            few = np.append(ledger.amounts, [np.nan] * 2)[_totals(groups, COUNT)] < 2 * ledger.rules.min_firms
            why[few & (why == "")] = too_few_for_a_spread(ledger.rules)
        for row in np.flatnonzero((why != "") & (sheet.rows == "")).tolist():
            sheet.refuse(row, one.column, why[row])


def _read(sheet: Sheet, figures: Floats, shows: Shows, ledger: Ledger, run: str) -> tuple[Ints, Readings]:
    """The reader is taken to know every count, and beside a second moment the exact mean."""
    groups, over = (_numbers(one, len(figures), ledger.numbers[run]) for one in (shows.groups, shows.over))
    rows = np.flatnonzero((groups >= 0) & np.isfinite(figures))
    figures, groups, exact = figures[rows], groups[rows], sheet.exact[shows.column][rows]
    scale = np.broadcast_to(np.asarray(shows.scale, float), len(sheet.frame))[rows]
    ends = np.where(exact, figures, unrounded(figures, ledger.rules.significant_digits))
    ends = np.maximum((ends + np.array([[-shows.error], [shows.error]]) - shows.shift) / scale, 0)
    value, firms = ledger.amounts[3 * groups + VALUE], ledger.amounts[3 * groups + COUNT]
    if shows.figure == "mean":
        ends = ends * firms
    elif shows.figure == "sd":
        ends = (firms - 1) * ends**2 + value**2 / firms
    elif shows.figure == "herfindahl":
        ends = ends * value**2
    measure = _MEASURES[shows.figure]
    low, high = ends[0] * (1 - SLACK), ends[1] * (1 + SLACK)
    return rows, Readings(3 * groups + measure, _totals(over[rows], measure), low, high)


def _walk(
    sheets: Mapping[str, Sequence[Sheet]], ledger: Ledger
) -> Iterator[tuple[str, Sheet, Shows | None, Ints, Readings]]:
    for run, own in sheets.items():
        for sheet in own:
            frame = (
                sheet.released() if any(isinstance(one, Shows) for one in sheet.relations) else sheet.frame
            )
            for one in sheet.relations:
                if isinstance(one, Shows):
                    yield run, sheet, one, *_read(sheet, figures_in(frame[one.column]), one, ledger, run)
                elif isinstance(one, Quoted):
                    total = np.array([3 * ledger.numbers[run][one.group] + BY_FIRM.index(one.measure)])
                    ends = ledger.amounts[total] * (1 - SLACK), ledger.amounts[total] * (1 + SLACK)
                    yield run, sheet, None, total, Readings(total, np.array([NONE]), *ends)


def _joined(parts: Sequence[Readings]) -> Readings:
    nothing = Readings(np.empty(0, int), np.empty(0, int), np.empty(0), np.empty(0))
    return Readings(*map(np.concatenate, zip(nothing, *parts, strict=True)))


def readings_of(sheets: Mapping[str, Sequence[Sheet]], ledger: Ledger) -> Readings:
    """What the figures that are printed say, and nothing else."""
    return _joined([readings for *_, readings in _walk(sheets, ledger)])


def divisors(readings: Readings, amounts: Floats) -> Floats:
    """What each reading's total is truly divided by."""
    return np.where(readings.over == NONE, 1.0, amounts[readings.over])


def cells_of(sheets: Mapping[str, Sequence[Sheet]], ledger: Ledger) -> Cells:
    """The cells that are not yet withheld. One that is not what its relation says is refused."""
    parts, tied = [], [np.empty(0, int)]
    places: list[tuple[Sheet, int, str] | None] = []
    for run, sheet, shows, rows, readings in _walk(sheets, ledger):
        truth = ledger.amounts[readings.total] / divisors(readings, ledger.amounts)
        wrong = ~((readings.low <= truth) & (truth <= readings.high))
        if shows and wrong.any():
            group = shows.groups[rows[wrong][0]]
            problem = f"column {shows.column!r} of {sheet.exhibit} is not the {shows.figure} of {group!r}"
            raise false_relation(run, f"{problem}, as its relation says")
        parts.append(readings)
        tied.append(np.where(readings.total % 3 == SQUARES, readings.total - SQUARES + VALUE, NONE))
        places += [(sheet, row, shows.column) if shows else None for row in rows.tolist()]
    return Cells(_joined(parts), np.concatenate(tied), places)


def shown_by(readings: Readings, totals: int) -> Bools:
    """The totals that some reading is about."""
    shown = np.zeros(totals + 1, bool)
    shown[readings.total] = shown[readings.over] = True
    return shown[:-1]
