"""A transition as a table of years; and the counterfactual at each of an estimate's draws."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import InputError
from tradeflow.inference.intervals import critical_value
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.export_dynamics.counterfactual.scenario import Scenario
from tradeflow.models.export_dynamics.fit.bootstrap import without_noise
from tradeflow.models.export_dynamics.report.warnings import UNSTABLE
from tradeflow.models.export_dynamics.theory import equations
from tradeflow.models.export_dynamics.theory.measures import HEADLINES, changes, classes_of
from tradeflow.models.export_dynamics.theory.parameters import Experiment, Parameters
from tradeflow.models.export_dynamics.theory.sequences import Stocks
from tradeflow.models.export_dynamics.theory.steady_state import SteadyState, before_and_after, is_stable
from tradeflow.models.export_dynamics.theory.surprises import Schedule, fit_surprises, with_surprises
from tradeflow.models.export_dynamics.theory.transition import Solver, Transition, extended, welfare
from tradeflow.results.result import Result

BANDED = ("trade", "consumption")


def solve_transition(
    before: SteadyState, after: SteadyState, schedule: Schedule
) -> tuple[Transition, pd.DataFrame]:
    """What happens, and the same as a row per year of changes from the first steady state."""
    if not (is_stable(before) and is_stable(after)):
        raise InputError(f"There is no transition to solve.\n{UNSTABLE}")
    p, solver = before.parameters, Solver(after, schedule.horizon)
    foreseen = schedule.foreseen(p.iceberg, after.parameters.iceberg)
    if schedule.observed:
        _, transition = fit_surprises(solver, before, foreseen, schedule.observed)
    else:
        transition = with_surprises(solver, Stocks.of(before), foreseen, schedule.surprises)
    base = classes_of(before, before).margins()
    growth = transition.margins.growth_since(base)
    columns = {
        "year": schedule.first_year + np.arange(schedule.horizon),
        "iceberg": transition.iceberg,
        **growth._asdict(),
        "intensive_share": _share(growth.intensity, growth.trade),
        "consumption": 100 * np.log(transition.consumption / before.consumption),
        "welfare": welfare(transition.consumption, before, after),
        "capital": 100 * np.log(transition.capital / before.markets.capital),
        "wage": 100 * np.log(transition.wage / before.markets.wage),
        "tradable_entry": transition.entry[0] / before.entrants[0],
        "nontradable_entry": transition.entry[1] / before.entrants[1],
    }
    if not schedule.is_foreseen:
        columns["foreseen_iceberg"] = foreseen
        columns["foreseen_intensity"] = 100 * np.log(
            equations.intensity_of(foreseen, p.theta) / base.intensity
        )
    if schedule.observed:
        trade, intensity = (extended(series, schedule.horizon, np.nan) for series in schedule.observed)
        columns |= {"observed_trade": trade, "observed_intensity": intensity}
        columns["observed_intensive_share"] = _share(intensity, trade)
    return transition, pd.DataFrame(columns)


def _share(part: Floats, whole: Floats) -> Floats:
    """Unknown where the whole is too near zero for a share of it to mean anything."""
    return part / np.where(np.abs(whole) > 0.5, whole, np.nan)


class Carried(NamedTuple):
    """What every draw shares."""

    parameters: Parameters
    experiment: Experiment
    schedule: Schedule | None
    drawn: dict[str, Floats]
    """The estimate's draws of each parameter that the user has not replaced."""


def _with(
    p: Parameters, experiment: Experiment, values: Mapping[str, float]
) -> tuple[Parameters, Experiment]:
    rest = dict(values)
    iceberg, after = (
        rest.pop("iceberg_before", p.iceberg),
        rest.pop("iceberg_after", experiment.iceberg_after),
    )
    return p.changed(iceberg=iceberg, **rest), experiment.to(after)


def carry_draw(carried: Carried, index: int, rng: np.random.Generator) -> dict[str, Any]:
    """On a worker: the counterfactual at one of the estimate's draws."""
    drawn = {name: float(values[index]) for name, values in carried.drawn.items()}
    before, after = before_and_after(*_with(carried.parameters, carried.experiment, drawn))
    growth = changes(before, after)
    row: dict[str, Any] = without_noise({name: growth[name] for name in HEADLINES})
    if carried.schedule:
        _, path = solve_transition(before, after, carried.schedule)
        row |= {"welfare": path["welfare"][0]} | {f"{name}_path": path[name].to_numpy() for name in BANDED}
    return row


def carry_draws(source: Result, scenario: Scenario, engine: Engine) -> Draws:
    """A path with surprises is too slow to solve at every draw, so then only the steady states are."""
    p, experiment, given, schedule, _ = scenario
    names = ({field.name for field in fields(Parameters)} | {"iceberg_before", "iceberg_after"}) - given
    drawn = {name: column.to_numpy(float) for name, column in source.draws.items() if name in names}
    carried = Carried(p, experiment, schedule if schedule and schedule.is_foreseen else None, drawn)
    return engine.replicate("draws", carry_draw, carried)


def with_bands(path: pd.DataFrame, draws: Draws, level: float) -> pd.DataFrame:
    """`path` with normal intervals for the BANDED columns."""
    bands: dict[str, pd.Series] = {}
    for name in BANDED:
        margin = critical_value(level) * draws.spread(f"{name}_path", len(path))
        bands |= {f"{name}_lower": path[name] - margin, f"{name}_upper": path[name] + margin}
    return path.assign(**bands)
