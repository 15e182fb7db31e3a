"""Rival minima, a flat criterion and bounds, which are checks for the baseline; doubtful counterfactuals."""

import math

import numpy as np

from tradeflow.models.per_unit.fit.criterion import statistics
from tradeflow.models.per_unit.fit.diagnostics import skewness
from tradeflow.models.per_unit.fit.intervals import FittedSpecification
from tradeflow.models.per_unit.options import CounterfactualOptions
from tradeflow.models.per_unit.theory.equations import Parameters
from tradeflow.models.per_unit.theory.tariffs import share_that_would_not_sell
from tradeflow.results.result import Result

NO_COST, ALL_COST = 1e-4, 1e4
"""Beyond these, B is at a boundary for every practical purpose."""
NOTABLE_SHARE = 0.1
"""Fewer cells at zero than this hardly move the mean share."""
GAMMA_RANGE = (0.02, 50.0)
MIRROR_GAMMA = 0.4
"""The mirror minimum of four moments lies near 0.2, and the paper's lowest estimate is 0.98."""
FLAT = 0.01
"""Starts that reach the same criterion should agree on ln gamma and on the mean share to within this."""
NEGLIGIBLE_SHARE = 1e-4


def unsettled(fitted: FittedSpecification) -> list[str]:
    """If the search did not converge."""
    best = fitted.solution.best
    return [
        f"The criterion ({best.criterion:.6g}) was still falling after {best.steps:,} steps. Try more "
        "starts, or larger cells."
    ] * (not best.converged)


def minima(fitted: FittedSpecification) -> list[str]:
    """On other minima, and on one that is skewed the wrong way."""
    solution, problem, found = fitted.solution, fitted.problem, []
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
    elif problem.moments == 4 and fitted.point["gamma"] < MIRROR_GAMMA:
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


def boundaries(fitted: FittedSpecification) -> list[str]:
    """On costs and gammas at the ends of their ranges."""
    problem, theta, found = fitted.problem, fitted.solution.theta, []
    costs, gammas = problem.costs(theta), np.exp(theta[problem.effects :])
    none = int((costs < NO_COST).sum())
    if none > NOTABLE_SHARE * len(costs):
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


def fit_warnings(fitted: FittedSpecification) -> list[str]:
    """The warnings on a specification, other than the baseline, each opening with its name."""
    name = fitted.specification.name.replace("_", " ").capitalize()
    found = (*fitted.specification.warnings, *unsettled(fitted), *minima(fitted), *boundaries(fitted))
    return [f"{name}: {text}" for text in found]


def counterfactual_warnings(
    source: Result | None, options: CounterfactualOptions, point: Parameters
) -> list[str]:
    """Where the options depart from the run, or from the range of the paper's formulas."""
    warnings = []
    if source and options.sigma not in (None, source.options["sigma"][0]):
        warnings.append("The run was estimated with another sigma, and its gamma and costs depend on that.")
    if source and options.gamma is not None and options.cost is None and math.isfinite(point.cost):
        warnings.append("The cost is the run's, which was estimated together with the run's own gamma.")
    if (
        options.eta
        and (share := share_that_would_not_sell(point.cost, point.gamma, options.eta)) > NEGLIGIBLE_SHARE
    ):
        warnings.append(
            f"The paper's formula counts every firm above the cutoff as an exporter. With eta = "
            f"{options.eta:g}, {share:.2%} of them would make a loss, so the figures are approximate."
        )
    if options.eta >= point.sigma / (point.sigma - 1):
        warnings.append(
            "With eta of sigma / (sigma - 1) or more, dearer firms sell more units, against the assumption "
            "that identifies per-unit costs (appendix A.5.1)."
        )
    return warnings
