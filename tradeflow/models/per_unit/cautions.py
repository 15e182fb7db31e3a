"""What a reader should know about one fit: rival minima, a flat criterion, parameters at a boundary."""

import numpy as np

from tradeflow.models.per_unit.diagnostics import skewness
from tradeflow.models.per_unit.estimated import Estimated
from tradeflow.models.per_unit.solution import statistics

NO_COST, ALL_COST = 1e-4, 1e4
"""Beyond these, B is at a boundary for every practical purpose."""
NOTABLE_SHARE = 0.1
"""Only the baseline's cells are tabulated: elsewhere, fewer of them at zero than this need no warning."""
GAMMA_RANGE = (0.02, 50.0)
MIRROR_GAMMA = 0.4
"""The mirror minimum of four moments lies near 0.2, and the paper's lowest estimate is 0.98."""
FLAT = 0.01
"""Starts that reach the same criterion should agree on ln gamma and on the mean share to within this."""


def _minima(estimated: Estimated) -> list[str]:
    solution, problem, found = estimated.solution, estimated.problem, []
    if not solution.best.converged:
        found.append(
            f"The criterion ({solution.best.criterion:.6g}) was still falling after {solution.best.steps:,} "
            "steps. Try more starts, or larger cells."
        )
    for rival in solution.rivals:
        other = statistics(problem, rival.theta)
        found.append(
            f"Another local minimum fits nearly as well (criterion {rival.criterion:.1f} against "
            f"{solution.best.criterion:.1f}), with gamma {other['gamma']:.2f} and a mean share of "
            f"{other['mean_share']:.2f}. Resamples may move to it, which widens the standard errors."
        )
    if lower := [fit for fit in solution.tries if fit.criterion < solution.best.criterion * (1 - FLAT / 10)]:
        other = statistics(problem, min(lower, key=lambda fit: fit.criterion).theta)
        found.append(
            f"The four moments have a lower minimum, at gamma {other['gamma']:.2f} and a mean share of "
            f"{other['mean_share']:.2f}. It is passed over, since it fits the other eight ratios much worse: "
            "four symmetric ratios cannot tell which way a distribution is skewed."
        )
    if solution.unmirrored is not solution.best:
        other = statistics(problem, solution.unmirrored.theta)
        found.append(
            "This is the four moments' lowest minimum, but it is skewed the wrong way. Another, at gamma "
            f"{other['gamma']:.2f} and a mean share of {other['mean_share']:.2f}, fits all twelve ratios "
            "much better. Take that one with --set reject_mirror=true."
        )
    elif problem.moments == 4 and estimated.point["gamma"] < MIRROR_GAMMA:
        found.append(
            "So low a gamma implies log quantities skewed to the left, the mirror image of the paper's. Four "
            "moments cannot tell the two apart: compare with twelve before relying on it."
        )
    elif skewness(problem, problem.predict(solution.moments, solution.best.theta)) < 0:
        found.append(
            "The fitted model skews log quantities to the left, where the paper's skews them to the right. "
            "Such a fit has a low gamma and a high share, and is not comparable with the paper's."
        )
    tied = [statistics(problem, fit.theta) for fit in solution.at_best]
    if np.ptp([(np.log(one["gamma"]), one["mean_share"]) for one in tied], axis=0).max() > FLAT:
        found.append(
            "The criterion is flat: starts that fit equally well end at different estimates, so these "
            "records do not identify them. Try larger or more cells."
        )
    if len(tied) == 1 < len(solution.tries):
        found.append(
            f"Only one of {len(solution.tries)} starts reached the lowest criterion, so a lower one may "
            "exist. Try more, with --set starts=50."
        )
    return found


def _boundaries(estimated: Estimated) -> list[str]:
    problem, theta, found = estimated.problem, estimated.solution.theta, []
    costs, gammas = problem.costs(theta), np.exp(theta[problem.effects :])
    none = int((costs < NO_COST).sum())
    if none > (NOTABLE_SHARE * len(costs) if estimated.specification.name else 0):
        found.append(
            f"In {none} of {len(costs)} cells the per-unit cost is at its lower bound, zero. Their own "
            "standard errors are unreliable."
        )
    if whole := int((costs > ALL_COST).sum()):
        found.append(
            f"In {whole} of {len(costs)} cells the share is at its upper bound, (sigma - 1) / sigma: their "
            "quantities hardly vary, as when many firms ship one standard lot."
        )
    if extreme := int(((gammas < GAMMA_RANGE[0]) | (gammas > GAMMA_RANGE[1])).sum()):
        which = f" for {extreme} of {len(gammas)} products, so prefer its median" * problem.gamma_by_product
        found.append(
            f"Gamma ran outside {GAMMA_RANGE[0]:g} to {GAMMA_RANGE[1]:g}, and is barely identified{which}."
        )
    return found


def cautions(estimated: Estimated) -> list[str]:
    """The warnings on a specification, each opening with its name unless it is the baseline."""
    name = estimated.specification.name.replace("_", " ").capitalize()
    found = (*estimated.specification.warnings, *_minima(estimated), *_boundaries(estimated))
    return [f"{name}: {text}" if name else text for text in found]
