"""A table, a series or the sample's counts on the way to release, and the rules that test a figure alone."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats
from tradeflow.errors import InputError
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Basis
from tradeflow.results.relations import Needs, Percentile, Relation, Shows, Spread
from tradeflow.results.release.options import DisclosureOptions
from tradeflow.results.release.rounding import rounded

SINGLE_FIRMS = "may be a single firm's value"
STEPS_PER_BREAK = 7
"""A ranking may turn back once in so many steps, as at a total or a new block. Chance turns more often."""


class Withheld(NamedTuple):
    """One line of the checker's list. It holds no withheld number."""

    exhibit: str
    part: str
    reason: str
    protects: str = ""
    """For a figure that passes the rules itself: what would follow from it."""


class Sheet:
    """`frame` has the figures as they would be printed, and `refusals` says which of them will not be."""

    def __init__(
        self,
        exhibit: str,
        frame: pd.DataFrame,
        basis: Basis,
        relations: Sequence[Relation],
        rules: DisclosureOptions,
        keys: Sequence[str] = (),
    ) -> None:
        self.exhibit, self.relations, self.rules, self.keys = exhibit, relations, rules, list(keys)
        self.frame = frame.reset_index(drop=True).infer_objects()
        self.rows = np.full(len(frame), "", object)
        """Why each row is withheld whole."""
        self.refusals: dict[tuple[int, str], tuple[str, str]] = {}
        """By row and column: why a single cell is withheld, and what that protects."""
        as_given = (*keys, FIRMS, TOP_TWO) if basis != "model" else tuple(frame)
        self.exact: dict[str, Bools] = {
            name: np.full(len(frame), name in as_given or self.frame[name].dtype.kind != "f")
            for name in frame
        }
        """By column: which cells are printed in full, as counts are."""
        self._check_relations()
        if basis == "rows":
            firms, top_two = (figures_in(frame[name]).tolist() for name in (FIRMS, TOP_TWO))
            self.rows[:] = list(map(rules.objection, firms, top_two))
        self._apply_relations()
        self._round()

    def _check_relations(self) -> None:
        for relation in self.relations:
            if (
                isinstance(relation, Shows | Needs | Spread | Percentile)
                and relation.column not in self.frame
            ):
                raise InputError(
                    f"A relation of {self.exhibit} names the column {relation.column!r}, which it lacks.\n"
                    "Mend the model's relations, and run it again."
                )
            if isinstance(relation, Shows | Needs) and len(relation.groups) != len(self.frame):
                raise InputError(
                    f"{self.exhibit.capitalize()} has {len(self.frame)} rows, but a relation of its column "
                    f"{relation.column!r} names {len(relation.groups)} groups.\n"
                    "Give one, or None, for each row."
                )

    def _apply_relations(self) -> None:
        least = self.rules.min_firms
        for relation in self.relations:
            if isinstance(relation, Percentile):
                self._smooth(relation)
            elif isinstance(relation, Spread):
                for row in relation.rows:
                    if FIRMS not in self.frame or not self.frame.at[row, FIRMS] >= 2 * least:
                        self.refuse(row, relation.column, too_few_for_a_spread(self.rules))
            elif isinstance(relation, Shows) and relation.figure == "firms":
                named, divided = (pd.notna(np.array(one, object)) for one in (relation.groups, relation.over))
                self.exact[relation.column] |= named & ~divided

    def _smooth(self, cell: Percentile) -> None:
        least, column = self.rules.min_firms, self.frame[cell.column]
        _, mean, beyond = next((one for one in cell.windows if one[0] >= least), (0, np.nan, 0))
        if beyond < least:
            reason = f"a percentile, without {least} firms to average and {least} more on each side"
            self.refuse(cell.row, cell.column, reason)
        elif pd.notna(column.iat[cell.row]):
            self.frame[cell.column] = figures_in(column)
            self.frame.at[cell.row, cell.column], self.exact[cell.column][cell.row] = mean, False

    def _round(self) -> None:
        digits = self.rules.significant_digits
        for name, exact in self.exact.items():
            if not exact.all():
                figures = figures_in(self.frame[name])
                self.frame[name] = np.where(
                    exact, figures, [rounded(one, digits) for one in figures.tolist()]
                )

    def refuse(self, row: int, column: str, reason: str, protects: str = "") -> None:
        """Withhold a cell, with its standard error, unless it is blank or withheld already."""
        if not self.rows[row] and pd.notna(self.frame.at[row, column]):
            for name in (column, f"{column}_se"):
                if name in self.frame:
                    self.refusals.setdefault((row, name), (reason, protects))

    def touched(self) -> Bools:
        """The rows of which a figure is withheld. The count in FIRMS is the checker's, and is not printed."""
        touched = np.asarray(self.rows != "")
        touched[[row for row, column in self.refusals if column != FIRMS]] = True
        return touched

    def released(self) -> pd.DataFrame:
        """The frame with all that is withheld left blank, and its rows still in their places."""
        blank = {name: np.asarray(self.rows != "") & (name not in self.keys) for name in self.frame}
        for row, column in self.refusals:
            blank[column][row] = True
        return self.frame.assign(
            **{name: _blank(self.frame[name], rows) for name, rows in blank.items() if rows.any()}
        )

    def moved(self) -> Bools:
        """The rows that go to a table's end: in a ranking, a place would put a figure between its neighbours.

        Years are in their own order. To move one would tell that its column rises or falls throughout.
        """
        moved, first = np.asarray(self.rows != ""), self.frame[self.keys[0]] if self.keys else None
        if first is None or not (_is_whole(first) and first.is_monotonic_increasing and first.is_unique):
            columns = {column for _, column in self.refusals} - {FIRMS}
            ranked = {column for column in columns if _is_ranking(self.frame[column])}
            moved[[row for row, column in self.refusals if column in ranked]] = True
        return moved

    def lines_by_row(self, rows: Sequence[int]) -> Iterator[Withheld]:
        """The checker's lines for a table."""
        cells: dict[int, dict[tuple[str, str], list[str]]] = {}
        counts = Counter(why for (_, column), why in self.refusals.items() if column == FIRMS)
        for why, count in counts.items():
            yield Withheld(self.exhibit, f"column {FIRMS}: {count} of {len(self.frame)} rows", *why)
        for (row, column), why in self.refusals.items():
            if column != FIRMS:
                cells.setdefault(row, {}).setdefault(why, []).append(column)
        keys = {key: self.frame[key].tolist() for key in self.keys}
        for row in rows:
            label = ", ".join(f"{key} {values[row]}" for key, values in keys.items())
            if self.rows[row]:
                yield Withheld(self.exhibit, label or "a row", self.rows[row])
            for why, columns in cells.get(row, {}).items():
                yield Withheld(self.exhibit, ": ".join(filter(None, (label, ", ".join(columns)))), *why)

    def lines_by_reason(self, series: str) -> Iterator[Withheld]:
        """The checker's lines for a series, whose points have no labels."""
        reasons = {row: (reason, "") for row, reason in enumerate(self.rows) if reason}
        reasons |= {row: why for (row, _), why in self.refusals.items()}
        for why, count in sorted(Counter(reasons.values()).items()):
            yield Withheld(self.exhibit, f"{series}: {count} of {len(self.frame)} points", *why)


def too_few_for_a_spread(rules: DisclosureOptions) -> str:
    """The mean takes `min_firms` firms, and a second moment as many again."""
    return f"a second moment of fewer than {2 * rules.min_firms} firms"


def figures_in(column: pd.Series) -> Floats:
    """A column's numbers, with NaN for the blanks."""
    return np.asarray(column.to_numpy(float, na_value=np.nan))


def _is_whole(column: pd.Series) -> bool:
    return column.dtype.kind in "iub"


def _is_ranking(column: pd.Series) -> bool:
    steps = np.diff(column.dropna().rank())
    return bool(min((steps > 0).sum(), (steps < 0).sum()) <= np.count_nonzero(steps) // STEPS_PER_BREAK)


def _blank(column: pd.Series, refused: Bools) -> pd.Series:
    """Counts stay whole numbers, and flags stay flags."""
    return (column.convert_dtypes() if _is_whole(column) else column).mask(refused)
