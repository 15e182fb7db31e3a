"""Whether the records bear the calibration: each check's threshold, and its words."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tradeflow.errors import few
from tradeflow.inference.checks import width_check
from tradeflow.models.export_dynamics.fit.borrowed import NO_ASSUMPTION, borrowed_targets
from tradeflow.models.export_dynamics.fit.calibration import Problem
from tradeflow.models.export_dynamics.fit.criterion import Calibration
from tradeflow.models.export_dynamics.fit.diagnostics import Diagnostics, Miss
from tradeflow.models.export_dynamics.report.text import MOMENTS
from tradeflow.models.export_dynamics.sample.rules import Sample
from tradeflow.results.exhibits import Support
from tradeflow.results.findings import Estimate
from tradeflow.results.verdict import Check, graded

UNSTABLE = (
    "With these parameters returns increase so strongly that the steady state is unstable: the economy would "
    "move away from it. The margins of trade for all plants still hold, but changes in consumption, prices "
    "and plant size are perverse. Lower gamma, alpha_x or zeta, or raise theta."
)
EXIT_DOUBT, EXIT_FAIL = 0.05, 0.1
"""By how much the model may miss new exporters' extra chance of leaving. All exporters' is about 0.3."""
SIZE_DOUBT, SIZE_FAIL = 0.4, 0.7
"""The same for the log of their relative size: factors of 1.5 and 2."""
FAR = 1 / 3
"""The share by which the model may miss any other moment that is not a target."""
MOST_BORROWED = 0.5
"""The share of the targets that may be the paper's."""
BORROWED_RANGE, WIDEST = 0.15, 0.3
"""Widths of the answer's range over a borrowed figure, and of its interval, as shares of it. A sunk cost adds
about a fifth to the paper's growth of trade, so a wider range could not tell its two models apart."""
LARGEST_SWING = 1.5
"""The factor by which the number of exporters may change in a year of what is taken for a steady state."""
NEW_EXPORTERS = ("extra_exit", "entrant_size")


def _convergence(fit: Calibration) -> Check:
    if fit.converged:
        return Check("pass", "The calibration meets its targets.")
    says = "The fit to the distributions did not settle. Hold some parameters, as in --set hold=rho."
    if gaps := ", ".join(f"{name} by {100 * gap:+.2g}%" for name, gap in fit.missed.items()):
        says = f"No parameters were found that meet every target: the model misses {gaps}."
    return Check("fail", f"{says} Check the targets, or start from other parameters.")


def _corners(fit: Calibration, diagnostics: Diagnostics) -> Check:
    if diagnostics.corners:
        return Check(
            "doubt",
            f"The calibration ends in a corner for {', '.join(diagnostics.corners)}: the targets push it to "
            "an extreme. That is no finding, and the other intervals may be too narrow.",
            len(diagnostics.corners),
        )
    if diagnostics.bounded:
        return Check(
            "doubt",
            f"The draws reach the end of the range searched for {', '.join(diagnostics.bounded)}. "
            "The targets say little there, and all the model's intervals may be too narrow.",
            len(diagnostics.bounded),
        )
    return Check("pass", "No parameter is in a corner.", 0)


def calibration_checks(fit: Calibration, diagnostics: Diagnostics) -> dict[str, Check]:
    """Those that need no records. Where there is no verdict, they are warnings."""
    p, loose = fit.parameters, ", ".join(diagnostics.unidentified)
    checks = {"converged": _convergence(fit), "corners": _corners(fit, diagnostics)}
    if not fit.converged:  # The rest would describe a point that is no solution.
        return checks
    checks["identified"] = (
        Check("doubt", f"The targets do not pin down {loose}: other values fit as well.")
        if loose
        else Check("pass", "The targets pin down every calibrated parameter.")
    )
    checks["stable"] = (
        Check("pass", "Both steady states are stable.") if diagnostics.stable else Check("doubt", UNSTABLE)
    )
    if not p.static:
        checks["sunk_cost"] = (
            Check("doubt", "Going on exporting costs more than starting: the targets show no sunk cost.")
            if p.continuation_cost > p.sunk_cost
            else Check("pass", "Starting to export costs more than going on.")
        )
    return checks


