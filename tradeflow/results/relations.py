"""How an exhibit's figures follow from firms' values, and so from one another. A release reads these.

Groups are known by name throughout a run, so one exhibit may show what another declares. Runs that are
released together are matched by these names too: the functions at the end give the shared ones.
"""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, NamedTuple

Measure = Literal["value", "squares", "firms"]
BY_FIRM: tuple[Measure, ...] = ("value", "squares", "firms")
"""What adds up over parts that have no firm in common."""


@dataclass(frozen=True)
class Groups:
    """Sets of records, whether or not an exhibit shows them. Each array has an entry for each name."""

    names: Sequence[str]
    values: Any
    """Each one's total, of sales or of anything else that adds up and is never negative."""
    support: Any
    """The frame from `support_by_group`, or a `Support` for each. NaN is unknown, and never passes."""
    squares: Any = None
    """The sums of the firms' squared values, where a standard deviation or a Herfindahl index is shown."""


@dataclass(frozen=True)
class Parts:
    """The groups `parts` make up `whole`. A whole that no `Groups` has is worked out from them."""

    whole: str
    parts: Sequence[str]
    adds: Sequence[Measure] = ("value",)
    """With "firms", no firm is in two parts. With none, the relation serves only to tell how many firms
    these parts have between them, which spares a release from assuming the worst."""


@dataclass(frozen=True)
class Shows:
    """In each row, `column` is `scale` times a figure of that row's group, plus `shift`."""

    column: str
    groups: Sequence[str | None]
    """One for each row; None where the row shows none. A group that nothing declares is withheld."""
    figure: Literal["total", "firms", "mean", "sd", "herfindahl"] = "total"
    """The last three are over firms. A mean over anything else is a total with a `scale`."""
    _: KW_ONLY
    over: str | Sequence[str | None] | None = None
    """For a share or a ratio: the group whose total, or number of firms, it is divided by."""
    scale: Any = 1.0
    """A number, or one for each row. The reader is taken to know it."""
    shift: float = 0.0
    error: float = 0.0
    """How far off the column may be, where the run has rounded it already."""


class Quoted(NamedTuple):
    """The run's text gives this figure of the whole sample, so a release cannot withhold it."""

    group: str
    measure: Measure = "value"


class Needs(NamedTuple):
    """`column` gives away something other than a sum about these groups, one for each row or None.

    It is withheld where that group is small or dominated.
    """

    column: str
    groups: Sequence[str | None]


class Spread(NamedTuple):
    """In these rows, `column` is a second moment over firms. With the mean, it would solve a small group."""

    column: str
    rows: Sequence[int]


class Percentile(NamedTuple):
    """One cell is an order statistic. A release prints the mean over its neighbours instead."""

    column: str
    row: int
    windows: Sequence[tuple[int, float, int]] = ()
    """From `neighbour_means`: the firms averaged, their mean, and the firms beyond them on the thinner side.
    Without any, the cell is withheld."""


Relation = Groups | Parts | Shows | Quoted | Needs | Spread | Percentile

ALL_FLOWS = "all flows"
ALL_LEFT_OUT = "all that is left out"
"""The rows of the table `left_out`, together."""
LEFT_OUT = "left out: "
"""Before the reason of one such row."""
ENTRANTS, INCUMBENTS = "entrants", "incumbents"
STOPPING, STAYING = "firms that stop after it", "firms that go on"
"""Some of a year's exporters, for `in_year`."""
DESTINATION = "destination "
PRODUCT = "product "
"""Before a code, over all years. A shorter code holds the longer ones that begin with it."""


def in_year(year: int, which: str = "") -> str:
    """The name of all of a year's flows, or of some of them."""
    return f"year {year}, {which}" if which else f"year {year}"


def sample_name(year: int | None = None) -> str:
    """The name of the flows that a model keeps, of one year or of all."""
    return "the sample" if year is None else in_year(year, "the sample")
