"""The checks that every estimate gets, beside its model's own: of its search, and of its intervals."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from tradeflow.inference.replication.draws import Draws
from tradeflow.panel.manifest import PARTLY_COVERED
from tradeflow.results.findings import Estimate, Findings, figures_of
from tradeflow.results.verdict import Check, concerns, graded

FEWEST_DRAWS = 20
"""With this many a standard error is still uncertain by a sixth, and a 95% interval covers 93.5%."""
MOST_FAILED = 0.05
"""Beyond this share, the draws that failed could be a whole tail of the interval."""
OF_YEARS = ("whole_year", "whole_years", "years")
"""The models' checks of whether the records cover their years."""
NO_CHECKS = Check("not-run", "No check was made of whether these records bear the model.", key=True)


def width_check(estimate: Estimate, widest: float, what: str, form: str = ".2g") -> Check:
    """Whether an interval is narrow enough to say anything. `what` begins a sentence."""
    ends = figures_of(estimate)
    width = ends["upper"] - ends["lower"]
    if math.isnan(width):
        return Check("not-run", f"{what} has no interval.")
    outcome = graded(width, doubt=widest)
    said = f"{what} has an interval {width:{form}} wide" if width < math.inf else f"{what} is unbounded"
    return Check(outcome, f"{said}{'' if outcome == 'pass' else ', too wide to say much'}.", width)


def _intervals(findings: Findings, main: Draws | None) -> Check:
    """The first estimate stands for the answer."""
    first = figures_of(next(iter(findings.estimates.values()), Estimate()))
    if main is None or not main.requested:
        if math.isnan(first["lower"]):
            return Check("not-run", "The answer has no interval: ask for some replications.", key=True)
        return Check("pass", "The answer's interval needs no replications.")
    failed = len(main.failures) / main.requested
    if failed > MOST_FAILED:
        says = f"{failed:.0%} of the replications failed, so the intervals leave out the hardest resamples."
        return Check("doubt", says, main.completed)
    if main.completed < FEWEST_DRAWS:
        says = (
            f"The intervals rest on {main.completed} replications. Ask for {FEWEST_DRAWS} at the very least."
        )
        return Check("doubt", says, main.completed)
    if math.isnan(first["lower"]):
        return Check("not-run", "The replications give the answer no interval.", main.completed, key=True)
    return Check("pass", f"The intervals rest on {main.completed:,} replications.", main.completed)


def not_yet_said(warnings: Sequence[str], checks: Mapping[str, Check]) -> list[str]:
    """A panel's `warnings`, less that of partly covered years if a check already doubts every one of them."""
    said = " ".join(check.says for name, check in concerns(checks).items() if name in OF_YEARS)

    def repeated(warning: str) -> bool:
        years = re.findall(r"\b\d{4}\b", warning)
        return warning.startswith(PARTLY_COVERED) and all(year in said for year in years)

    return [warning for warning in warnings if not repeated(warning)]


def with_common_checks(findings: Findings, main: Draws | None) -> Findings:
    """`findings` of an estimate on records. A model's own check of the same name stands."""
    common = {"intervals": _intervals(findings, main)}
    if not findings.converged:
        common["converged"] = Check("fail", "The main estimate did not converge. Do not use its numbers.")
    own = dict(findings.checks) or {"model": NO_CHECKS}
    return replace(findings, checks=own | {name: check for name, check in common.items() if name not in own})
