"""Each specification fitted to the sample, and then to resamples of its cells."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.per_unit import kernels
from tradeflow.models.per_unit.fit.criterion import Problem, pose_problem, statistics
from tradeflow.models.per_unit.fit.intervals import FittedSpecification
from tradeflow.models.per_unit.fit.optimiser import Refit, Solution, solve
from tradeflow.models.per_unit.fit.smoothing import Ranges
from tradeflow.models.per_unit.fit.variants import Specification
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


def _solve(specification: Specification, options: Options, engine: Engine) -> Solution:
    name, _, sample, problem, _ = specification
    return solve(problem, sample.flows.quantity, options.starts, options.simulated_for_bias, engine, name)


def fit_each_sigma(
    sample: Sample, sigmas: tuple[float, ...], options: Options, engine: Engine
) -> list[FittedSpecification]:
    """The baseline, then the other sigmas. They share the main stage, and so their resamples."""
    names = ["", *(f"sigma_{sigma}".removesuffix(".0") for sigma in sigmas[1:])]
    specifications = [
        Specification(name, "Baseline", sample, pose_problem(sample, options, sigma))
        for name, sigma in zip(names, sigmas, strict=True)
    ]
    solutions = [_solve(specification, options, engine) for specification in specifications]
    refits = {name and f"_{name}": solution.refit for name, solution in zip(names, solutions, strict=True)}
    draws = engine.replicate("bootstrap", refit_resampled, _bootstrap(sample, refits, options))
    return [
        FittedSpecification(*parts, draws) for parts in zip(specifications, solutions, refits, strict=True)
    ]


def fit_variant(
    specification: Specification, options: Options, engine: Engine, replications: int
) -> FittedSpecification:
    """A robustness check, with a bootstrap of its own."""
    solution = _solve(specification, options, engine)
    inputs = _bootstrap(specification.sample, {"": solution.refit}, options)
    draws = engine.replicate(f"bootstrap-{specification.name}", refit_resampled, inputs, replications)
    return FittedSpecification(specification, solution, "", draws)
