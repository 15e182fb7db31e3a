"""Intervals for a user's own statistic, by the bootstrap or by subsampling."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Ints
from tradeflow.errors import InputError, TradeflowError
from tradeflow.inference import intervals
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.resampling import subsample_scale
from tradeflow.inference.statistic_options import BootstrapOptions, SubsampleOptions
from tradeflow.inference.units import Units
from tradeflow.results.exhibits import Support
from tradeflow.results.findings import Estimate, Findings

JACKKNIFE_GROUPS = 2000
"""Beyond this many units the jackknife leaves out random groups, which have the same skewness term."""
UNEVEN_SHARES = 0.05
"""Rounding may move the strata's sampling shares by this much, on average, before it earns a warning."""
SHORTEST_IDENTIFIER = 4
"""Shorter firm labels are serial numbers, which any message may hold by chance."""
_INTERVALS = {"normal": intervals.normal, "percentile": intervals.percentile, "basic": intervals.basic}


class Problem(NamedTuple):
    """A statistic and its data."""

    statistic: Callable[[Any, Ints], Any]
    data: Any
    units: Units

    def without_firms(self, text: str) -> str:
        """`text` with any of the data's firm identifiers masked."""
        if not isinstance(self.data, pd.DataFrame) or "firm" not in self.data:
            return text
        quoted = [label for label in map(str, self.data["firm"].unique()) if label and label in text]
        for label in sorted(quoted, key=len, reverse=True):
            if len(label) >= SHORTEST_IDENTIFIER:
                text = text.replace(label, "<firm>")
        return text

    def evaluate(self, weights: Ints) -> dict[str, float]:
        """The statistic's values by name. It gets a view, so that it cannot change the data for others."""
        if isinstance(self.data, pd.DataFrame):
            view = self.data.copy(deep=False)
        else:
            view = self.data.view()
            view.flags.writeable = False
        values = _named(self.statistic(view, weights))
        for name, value in values.items():
            if not math.isfinite(value):
                raise ArithmeticError(f"{name} is {value}")
        return values


def _named(output: Any) -> dict[str, float]:
    if hasattr(output, "_asdict"):
        output = output._asdict()
    try:
        if isinstance(output, Mapping | pd.Series):
            values = {str(name): float(value) for name, value in output.items()}
        elif np.ndim(output) == 0:
            values = {"statistic": float(output)}
        else:
            values = {f"statistic_{place}": float(value) for place, value in enumerate(np.ravel(output))}
    except (TypeError, ValueError):
        values = {}
    if not values or "replication" in values:
        raise InputError(
            f"The statistic returned a {type(output).__name__} that cannot be used.\n"
            "Return a number, an array, or a mapping from names (other than `replication`) to numbers."
        )
    return values


class _Resampling(NamedTuple):
    problem: Problem
    names: tuple[str, ...]
    taken: Ints | None = None
    """For subsampling: the units to take from each stratum."""
    centre: tuple[float, ...] = ()
    shrink: float = 1.0

    def values(self, weights: Ints) -> dict[str, float]:
        try:
            values = self.problem.evaluate(weights)
        except Exception as error:
            message = self.problem.without_firms(str(error))  # It is saved in the run folder.
            if message == str(error):
                raise
            raise RuntimeError(f"{type(error).__name__}: {message}") from None
        if set(values) != set(self.names):
            raise LookupError("the statistic returned other names than on the whole sample")
        return {name: values[name] for name in self.names}


def resample(work: _Resampling, index: int, rng: np.random.Generator) -> dict[str, float]:
    """One bootstrap replication."""
    return work.values(work.problem.units.bootstrap(rng))


def leave_out(work: _Resampling, index: int, rng: np.random.Generator) -> dict[str, float]:
    """One jackknife replication."""
    return work.values((work.problem.units.of_row != index).astype(np.int64))


def draw_subsample(work: _Resampling, index: int, rng: np.random.Generator) -> dict[str, float]:
    """One subsample's values, shrunk towards the estimate to the spread of the whole sample."""
    assert work.taken is not None
    values = work.values(work.problem.units.subsample(work.taken, rng))
    pairs = zip(values.items(), work.centre, strict=True)
    return {name: centre + work.shrink * (value - centre) for (name, value), centre in pairs}


@dataclass
class _Outcome:
    draws: Draws
    estimates: dict[str, Estimate]
    conventions: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def _plain_intervals(values: Mapping[str, float], draws: Draws, kind: str, level: float) -> _Outcome:
    interval = _INTERVALS[kind]
    return _Outcome(draws, {name: interval(v, draws.column(name), level) for name, v in values.items()})


