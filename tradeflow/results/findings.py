"""What a model hands back, and the runner's account of the run."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from tradeflow.results.exhibits import Exhibit, Support
from tradeflow.results.relations import Relation
from tradeflow.results.verdict import Check, verdict_of

Truth = float | tuple[float, float]
"""A simulation's true value, or the ends of its true identified interval."""


@dataclass(frozen=True)
class Estimate:
    """A point (`value`) or an identified set (`identified`), with its confidence interval.

    None or NaN is unknown. An unbounded end is infinite, and both ends of an empty set are NaN.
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
    """The model's answer in plain words. Its figures rest on the whole sample, or on no records."""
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
    """JSON values or dataframes that later work on the run reads back. They are never released."""
    checks: Mapping[str, Check] = field(default_factory=dict)
    """By name. They decide the verdict. What a check says is not repeated in `summary` or `warnings`."""
    resampled: str = ""
    """What the replications drew, if the model has several schemes. Only like draws are paired."""
    evidence: str = ""
    """What the records show whether or not the model holds, under the same rule as `summary`."""
    evidence_support: Support | None = None
    """The firms behind `evidence`, if they are only a part of the sample."""
    relations: Sequence[Relation] | None = ()
    """Those that belong to no exhibit. Their columns are the keys of `sample`, which is one row. None in a
    run folder of release 1.0, whose exhibits declare none either."""


def is_empty(estimate: Estimate) -> bool:
    """Whether it is an identified set that holds no value."""
    return estimate.identified is not None and bool(pd.isna(list(estimate.identified)).all())


def answer_of(findings: Findings) -> str:
    """The run's first sentences. Where the model fails, what the records do show comes before its number."""
    parts = [findings.summary, findings.evidence]
    if verdict_of(findings.checks) == "unsupported":
        numberless = is_empty(next(iter(findings.estimates.values()), Estimate()))
        parts = [
            findings.evidence,
            findings.summary if numberless else f"If the model held: {findings.summary}",
        ]
    return " ".join(filter(None, parts))


@dataclass(frozen=True, kw_only=True)
class Account:
    """What was run, on what, and how many replications it took."""

    model: str
    task: str
    title: str
    citation: str = ""
    method: str = ""
    options: Mapping[str, Any] = field(default_factory=dict)
    replications: Mapping[str, int] = field(default_factory=dict)
    provenance: Mapping[str, Any] = field(default_factory=dict)
    records: Mapping[str, Any] | None = None
    """The panel's summary, where the run read one."""
    truth: Mapping[str, Truth] = field(default_factory=dict)
    """Known where the records were simulated."""


def figures_of(estimate: Estimate) -> dict[str, float]:
    """An estimate's numbers under their public names, with NaN for what is unknown."""
    if estimate.identified is None:
        centre = {"value": estimate.value}
    else:
        centre = {"set_lower": estimate.identified[0], "set_upper": estimate.identified[1]}
    numbers = centre | {"se": estimate.se, "lower": estimate.lower, "upper": estimate.upper}
    return {name: math.nan if number is None else float(number) for name, number in numbers.items()}


def estimates_frame(estimates: Mapping[str, Estimate]) -> pd.DataFrame:
    """A row per estimate, by name."""
    rows = {name: figures_of(estimate) for name, estimate in estimates.items()}
    frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis("estimate")
    columns = ("value", "set_lower", "set_upper", "se", "lower", "upper")
    return frame[[name for name in columns if name in frame]]
