"""The shape of result.json."""

from typing import Any

from pydantic import BaseModel, ConfigDict

from tradeflow.results.verdict import Outcome, Verdict

FORMAT = 1
"""The version of the run folder's format."""


class _Part(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True, defer_build=True)


class EstimateEntry(_Part):
    """What is unknown or unbounded is null. A set-identified estimate has no `value`."""

    value: float | None = None
    set_lower: float | None = None
    set_upper: float | None = None
    se: float | None
    lower: float | None
    upper: float | None


class CheckEntry(_Part):
    """What one check found, and the number that it judged."""

    outcome: Outcome
    figure: float | None
    says: str


class ComparisonEntry(_Part):
    """The other method's point estimates."""

    method: str
    values: dict[str, float | None]
    reason: str


class Replications(_Part):
    """The main resampling stage. It completes fewer than requested when `precision` stops it early."""

    requested: int
    completed: int
    failed: int


class Provenance(_Part):
    """What it takes to get the same numbers again."""

    seed: int
    fingerprint: str | None
    """Of the main input's contents."""
    files: dict[str, str]
    """Fingerprints of the files that options name."""
    versions: dict[str, str]


class ResultDocument(_Part):
    """A run's result.json, which `--json` also prints."""

    format: int
    model: str
    task: str
    options: dict[str, Any]
    verdict: Verdict | None = None
    """Whether the records bear the model. Null where no records were used, or none was given."""
    checks: dict[str, CheckEntry] = {}
    summary: str
    estimates: dict[str, EstimateEntry]
    comparison: ComparisonEntry | None
    truth: dict[str, float | list[float | None] | None] | None
    """Where the records were simulated."""
    sample: dict[str, int | float | str | None]
    replications: Replications
    converged: bool
    conventions: dict[str, str]
    warnings: list[str]
    provenance: Provenance
