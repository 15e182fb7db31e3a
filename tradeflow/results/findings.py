"""What a model hands back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from tradeflow.results.exhibits import Exhibit, Support

Truth = float | tuple[float, float]
"""A simulation's true value, or the ends of its true identified interval."""


@dataclass(frozen=True)
class Estimate:
    """A point (`value`) or an identified set (`identified`), with its confidence interval.

    None or NaN is unknown. An unbounded end is infinite.
    """

    value: float | None = None
    se: float | None = None
    lower: float | None = None
    upper: float | None = None
    identified: tuple[float, float] | None = None
    label: str = ""
    """What it is, in a few plain words."""


class Comparison(NamedTuple):
    """The other method's point estimates, and a sentence on why they differ."""

    method: str
    values: Mapping[str, float]
    reason: str


class LeftOut(NamedTuple):
    """What one sample rule removed from the panel."""

    reason: str
    flows: int
    value: float
    support: Support | None = None
    """Of the flows removed. Without it, a release withholds their value."""


@dataclass(frozen=True, kw_only=True)
class Findings:
    """A model's estimates and exhibits. Nothing in it may name a firm."""

    summary: str
    """The answer in plain words. It quotes only figures that rest on the whole sample, or on no records."""
    estimates: Mapping[str, Estimate]
    support: Support | None
    """The firms behind the estimates; None where no confidential records were used."""
    sample: Mapping[str, int | float | str] = field(default_factory=dict)
    left_out: Sequence[LeftOut] = ()
    exhibits: Sequence[Exhibit] = ()
    """In the report's order. Those of one section are printed together."""
    draws: pd.DataFrame | None = None
    """`replication`, then a column per estimate: usually the main stage's `Draws.frame`."""
    comparison: Comparison | None = None
    conventions: Mapping[str, str] = field(default_factory=dict)
    """Choices that could make the numbers differ from another program's, and inputs that were assumed."""
    omitted: Sequence[str] = ()
    """For each exhibit that lacks an input, a line that says how to give it."""
    warnings: Sequence[str] = ()
    """The engine's failures and the panel's warnings are added by the runner."""
    converged: bool = True
    """If not, the run folder is still written, and the command exits with status 1."""
    state: Mapping[str, Any] = field(default_factory=dict)
    """Plain JSON values that a counterfactual reads back. They are never released."""
