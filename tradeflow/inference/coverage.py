"""Bias and coverage over the samples of a Monte Carlo."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.errors import TradeflowError
from tradeflow.inference.intervals import critical_value
from tradeflow.inference.replication.draws import Draws
from tradeflow.results.exhibits import Figure, Plot, Series, Table
from tradeflow.results.findings import Estimate, Findings, Truth, figures_of
from tradeflow.results.standard import ESTIMATES, MOST_HISTOGRAMS
from tradeflow.results.verdict import MEANINGS

ROUNDING = 1e-9
"""An interval that ends on a boundary covers a truth on that boundary, whatever the last bits say."""


def outcome(name: str, estimate: Estimate | None, truth: Truth, first_draw: float) -> dict[str, float]:
    """One sample's numbers for one estimate: `NAME`, `NAME.lower` and so on."""
    known = figures_of(estimate or Estimate())
    if isinstance(truth, tuple):
        row = {"truth_lower": truth[0], "truth_upper": truth[1]}
        row |= {end: known.get(end, math.nan) for end in ("set_lower", "set_upper")}
    else:
        row = {"": known.get("value", math.nan), "truth": truth, "first_draw": first_draw}
    row |= {part: known[part] for part in ("se", "lower", "upper")}
    return {f"{name}.{part}" if part else name: float(value) for part, value in row.items()}


def _summarise(frame: pd.DataFrame, name: str, warp_speed: bool, level: float) -> dict[str, Any]:
    se, lower, upper = (frame[f"{name}.{part}"] for part in ("se", "lower", "upper"))
    row: dict[str, Any] = {"estimate": name}
    if name in frame:
        low = high = frame[f"{name}.truth"]
        error = frame[name] - low
        row |= {"truth": low.mean(), "bias": error.mean(), "bias_se": error.sem()}
        row |= {"rmse": math.sqrt((error**2).mean()), "sd": error.std()}
        shift = frame[f"{name}.first_draw"] - frame[name]
        if warp_speed and shift.notna().sum() > 1:
            se = pd.Series(shift.std(), frame.index)
            lower, upper = frame[name] - critical_value(level) * se, frame[name] + critical_value(level) * se
        row["mean_error"] = se.mean()
    else:
        low, high = frame[f"{name}.truth_lower"], frame[f"{name}.truth_upper"]
        row |= dict.fromkeys(("truth", "bias", "rmse"), math.nan)
        row |= {"truth_lower": low.mean(), "truth_upper": high.mean()}
        row |= {f"median_{end}": frame[f"{name}.{end}"].median() for end in ("set_lower", "set_upper")}
    missing = lower.isna() | upper.isna()
    covered = math.nan if missing.all() else ((lower <= low + ROUNDING) & (high - ROUNDING <= upper)).mean()
    row |= {"coverage": covered, "coverage_se": math.sqrt(covered * (1 - covered) / len(frame))}
    return row | {"median_width": (upper - lower).median(), "without_interval": int(missing.sum())}


def _summary(table: pd.DataFrame, samples: int, level: float) -> str:
    known = table.dropna(subset="coverage").sort_values("coverage")
    if known.empty:
        return (
            f"The table gives bias and error over {samples:,} simulated samples. No intervals were computed."
        )
    worst, best = known.iloc[0], known.iloc[-1]
    span = f"{worst['coverage']:.1%} ({worst['estimate']})"
    if best["coverage"] > worst["coverage"]:
        span += f" to {best['coverage']:.1%} ({best['estimate']})"
    chance = math.sqrt(level * (1 - level) / samples)
    return (
        f"Over {samples:,} simulated samples, {100 * level:g}% intervals covered the truth {span} of the "
        f"time. With exact intervals, chance alone would move that by {chance:.1%} (one standard error)."
    )


def _verdicts(frame: pd.DataFrame) -> str:
    shares = [f"{verdict} in {frame[verdict].mean():.1%}" for verdict in MEANINGS if verdict in frame]
    return f" The verdict was {', '.join(shares)}." if shares else ""


def _warnings(frame: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    warnings = []
    if stalled := int((frame["converged"] == 0).sum()):
        warnings.append(
            f"The estimate did not converge in {stalled} samples. They are counted as they stood."
        )
    if failed := int(frame["failed_replications"].sum()):
        warnings.append(f"{failed} replications failed inside the samples; their intervals use the others.")
    partial = table[table["coverage"].notna() & (table["without_interval"] > 0)]
    if len(partial):
        names = ", ".join(partial["estimate"])
        warnings.append(f"Some samples gave no interval for {names}. They count as not covering.")
    return warnings


def coverage_findings(
    draws: Draws, truth: Mapping[str, Truth], replications: int, level: float, design: Mapping[str, Any]
) -> Findings:
    """The table `coverage`. One replication a sample is the warp-speed method."""
    if not draws.completed:
        raise TradeflowError(f"Every sample failed. The first: {next(iter(draws.failures.values()))}")
    frame = draws.frame
    with np.errstate(invalid="ignore"):
        table = pd.DataFrame([_summarise(frame, name, replications == 1, level) for name in truth])
    note = "Monte Carlo errors in parentheses. A set's interval covers when it holds the whole true set."
    if replications == 1:
        note += (
            " Warp-speed method (Giacomini, Politis and White): each sample has one replication, and the "
            "standard error is the spread of replication minus estimate over all samples. An estimator "
            "that simulates adds its noise to that spread twice, which flatters its coverage a little."
        )
    labels = {"rmse": "RMSE", "sd": "S.d.", "mean_error": "Mean s.e."}
    errors = {
        name: pd.DataFrame({"x": frame[name] - frame[f"{name}.truth"]}) for name in truth if name in frame
    }
    plots = [
        Plot([Series("histogram", error, basis="model")], x_label=name, y_label="Samples", x_lines=[0])
        for name, error in list(errors.items())[:MOST_HISTOGRAMS]
    ]
    coverage = Table(
        "coverage",
        "Bias and coverage",
        table,
        basis="model",
        section=ESTIMATES,
        note=note,
        labels=labels,
        headline=True,
    )
    return Findings(
        summary=_summary(table, len(frame), level) + _verdicts(frame),
        estimates={},
        support=None,
        sample={"samples": len(frame), "replications_per_sample": replications},
        exhibits=[
            coverage,
            *([Figure("errors", "Estimate minus truth", plots, section=ESTIMATES)] if plots else []),
        ],
        draws=frame,
        conventions={f"simulation.{name}": str(value) for name, value in design.items() if value is not None},
        warnings=_warnings(frame, table),
    )
