"""Tables and figures as data. One renderer draws them all, and one rule decides what may be released."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Literal, NamedTuple

import pandas as pd

from tradeflow.results.relations import Relation

FIRMS = "distinct_firms"
TOP_TWO = "top_two_share"

Basis = Literal["rows", "sample", "model", "firms"]
"""What an exhibit's numbers rest on, which decides what a release withholds.

- "rows": each row describes its own group of firms, and has the columns FIRMS and TOP_TWO.
- "sample": every number rests on the whole sample (coefficients, criteria, bootstrap draws).
- "model": no confidential records at all (theory, a paper's printed figures, public data).
- "firms": the rows are single firms' values. They are never released.
"""


class Support(NamedTuple):
    """The distinct firms behind a figure, and the share of value that the largest two hold."""

    firms: int
    top_two_share: float


def _check_basis(frame: pd.DataFrame, basis: Basis, what: str) -> None:
    if basis == "rows" and not {FIRMS, TOP_TWO} <= set(frame):
        raise ValueError(f"{what} has basis 'rows', so it needs the columns {FIRMS} and {TOP_TWO}.")


@dataclass(frozen=True)
class Table:
    """A table, written as tables/NAME.csv and .tex. Its frame has no index and one type per column.

    A column `X_se` is printed in parentheses beside column `X`. Text is never read as markup.
    """

    name: str
    title: str
    frame: pd.DataFrame
    _: KW_ONLY
    basis: Basis
    section: str = "Results"
    note: str = ""
    keys: int = 1
    """How many leading columns name the row. A release keeps them, and blanks the others."""
    labels: Mapping[str, str] = field(default_factory=dict)
    """Printed headings, where a column's name with spaces for underscores will not do."""
    formats: Mapping[str, str] = field(default_factory=dict)
    """Format specifications by column, such as ",.0f" or ".1%", where the default will not do."""
    single_firm: Sequence[str] = ()
    """Columns that may hold one firm's value, such as a minimum or a maximum. They are never released."""
    headline: bool = False
    """Whether the terminal prints it too."""
    relations: Sequence[Relation] = ()
    """Its sums and parts, and its percentiles, so that a release can tell what follows from what."""

    def __post_init__(self) -> None:
        _check_basis(self.frame, self.basis, f"Table {self.name}")


@dataclass(frozen=True)
class Series:
    """One set of marks in a plot. Its frame has the columns that its kind needs:

    - "points", "line", "bars": `x` and `y`. Points may have `text`; points and bars may have `lower` and
      `upper`; `x` may be text.
    - "band": `x`, `lower` and `upper`.
    - "histogram": `x`, the values to bin.
    - "ranges": `y` (text), `lower` and `upper`, and perhaps `x`: a horizontal interval for each name.
    """

    kind: Literal["points", "line", "bars", "band", "histogram", "ranges"]
    frame: pd.DataFrame
    _: KW_ONLY
    basis: Basis
    label: str = ""
    relations: Sequence[Relation] = ()
    """As a table's."""

    def __post_init__(self) -> None:
        _check_basis(self.frame, self.basis, f"The {self.kind} series {self.label!r}")


@dataclass(frozen=True)
class Plot:
    """One pair of axes."""

    series: Sequence[Series]
    _: KW_ONLY
    x_label: str = ""
    y_label: str = ""
    title: str = ""
    x_log: bool = False
    y_log: bool = False
    diagonal: bool = False
    """Whether to draw the 45-degree line."""
    x_lines: Sequence[float] = ()
    y_lines: Sequence[float] = ()
    """Reference lines: constants, or figures that rest on the whole sample."""


@dataclass(frozen=True)
class Figure:
    """One or more plots, written as figures/NAME.png and .pdf."""

    name: str
    title: str
    plots: Sequence[Plot]
    _: KW_ONLY
    section: str = "Results"
    note: str = ""


Exhibit = Table | Figure
Shown = tuple[list[Exhibit], list[str]]
"""Some exhibits, and a line for each that lacks an input."""
