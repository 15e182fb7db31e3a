"""The Result: a model's findings, and the account of the run that produced them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any
from warnings import warn

import numpy as np
import pandas as pd

from tradeflow.results.document import FORMAT, ResultDocument
from tradeflow.results.exhibits import Exhibit, Table
from tradeflow.results.findings import Account, Findings, answer_of, estimates_frame, figures_of
from tradeflow.results.standard import with_standard_exhibits
from tradeflow.results.verdict import Verdict, concerns, verdict_line, verdict_of


def plain(value: Any, *, finite: bool = True) -> Any:
    """`value` in JSON's types. With `finite`, what is unknown or unbounded becomes null."""
    if isinstance(value, Mapping):
        return {str(key): plain(item, finite=finite) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item, finite=finite) for item in value]
    return None if finite and isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """What a run found. `estimates`, `tables[NAME]` and `draws` are pandas dataframes."""

    findings: Findings
    account: Account
    path: Path | None = None
    """The run folder, if the run has one."""

    @property
    def model(self) -> str:
        """The model's name."""
        return self.account.model

    @property
    def options(self) -> dict[str, Any]:
        """Every option, defaults included."""
        return dict(self.account.options)

    @property
    def verdict(self) -> Verdict | None:
        """Whether the records bear the model: `supported`, `weak` or `unsupported`. None without checks."""
        return verdict_of(self.findings.checks)

    @property
    def checks(self) -> pd.DataFrame:
        """A row per check, by name: its `outcome`, the `figure` that it judged, and what it `says`."""
        rows = [(name, one.outcome, one.figure, one.says) for name, one in self.findings.checks.items()]
        frame = pd.DataFrame(rows, columns=["check", "outcome", "figure", "says"])
        return frame.astype({"figure": float}).set_index("check")

    @property
    def estimates(self) -> pd.DataFrame:
        """A row per estimate, by name: `value` (or `set_lower`, `set_upper`), `se`, `lower`, `upper`."""
        return estimates_frame(self.findings.estimates)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table of the report, by name."""
        return {exhibit.name: exhibit.frame.copy() for exhibit in self.exhibits if isinstance(exhibit, Table)}

    @property
    def draws(self) -> pd.DataFrame:
        """A row per completed replication: `replication`, then a column per estimate."""
        draws = self.findings.draws
        return pd.DataFrame({"replication": pd.Series(dtype="int64")}) if draws is None else draws.copy()

    @cached_property
    def vcov(self) -> pd.DataFrame:
        """The covariance of the point estimates that have draws, over the replications. Empty without two."""
        draws, estimates = self.draws, self.findings.estimates
        names = [name for name, one in estimates.items() if one.value is not None and name in draws]
        finite = draws[names].astype(float).replace([-np.inf, np.inf], np.nan)
        return (finite.cov() if len(draws) > 1 else pd.DataFrame()).rename_axis("estimate")

    def combine(self, function: str | Callable[[pd.Series], float]) -> pd.Series:
        """`value`, `se`, `lower`, `upper` and `verdict` of an expression, such as "mean_share / gamma".

        A function gets the estimates as a Series. Bounded estimates give `set_lower` and `set_upper`.
        """
        return self._after("combine", function)

    def test(self, *restrictions: str) -> pd.Series:
        """The joint Wald test of restrictions such as "a = b": `statistic`, `df`, `p_value` and `verdict`."""
        listed = [text for each in restrictions for text in ([each] if isinstance(each, str) else each)]
        return self._after("test", listed)

    def _after(self, verb: str, argument: Any) -> pd.Series:
        """Post-estimation may need the model, which lies above this package, so it is found by name."""
        answer, lines = resolve_name(f"tradeflow.postestimation.one_run:{verb}")(self, argument)
        for line in lines:
            warn(line, stacklevel=3)
        return answer

    @property
    def sample(self) -> dict[str, Any]:
        """The counts of the estimation sample."""
        return dict(self.findings.sample)

    @property
    def warnings(self) -> list[str]:
        """Everything that a reader of the estimates should know, beginning with checks that fail or doubt."""
        raised = [one.says for one in concerns(self.findings.checks).values() if one.outcome != "not-run"]
        return [*raised, *self.findings.warnings]

    @property
    def converged(self) -> bool:
        """Whether the main estimate converged."""
        return bool(self.findings.converged)

    @cached_property
    def exhibits(self) -> list[Exhibit]:
        """The tables and figures in the report's order: the model's own, amid those that every run has."""
        return with_standard_exhibits(self.findings, self.account)

    @property
    def headlines(self) -> list[Table]:
        """The tables that stand for the run in the terminal and on an index page."""
        return [exhibit for exhibit in self.exhibits if isinstance(exhibit, Table) and exhibit.headline]

    def to_dict(self) -> dict[str, Any]:
        """The contents of result.json."""
        findings, account = self.findings, self.account
        document = {
            "format": FORMAT,
            "model": account.model,
            "task": account.task,
            "options": account.options,
            "verdict": self.verdict,
            "checks": self.checks.to_dict("index"),
            "summary": answer_of(findings),
            "estimates": {name: figures_of(estimate) for name, estimate in findings.estimates.items()},
            "comparison": findings.comparison and findings.comparison._asdict(),
            "truth": account.truth or None,
            "sample": findings.sample,
            "replications": account.replications,
            "converged": self.converged,
            "conventions": findings.conventions,
            "warnings": self.warnings,
            "provenance": account.provenance,
        }
        return ResultDocument.model_validate(plain(document)).model_dump(mode="json", exclude_unset=True)

    def __repr__(self) -> str:
        lines = [self.account.title, verdict_line(self.findings.checks), answer_of(self.findings)]
        lines += [f"{one.outcome}: {one.says}" for one in concerns(self.findings.checks).values()]
        return "\n".join([*filter(None, lines), "", str(self.estimates)])

    def _repr_html_(self) -> str:
        from tradeflow.results.rendering.html import notebook_html

        return notebook_html(self.findings, self.account)