def _new_exporters(misses: Mapping[str, Miss], supports: Mapping[str, list[Support]]) -> dict[str, Check]:
    lack = "needs {} consecutive years, each with enough new and continuing exporters."
    checks = {
        "new_exporter_exit": Check("not-run", f"New exporters' exit {lack.format('three')}", key=True),
        "new_exporter_size": Check("not-run", f"New exporters' size {lack.format('two')}"),
    }
    if miss := misses.get("extra_exit"):
        checks["new_exporter_exit"] = Check(
            graded(miss.beyond_chance, doubt=EXIT_DOUBT, fail=EXIT_FAIL),
            f"New exporters' chance of leaving differs from older ones' by {100 * miss.data:+.0f} points in "
            f"the records, and by {100 * miss.model:+.0f} in the model.",
            miss.data - miss.model,
            support=supports["extra_exit"][0],
        )
    if miss := misses.get("entrant_size"):
        checks["new_exporter_size"] = Check(
            graded(miss.beyond_chance, doubt=SIZE_DOUBT, fail=SIZE_FAIL),
            f"A typical new exporter sells {np.exp(miss.data):.0%} of what an older one does in the records, "
            f"and {np.exp(miss.model):.0%} in the model.",
            miss.data - miss.model,
            support=supports["entrant_size"][0],
        )
    return checks


def _other_moments(misses: Mapping[str, Miss]) -> Check:
    shares = {
        name: miss.beyond_chance / abs(miss.data) if np.isfinite(miss.model) else np.inf
        for name, miss in misses.items()
        if name in MOMENTS and name not in (*NEW_EXPORTERS, "new_exit", "old_exit") and miss.data
    }
    if not shares:
        return Check("not-run", "The records give no other moment that is not a target.")
    worst = max(shares.values())
    if far := "; ".join(label.lower() for name, label in MOMENTS.items() if shares.get(name, 0) > FAR):
        return Check("doubt", f"The model is far from these moments, which are not targets: {far}.", worst)
    return Check("pass", "The model is near the records' other moments, which are not targets.", worst)


def borrowed_check(problem: Problem, trade: float, ranges: pd.DataFrame | None) -> Check:
    """How many targets are the paper's, and how far the answer moves with the one that matters most."""
    count, targets = len(borrowed_targets(problem)), len(problem.targets.sources.keys() - {*NO_ASSUMPTION})
    says = f"{count} of {targets} targets are the paper's, for U.S. manufacturing"
    says += ", and the intervals treat them as known." if count else "."
    outcome = graded(count / targets, doubt=MOST_BORROWED)
    if ranges is not None and len(ranges):
        ends = ranges[["trade_low", "trade_high"]].assign(estimate=trade)
        low, high = ends.min(axis=1), ends.max(axis=1)
        widest = int((high - low).argmax())
        says += (
            f" Over a fair range of {ranges['figure'][widest]}, which matters most, the answer runs from "
            f"{low[widest]:+.0f} to {high[widest]:+.0f}."
        )
        outcome = "doubt" if high[widest] - low[widest] > BORROWED_RANGE * abs(trade) else outcome
        if unknown := list(ranges["figure"][ends.isna().sum(axis=1) == 2]):
            says += f" How far it moves with {few(unknown)} is unknown: the calibration fails at both ends."
            outcome = "doubt"
    return Check(outcome, says, count / targets)


def years_check(sample: Sample) -> Check:
    """Whether entry and exit are the firms', or the records'."""
    if sample.short:
        says = (
            f"Firms absent from part of a year pass for entrants or leavers: {[*sample.short.values()][-1]}"
        )
        others = ", among other short years" * (len(sample.short) > 1)
        # If every year is short, the trade may be seasonal.
        return Check("doubt" if len(sample.short) == len(sample.years) else "fail", f"{says}{others}.")
    counts = (sample.rows["exports"] > 0).groupby(sample.rows["year"]).sum()
    beside = counts.reindex(counts.index - 1).to_numpy()
    swings = (np.maximum(counts, beside) / np.maximum(np.minimum(counts, beside), 1)).dropna()
    if swings.max() > LARGEST_SWING:
        return Check(
            "doubt",
            f"The number of exporters changes {swings.max():.1f}-fold in {swings.idxmax()}, though the years "
            "are taken for a steady state. If coverage changed, set base_year and year.",
            float(swings.max()),
        )
    return Check("pass", "No year looks short, or far from a steady state.")


def record_checks(
    misses: Mapping[str, Miss], answer: Estimate, supports: Mapping[str, list[Support]]
) -> dict[str, Check]:
    """Of a calibration that converged: its fit to what it did not target, and its interval."""
    width = width_check(answer, WIDEST * abs(answer.value or 0), "The growth of trade", ".1f")
    return _new_exporters(misses, supports) | {"other_moments": _other_moments(misses), "width": width}
