"""What a counterfactual solves, from its options and from the estimate that it starts at."""

from typing import NamedTuple

import numpy as np

from tradeflow.errors import InputError
from tradeflow.models.export_dynamics.options import CounterfactualOptions
from tradeflow.models.export_dynamics.sample.side_tables import read_path, read_series
from tradeflow.models.export_dynamics.theory.paper import BASE_YEAR
from tradeflow.models.export_dynamics.theory.parameters import Experiment, Parameters
from tradeflow.models.export_dynamics.theory.surprises import Schedule, trend_end
from tradeflow.results.result import Result

PHASE_IN = 20


class Scenario(NamedTuple):
    parameters: Parameters
    """Of the first economy."""
    experiment: Experiment
    given: set[str]
    """The parameters that the user has set, directly or by a table."""
    schedule: Schedule | None
    """None without a transition."""
    follows_trend: bool
    """Whether the final cost comes from the trend of a series."""


def _schedule(options: CounterfactualOptions, base_year: int) -> Schedule:
    starts, path, surprises, observed, phase_in = [], None, np.zeros(1), None, PHASE_IN
    if options.series:
        first, observed = read_series(options.series)
        starts, phase_in = [first], len(observed.trade) - 1
    if options.path:
        first, path, surprises = read_path(options.path)
        starts, phase_in = [*starts, first], len(path) - 1
    starts += [] if options.base_year is None else [options.base_year]
    if len(set(starts)) > 1:
        raise InputError(f"series, path and base_year must start in one year, not in {sorted(set(starts))}.")
    if observed and surprises.any():
        raise InputError("Surprises are fitted to `series`. Remove the column `surprise` from `path`.")
    phase_in = phase_in if options.phase_in is None else options.phase_in
    schedule = Schedule(
        starts[0] if starts else base_year, phase_in, options.horizon, path, surprises, observed
    )
    if 2 * schedule.span > options.horizon:
        raise InputError(
            f"Costs change for {schedule.span} years, too many for a horizon of {options.horizon}.\n"
            f"Set horizon to {2 * schedule.span} or more (at most 1000), or shorten the path."
        )
    return schedule


def _starting_point(
    source: Result | None, options: CounterfactualOptions
) -> tuple[Parameters, Experiment, set[str]]:
    """The first economy, the experiment, and the parameters that the user has set."""
    given = set(options.given_parameters()) | ({"iceberg_before", "iceberg_after"} & options.model_fields_set)
    p, experiment = options.parameters(), options.experiment(options.iceberg_after)
    if source:
        calibrated = Parameters(**source.findings.state["parameters"])
        if options.static and not calibrated.static:
            raise InputError(
                "That estimate has a sunk cost, and its parameters do not fit a model without one.\n"
                "Estimate again with --set variant=no-sunk-cost."
            )
        p = options.parameters(calibrated)
        if "iceberg_after" not in given:
            experiment = experiment.to(source.findings.state["iceberg_after"])
    if not source or "iceberg_before" in given:
        p = p.changed(iceberg=options.iceberg_before)
    return p, experiment, given | ({"sunk_cost"} if p.static and "continuation_cost" in given else set())


def scenario_of(source: Result | None, options: CounterfactualOptions) -> Scenario:
    """A path, or else the trend of a series, sets the final iceberg cost."""
    p, experiment, given = _starting_point(source, options)
    base_year = (source.findings.state.get("base_year") if source else None) or BASE_YEAR
    schedule = _schedule(options, base_year) if options.wants_transition else None
    if schedule and schedule.path is not None:
        return Scenario(
            p, experiment.to(float(schedule.path[-1])), given | {"iceberg_after"}, schedule, False
        )
    if schedule and schedule.observed and "iceberg_after" not in given:
        end = trend_end(p, experiment, schedule.observed, schedule.phase_in)
        return Scenario(p, experiment.to(end), given | {"iceberg_after"}, schedule, True)
    return Scenario(p, experiment, given, schedule, False)
