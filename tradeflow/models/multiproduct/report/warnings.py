"""The warnings on an estimate and on a counterfactual."""

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.inference.replication.draws import Draws
from tradeflow.models.multiproduct.fit.criterion import Problem
from tradeflow.models.multiproduct.kernels.entry import LEADERS
from tradeflow.models.multiproduct.options import MomentOptions
from tradeflow.models.multiproduct.sample.data_moments import FEWEST_FIRMS, DataMoments
from tradeflow.models.multiproduct.theory.equations import PAPER_EXPORTER_SHARE
from tradeflow.models.multiproduct.theory.experiments import Shock, delta_after
from tradeflow.models.multiproduct.theory.moments import MOMENTS, SETS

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


def option_warnings(problem: Problem) -> list[str]:
    """On what was assumed, and on too few resamples."""
    warnings = []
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