def _bootstrap(problem: Problem, values: dict[str, float], options: Any, engine: Engine) -> _Outcome:
    draws = engine.replicate("bootstrap", resample, _Resampling(problem, tuple(values)))
    if options.interval != "bca" or not draws.have_spread:
        return _plain_intervals(values, draws, options.interval.replace("bca", "normal"), options.level)
    groups = problem.units.grouped(JACKKNIFE_GROUPS, engine.rng("jackknife groups"))
    work = _Resampling(problem._replace(units=groups), tuple(values))
    jackknife = engine.replicate("jackknife", leave_out, work, len(groups.stratum))
    stratum = groups.stratum[jackknife.frame["replication"]]
    outcome = _Outcome(draws, {})
    for name, value in values.items():
        skewness = intervals.acceleration(jackknife.column(name), stratum) if len(stratum) else math.nan
        outcome.estimates[name] = intervals.bca(value, draws.column(name), options.level, skewness)
        if outcome.estimates[name].lower is None:
            outcome.warnings.append(f"The BCa interval of {name} is undefined. Try interval=percentile.")
    if len(groups.stratum) < len(problem.units.stratum):
        outcome.conventions["jackknife"] = (
            f"leaves out each of {len(groups.stratum):,} random groups of units"
        )
    return outcome


def _subsample(problem: Problem, values: dict[str, float], options: Any, engine: Engine) -> _Outcome:
    units = len(problem.units.stratum)
    taken = problem.units.shares_of(options.size or round(units ** (2 / 3)))
    size = int(taken.sum())
    if size >= units:
        raise InputError(
            f"A subsample of {size:,} units is not smaller than the sample of {units:,}.\n"
            "Give a smaller size, or fewer strata."
        )
    doubled = problem.evaluate(np.full(len(problem.units.of_row), 2, np.int64))
    if totals := [name for name, v in values.items() if v and math.isclose(doubled[name], 2 * v)]:
        raise InputError(
            f"{', '.join(totals)} grows with the sample, as a total does, so subsamples cannot measure its "
            "error.\nReturn a mean or a share, or use the bootstrap."
        )
    shrink = math.sqrt(subsample_scale(units, size)) * (size / units) ** (options.rate - 0.5)
    work = _Resampling(problem, tuple(values), taken, tuple(values.values()), shrink)
    draws = engine.replicate("subsamples", draw_subsample, work)
    outcome = _plain_intervals(values, draws, options.interval, options.level)
    outcome.conventions["subsamples"] = (
        f"{size:,} of {units:,} units; each draw's distance from the estimate is multiplied by {shrink:.4g}"
    )
    if np.abs(taken / size - problem.units.sizes / units).sum() > UNEVEN_SHARES:
        outcome.warnings.append(
            "The strata are too small to be subsampled in proportion, so the intervals may be off. "
            "Give a larger size, or fewer strata."
        )
    return outcome


def _warnings(outcome: _Outcome, units: Units) -> list[str]:
    warnings = list(outcome.warnings)
    varied = outcome.estimates if outcome.draws.have_spread else {}
    if fixed := [name for name in varied if np.ptp(outcome.draws.column(name)) == 0]:
        warnings.append(f"{', '.join(fixed)} is the same in every replication. Does it use the weights?")
    if lone := int((units.sizes == 1).sum()):
        warnings.append(f"{lone:,} strata hold one unit, and add no variance. Merge them with others.")
    return warnings


def _summary(estimates: Mapping[str, Estimate], level: float) -> str:
    name, first = next(iter(estimates.items()))
    summary = f"The estimate of {name} is {first.value:.4g}"
    if first.lower is not None:
        summary += f", with a {100 * level:g}% interval from {first.lower:.4g} to {first.upper:.4g}"
    return summary + ("." if len(estimates) == 1 else f". The table has all {len(estimates):,} estimates.")


def infer(
    problem: Problem, options: BootstrapOptions | SubsampleOptions, support: Support, engine: Engine
) -> Findings:
    """The statistic on the whole sample, with intervals."""
    units = problem.units
    try:
        values = problem.evaluate(np.ones(len(units.of_row), np.int64))
    except ArithmeticError as error:
        raise InputError(f"On the whole sample, {error}. Mend the statistic, or the data.") from error
    if problem.without_firms(names := "\n".join(values)) != names:
        raise InputError(
            "The statistic names its values by firm, and a result may not. Give them other names."
        )
    scheme = _subsample if isinstance(options, SubsampleOptions) else _bootstrap
    outcome = scheme(problem, values, options, engine)
    if outcome.draws.failures and not outcome.draws.completed:
        reason = next(iter(outcome.draws.failures.values()))
        raise TradeflowError(f"Every replication failed. The first: {reason}")
    return Findings(
        summary=_summary(outcome.estimates, options.level),
        estimates=outcome.estimates,
        support=support,
        sample={"rows": len(units.of_row), "units": len(units.stratum), "strata": len(units.sizes)},
        draws=outcome.draws.frame,
        conventions=outcome.conventions,
        warnings=_warnings(outcome, units),
    )
