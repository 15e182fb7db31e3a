"""From the moments' sums to the estimated set and each kind of confidence interval."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import InputError
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.models.extended_gravity.fit import covariances
from tradeflow.models.extended_gravity.fit.bounds import IdentifiedSet, identified_set, studentised_weights
from tradeflow.models.extended_gravity.fit.chi_square import ChiSquareTest, Verdict
from tradeflow.models.extended_gravity.fit.costs import Combinations
from tradeflow.models.extended_gravity.fit.covariances import BothStages, Totals
from tradeflow.models.extended_gravity.fit.shares import share_bounds
from tradeflow.models.extended_gravity.fit.simulated_intervals import draw_bounds, percentile_ends, simulator
from tradeflow.models.extended_gravity.options import Options
from tradeflow.models.extended_gravity.sample.side_tables import COLUMNS
from tradeflow.models.extended_gravity.theory import DISCOUNTS, FULL_SUNK_COST

UNITS_PER_MOMENT = 2
"""The chi-square test inverts a covariance, and needs so many firms or subsamples for each moment."""
Kind = tuple[str, str]
"""A kind of interval: its method, and its covariance."""


class Subsamples(NamedTuple):
    """So many are `drawn`, each of `size` out of all `countries`."""

    drawn: int
    size: int
    countries: int
    mostly_empty: list[int]
    """The numbers of the moments that have no deviation in most of them."""


@dataclass
class Solution:
    """Bounds on K combinations, from the S moments that are used."""

    table: pd.DataFrame
    """Every moment, used or not."""
    rows: Ints
    combinations: Combinations
    found: IdentifiedSet
    intervals: dict[Kind, Floats] = field(default_factory=dict)
    """Each (2, K)."""
    verdict: Verdict | None = None
    """The chi-square test of the model."""
    draws: Draws | None = None
    """Those behind the simulated intervals."""
    weights_converged: bool = True
    """Those of the studentised criterion."""
    subsamples: Subsamples | None = None
    thin: list[int] = field(default_factory=list)
    """The numbers of the moments that rest on fewer than `min_firms` firms."""
    too_few_units: int | None = None
    """How many firms or subsamples there are, if they are too few for the chi-square test."""
    covariance: Floats | None = None
    """(S, 14, S, 14): the one behind the headline intervals."""
    units: int = 0
    """The firms or subsamples that it rests on."""
    shares: Floats = field(default_factory=lambda: np.full((4, len(DISCOUNTS)), np.nan))
    """Of the sunk cost: the set's two ends, then the chi-square interval's. NaN if the set is empty."""
    best_fit: Floats | None = None
    """(4, K), where an empty set has been left without bounds: the two ends of the least violation, then
    those of the values that the chi-square test accepts."""

    @property
    def means(self) -> Floats:
        return np.array(self.table[COLUMNS].to_numpy(float)[self.rows], order="C")

    @property
    def numbers(self) -> Ints:
        return np.asarray(self.table["moment"].to_numpy()[self.rows])

    @property
    def failing(self) -> Ints:
        """The numbers of the moments that fail at the best fit."""
        return np.asarray(self.numbers[self.found.violation > 0])


def used_rows(table: pd.DataFrame, dropped: tuple[int, ...]) -> Ints:
    """The moments that have deviations, and that the user keeps."""
    for number in sorted(set(dropped) - set(table["moment"])):
        raise InputError(f"There is no moment {number} to drop. The last is {table['moment'].max()}.")
    rows = np.flatnonzero((table["n_obs"] != 0) & ~table["moment"].isin(dropped))
    if not len(rows):
        raise InputError("No moment is left to estimate from. Drop fewer, or try --set selection=wide.")
    return rows


def solve_table(
    table: pd.DataFrame, rows: Ints, combinations: Combinations, weights: Floats | None = None
) -> Solution:
    """The estimated set alone."""
    means = np.array(table[COLUMNS].to_numpy(float)[rows], order="C")
    solution = Solution(table, rows, combinations, identified_set(means, combinations.weights, weights))
    if not solution.found.empty:
        solution.shares[:2] = share_bounds(means)
    return solution


def without_bounds(solution: Solution, kinds: list[Kind], level: float) -> Solution:
    """An empty set as it is: no bounds, and no interval of any of the `kinds`."""
    ends, accepted = solution.found.ends, np.full(solution.found.ends.shape, np.nan)
    blank = accepted.copy()
    if solution.intervals and solution.verdict and solution.verdict.p_value >= 1 - level:
        # The test weighs violations in its own way, and may reject the very costs that make them least.
        lower, upper = next(iter(solution.intervals.values()))
        accepted = np.array([np.minimum(lower, ends[0]), np.maximum(upper, ends[1])])
    found, best_fit = solution.found._replace(ends=blank), np.vstack([ends, accepted])
    return replace(solution, found=found, intervals=dict.fromkeys(kinds, blank), best_fit=best_fit)


def interval_kinds(options: Options, replications: int, countries: int, exhibits: bool) -> list[Kind]:
    """The intervals that can be computed: the one that the options choose, then those shown beside it."""
    if options.resample_firms and not replications:
        return []
    kinds = [options.headline]
    if countries < 3 and options.covariance_kind == "countries" and replications:
        raise InputError("Subsamples need three countries or more. Try --set covariance=independent.")
    if exhibits:
        if not options.instruments:
            kinds += [("simulated", "countries")] * (countries >= 3) + [("simulated", "independent")]
        kinds += [("simulated", "firms")] * (options.covariance_kind == "firms")
    without_draws = {("chi-square", "firms"), ("chi-square", "independent")}
    return [kind for kind in dict.fromkeys(kinds) if replications > 1 or kind in without_draws]


def _subsampled(
    solution: Solution, deviations: Totals, countries: int, options: Options, engine: Engine
) -> Floats:
    size = covariances.subsample_size(countries, options.subsample_size)
    covariance, empty = covariances.by_country(
        deviations, solution.rows, countries, size, options.scale_kind, engine
    )
    mostly_empty = solution.numbers[empty > engine.replications / 2].tolist()
    solution.subsamples = Subsamples(engine.replications, size, countries, mostly_empty)
    return covariance


def _test_of(solution: Solution, covariance: Floats, thick: Bools, units: int) -> ChiSquareTest | None:
    """On the moments that are `thick` enough, whose covariance rests on `units`; None if too few."""
    if not thick.any() or units < UNITS_PER_MOMENT * thick.sum():
        return None
    return ChiSquareTest(solution.means[thick], covariance[thick][:, :, thick])


def _chi_square(solution: Solution, covariance: Floats, thick: Bools, units: int, level: float) -> Floats:
    """The combinations' intervals. The solution gains the test of the model, and the shares' intervals."""
    weights, test = solution.combinations.weights, _test_of(solution, covariance, thick, units)
    if test is None:
        solution.too_few_units = units
        return np.full((2, len(weights)), np.nan)
    solution.verdict = verdict = test.test()
    if not solution.found.empty:
        parts, starts = np.array(list(DISCOUNTS.values())), share_bounds(solution.means[thick])
        solution.shares[2:] = test.share_intervals(parts, FULL_SUNK_COST, starts, level)
    found = identified_set(solution.means[thick], weights)
    starts = np.tile(weights @ verdict.theta, (2, 1)) if found.empty else found.ends
    return test.intervals(weights, starts, level)


def solve(
    table: pd.DataFrame,
    deviations: Totals,
    combinations: Combinations,
    kinds: list[Kind],
    both_stages: Later[BothStages] | None,
    countries: int,
    options: Options,
    engine: Engine,
) -> Solution:
    """The estimated set and its intervals."""
    rows = used_rows(table, options.drop_moments)
    solution = solve_table(table, rows, combinations)
    needed, known = {covariance for _, covariance in kinds}, {}
    if "firms" in needed:
        known["firms"] = (
            covariances.through_both_stages(deviations, rows, both_stages, engine)
            if both_stages
            else deviations.by_firm(rows)
        )
    if options.criterion == "studentised":  # By firm, so that the set never depends on the replications.
        weights, converged = studentised_weights(solution.means, deviations.by_firm(rows))
        solution = solve_table(table, rows, combinations, weights)
        solution.weights_converged = converged
    if "independent" in needed:
        known["independent"] = covariances.independent(deviations, rows)
    thick = np.array([one.firms for one in deviations.supports])[rows] >= options.min_firms
    solution.thin = solution.numbers[~thick].tolist()
    if "countries" in needed:
        known["countries"] = _subsampled(solution, deviations, countries, options, engine)
    solution.covariance = known.get(options.covariance_kind)
    solution.units = engine.replications if options.covariance_kind == "countries" else deviations.units

    clustered = known["firms"] if "firms" in known else deviations.by_firm(rows)
    tested = engine.step(_tested, solution, kinds, clustered, deviations.units, options)
    drawn = replace(solution, intervals={})
    if simulated := {name: known[name] for method, name in kinds if method == "simulated"}:
        _simulate(drawn, simulated, options.level, engine)
    solution = tested.result()
    return replace(solution, intervals=solution.intervals | drawn.intervals, draws=drawn.draws)


def _tested(
    solution: Solution, kinds: list[Kind], clustered: Floats, firms: int, options: Options
) -> Solution:
    """With the chi-square intervals, if those are the headline; and the test of an empty set, if not."""
    solution = replace(solution, intervals={}, shares=solution.shares.copy())
    thick = ~np.isin(solution.numbers, solution.thin)
    if options.interval_kind == "chi-square" and options.headline in kinds:
        assert solution.covariance is not None
        ends = _chi_square(solution, solution.covariance, thick, solution.units, options.level)
        solution.intervals[options.headline] = ends
    if options.checks and solution.found.empty and solution.verdict is None:
        test = _test_of(solution, clustered, thick, firms)
        solution.verdict = test.test() if test else None
    return solution


def state_of(solution: Solution) -> dict[str, Any]:
    """What a run keeps beside its table of moments, so that `solve_again` needs no records."""
    state: dict[str, Any] = {
        "weights": solution.found.weights.tolist(),
        "thin": solution.thin,
        "units": solution.units,
    }
    if solution.covariance is not None:
        state["covariance"] = pd.DataFrame({"entry": solution.covariance.ravel()})
    return state


def solve_again(
    table: pd.DataFrame,
    state: Mapping[str, Any],
    combinations: Combinations,
    options: Options,
    engine: Engine,
) -> Solution:
    """A finished run's set and headline intervals, for other combinations. Without a state, the set alone."""
    rows = used_rows(table, options.drop_moments)
    solution = solve_table(table, rows, combinations, np.array(state["weights"]) if state else None)
    if "covariance" in state:
        covariance = state["covariance"]["entry"].to_numpy().reshape(*solution.means.shape * 2)
        if options.interval_kind == "chi-square":
            thick = ~np.isin(solution.numbers, state["thin"])
            solution.intervals[options.headline] = _chi_square(
                solution, covariance, thick, state["units"], options.level
            )
        else:
            _simulate(solution, {options.covariance_kind: covariance}, options.level, engine)
    return solution


def _simulate(solution: Solution, known: dict[str, Floats], level: float, engine: Engine) -> None:
    counts = solution.table["n_obs"].to_numpy(float)[solution.rows]
    labels = solution.combinations.labels
    named = next(iter(known)), tuple(labels["name"][: int((labels["destination"] == "").cummin().sum())])
    inputs = simulator(solution.means, counts, solution.found, solution.combinations.weights, known, named)
    draws = engine.replicate("normal-draws", draw_bounds, inputs)
    solution.draws = draws.without_vectors()
    if draws.have_spread:
        for name in known:
            solution.intervals["simulated", name] = percentile_ends(draws.matrix(name), level)
