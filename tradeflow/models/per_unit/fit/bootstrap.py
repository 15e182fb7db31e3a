"""Each specification fitted to the sample, and then to resamples of its cells."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.models.per_unit import kernels
from tradeflow.models.per_unit.fit.criterion import Problem, statistics
from tradeflow.models.per_unit.fit.intervals import MOST_DRAWS, FittedSpecification
from tradeflow.models.per_unit.fit.optimiser import Refit, Solution, less_its_bias, search
from tradeflow.models.per_unit.fit.smoothing import Ranges
from tradeflow.models.per_unit.fit.variants import Specification, baseline_of
from tradeflow.models.per_unit.options import Options
from tradeflow.models.per_unit.sample.rules import Sample


class FirmFlows(NamedTuple):
    """The sample's flows by firm: see `kernels.admit_firms`."""

    firm_start: Ints
    rows: Ints
    cell: Ints
    ranges: Ranges

    @classmethod
    def of(cls, sample: Sample) -> Self:
        rows = np.argsort(sample.flows.firm, kind="stable")
        starts = np.flatnonzero(np.diff(sample.flows.firm[rows], prepend=-1, append=-1))
        return cls(starts, rows, sample.cell[rows], Ranges.of(sample.flows.quantity, sample.offsets))

    def draw_counts(self, sizes: Ints, rng: np.random.Generator) -> Ints:
        """How often each flow counts. Firms are drawn in one queue, and a cell takes its own until full.

        Each cell alone is thus resampled as in the paper, at its own size, while a firm that is drawn early
        and often counts often in all its cells.
        """
        firms, places, counts = len(self.firm_start) - 1, sizes.copy(), np.zeros(len(self.rows), np.int64)
        while places.any():
            drawn = rng.integers(firms, size=firms)
            kernels.admit_firms(drawn, self.firm_start, self.rows, self.cell, places, counts)
        return counts


class Bootstrap(NamedTuple):
    """One sample's quantities, and its specifications by the suffix that their estimates' names take."""

    ordered: Floats
    refits: Mapping[str, Refit]
    firms: FirmFlows | None = None
    """None to resample each cell on its own."""


def _bootstrap(sample: Sample, refits: Mapping[str, Refit], options: Options) -> Bootstrap:
    return Bootstrap(sample.flows.quantity, refits, FirmFlows.of(sample) if options.resamples_firms else None)


def _resample(inputs: Bootstrap, problem: Problem, rng: np.random.Generator) -> Floats:
    """Quantities, sorted within cells. Smoothing goes with order statistics, which `method=paper` lacks."""
    if inputs.firms is None:
        return kernels.resample(inputs.ordered, problem.offsets, rng.random(len(inputs.ordered)))
    counts = inputs.firms.draw_counts(problem.sizes, rng)  # First, so that smoothed and plain runs pair.
    if not problem.order_statistics:
        return np.repeat(inputs.ordered, counts)
    return kernels.spread_copies(*inputs.firms.ranges, counts, problem.offsets, rng.random(len(counts)))


def refit_resampled(inputs: Bootstrap, index: int, rng: np.random.Generator) -> dict[str, Any]:
    """Resample the firms of each untrimmed cell, trim again, and fit every specification."""
    ordered = _resample(inputs, next(iter(inputs.refits.values())).problem, rng)
    row: dict[str, Any] = {}
    for suffix, refit in inputs.refits.items():
        theta = refit(refit.problem.measure(ordered)).theta
        row |= {name + suffix: value for name, value in statistics(refit.problem, theta).items()}
        row["theta" + suffix] = theta
    return row


def _search(specification: Specification, starts: int) -> Solution:
    return search(specification.problem, specification.sample.flows.quantity, starts)


def _solve(name: str, specification: Later[Specification], options: Options, engine: Engine) -> Solution:
    solution = engine.saved(f"search {name}", _search, specification, options.starts)
    return less_its_bias(solution, options.simulated_for_bias, engine, name)


class Fitting(NamedTuple):
    """A specification on its way: first its estimate, and then its draws."""

    specification: Later[Specification]
    solution: Later[Solution]
    suffix: str
    draws: Later[Draws]

    def without_draws(self, engine: Engine) -> Later[FittedSpecification]:
        """For what needs no standard error, and so need not wait."""
        return engine.step(FittedSpecification, *self[:3], Draws([], {}, 0), [])

    def fitted(self, engine: Engine) -> Later[FittedSpecification]:
        """It waits for the draws."""
        draws = self.draws.result()
        thetas = draws.first("theta" + self.suffix, MOST_DRAWS)
        return engine.step(FittedSpecification, *self[:3], draws.without_vectors(), thetas)


def fit_each_sigma(
    sample: Later[Sample], sigmas: tuple[float, ...], options: Options, engine: Engine
) -> list[Fitting]:
    """The baseline, then the other sigmas. They share the main stage, and so their resamples."""
    names = ["", *(f"sigma_{sigma}".removesuffix(".0") for sigma in sigmas[1:])]
    begun = {}
    for name, sigma in zip(names, sigmas, strict=True):
        specification = engine.step(baseline_of, sample, options, sigma, name)
        begun[name and f"_{name}"] = specification, engine.aside(_solve, name, specification, options, engine)

    def resample() -> Draws:
        refits = {suffix: solution.result().refit for suffix, (_, solution) in begun.items()}
        return engine.replicate(
            "bootstrap", refit_resampled, engine.step(_bootstrap, sample, refits, options)
        )

    draws = engine.aside(resample)
    return [Fitting(*parts, suffix, draws) for suffix, parts in begun.items()]


def fit_variant(
    name: str, specification: Later[Specification], baseline: Fitting, options: Options, engine: Engine
) -> Fitting:
    """A robustness check, with a bootstrap of its own, as long as the baseline's."""
    solution = engine.aside(_solve, name, specification, options, engine)

    def resample() -> Draws:
        refits = {"": solution.result().refit}
        inputs = engine.step(_bootstrap, engine.part(specification, "sample"), refits, options)
        count = baseline.draws.result().requested if options.precision else engine.replications
        return engine.replicate(f"bootstrap-{name}", refit_resampled, inputs, count)

    return Fitting(specification, solution, "", engine.aside(resample))


def fit_other_method(sample: Later[Sample], options: Options, engine: Engine) -> dict[str, float]:
    """The baseline's point estimates under the method that was not chosen."""
    other = options.other_method()
    solution = _solve(other.method, engine.step(baseline_of, sample, other, other.sigma[0]), other, engine)
    return statistics(solution.problem, solution.theta)
