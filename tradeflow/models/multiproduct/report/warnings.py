"""The warnings on an estimate and on a counterfactual."""

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.inference.replication.draws import Draws
from tradeflow.models.multiproduct.fit import optimiser
from tradeflow.models.multiproduct.fit.criterion import Problem
from tradeflow.models.multiproduct.fit.diagnostics import misfit
from tradeflow.models.multiproduct.fit.estimator import Solution
from tradeflow.models.multiproduct.kernels import LEADERS
from tradeflow.models.multiproduct.options import MomentOptions
from tradeflow.models.multiproduct.sample.data_moments import FEWEST_FIRMS, DataMoments
from tradeflow.models.multiproduct.sample.rules import Sample
from tradeflow.models.multiproduct.theory.equations import PAPER_EXPORTER_SHARE, Parameters, conditions
from tradeflow.models.multiproduct.theory.experiments import Shock, delta_after
from tradeflow.models.multiproduct.theory.moments import MOMENTS, SETS

OFTEN_AT_LIMIT = 0.1
POOR_FIT = 4
"""In samples from the model itself, the objective per moment is well below this, under either method."""
UNBOUNDED = (
    "trade is infinite before or after it, as theta (delta + alpha) - delta is not above 1 (Assumption 3)"
)


def lost_moments(data: DataMoments, regions: tuple[str, ...], options: MomentOptions) -> list[str]:
    """A warning for each region that lacks some of its moments."""
    warnings, destinations = [], np.bincount(data.markets.region)
    for name, available, count in zip(regions, data.available, destinations, strict=True):
        lost = [f"{n} on {kind}" for kind, block in SETS.items() if (n := int((~available[block]).sum()))]
        why = f"cells of fewer than {max(options.smallest_cell, FEWEST_FIRMS)} firms do not count"
        if count < LEADERS:
            why = f"it has only {count} of the {LEADERS} destinations that strings need, and {why}"
        if lost:
            total = MOMENTS - available.sum()
            warnings.append(
                f"The region {name} loses {total} of its {MOMENTS} moments ({', '.join(lost)}): {why}."
            )
    return warnings


def limit_in_draws(draws: pd.DataFrame | None) -> list[str]:
    """A warning if the search's limits on theta often cut the replications off."""
    if draws is None:
        return []
    low, high = optimiser.LOWEST[optimiser.INVERSE_THETA], optimiser.HIGHEST[optimiser.INVERSE_THETA]
    share = (~(1 / draws["theta"]).between(low + 1e-3, high - 1e-3)).mean()
    if not share > OFTEN_AT_LIMIT:
        return []
    return [
        f"In {share:.0%} of the replications theta is at its limit of {1 / high:g} or "
        f"{1 / low:g}, so the intervals are too short."
    ]


def fit_warnings(sample: Sample, problem: Problem, solution: Solution, parameters: Parameters) -> list[str]:
    """On what was assumed, where the search ended, and how well the model fits."""
    warnings, point, regions = [], solution.final.point, len(sample.regions)
    if problem.options.potential_firms is None:
        warnings.append(
            f"The number of firms including non-exporters was not given, so exporters are taken to be "
            f"{PAPER_EXPORTER_SHARE:.1%} of them, as in the paper. Give it with --set potential_firms=N."
        )
    if problem.options.weighting == "resampled" and problem.options.weight_resamples < problem.used.sum():
        warnings.append(
            f"With fewer resamples ({problem.options.weight_resamples}) than moments ({problem.used.sum()}), "
            "the weights ignore some combinations of the moments altogether. Raise weight_resamples."
        )
    if not solution.final.converged:
        warnings.append(
            f"The search stopped without settling, at an objective of {solution.final.objective:,.1f}. "
            "Try more starts, more simulated_firms, or --set optimizer=nelder-mead."
        )
    limits = np.array(
        [optimiser.by_coordinate(ends, regions) for ends in (optimiser.LOWEST, optimiser.HIGHEST)]
    )
    at_limit = problem.free & (np.abs(limits - point).min(axis=0) < 1e-3)
    for name, value in zip(
        optimiser.by_coordinate(optimiser.COORDINATES, regions)[at_limit], point[at_limit], strict=True
    ):
        warnings.append(
            f"The estimate lies on a limit of the search: {name} = {value:.2f}. The model cannot match the "
            "data within its range, and the intervals are not reliable."
        )
    for assumption, margins in conditions(parameters).items():
        if failing := [name for name, margin in zip(sample.regions, margins, strict=True) if margin <= 0]:
            warnings.append(f"The estimate for {' and '.join(failing)} breaks assumption {assumption}.")
    if misfit(problem, solution) > POOR_FIT:
        warnings.append(
            "The model misses the data's moments by far more than sampling error. The estimates then depend "
            "on the weights, and the intervals do not measure the model's error: see the section Fit."
        )
    return warnings


def _assumption_warnings(shocks: dict[str, Shock], values: Floats) -> list[str]:
    delta, alpha, theta = values
    warnings = []
    for shock in shocks.values():
        lowest = float(delta_after(shock, delta).min())
        if lowest < delta and lowest + alpha <= 0:
            warnings.append(
                f"At delta = {lowest:.2f}, Assumption 1 fails: firms would add products without end, and the "
                "gains from the fall in delta are an extrapolation of the formula for trade."
            )
        elif lowest < delta and theta * (lowest + alpha) <= 1:
            warnings.append(
                f"At delta = {lowest:.2f}, Assumption 4 fails: mean scope is infinite, though trade "
                "and welfare "
                "are finite. The paper's own experiment has this property."
            )
    return list(dict.fromkeys(warnings))


def experiment_warnings(shocks: dict[str, Shock], solved: dict[str, Shock], values: Floats) -> list[str]:
    """On the experiments that have no equilibrium, and those that break the model's assumptions."""
    left_out = [
        f"{shocks[name].label}: left out, since {UNBOUNDED}." for name in shocks if name not in solved
    ]
    return left_out + _assumption_warnings(solved, values)


def draw_warnings(shocks: dict[str, Shock], thetas: Floats, draws: Draws) -> list[str]:
    """On the draws whose theta was raised to 1, and those with no equilibrium or an infinite one."""
    warnings = []
    if below := int((thetas < 1).sum()):
        warnings.append(
            f"In {below} draws theta falls below 1 once they are centred on the estimate. It is taken as 1."
        )
    if draws.failures:
        warnings.append(
            f"There is no equilibrium at {len(draws.failures)} of {draws.requested} draws. Those tend to be "
            "the ones with the largest shocks, so the intervals may be too short."
        )
    for name, shock in shocks.items():
        if infinite := int(np.isinf(draws.column(f"welfare.{name}")).sum()):
            warnings.append(
                f"{shock.label}: in {infinite} of {draws.completed} draws {UNBOUNDED}. They count as "
                "infinite gains."
            )
    return warnings
