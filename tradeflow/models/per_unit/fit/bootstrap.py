"""Each specification fitted to the sample, and then to resamples of its cells."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.per_unit import kernels
from tradeflow.models.per_unit.fit.criterion import pose_problem, statistics
from tradeflow.models.per_unit.fit.intervals import FittedSpecification
from tradeflow.models.per_unit.fit.optimiser import Refit, Solution, solve
from tradeflow.models.per_unit.fit.variants import Specification
from tradeflow.models.per_unit.options import Options
from tradeflow.models.per_unit.sample.rules import Sample


class Bootstrap(NamedTuple):
    """One sample's quantities, and its specifications by the suffix that their estimates' names take."""

    ordered: Floats
    refits: Mapping[str, Refit]


def refit_resampled(inputs: Bootstrap, index: int, rng: np.random.Generator) -> dict[str, Any]:
    """Resample the firms of each untrimmed cell, trim again, and fit every specification."""
    offsets = next(iter(inputs.refits.values())).problem.offsets
    ordered = kernels.resample(inputs.ordered, offsets, rng.random(len(inputs.ordered)))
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
    draws = engine.replicate("bootstrap", refit_resampled, Bootstrap(sample.flows.quantity, refits))
    return [
        FittedSpecification(*parts, draws) for parts in zip(specifications, solutions, refits, strict=True)
    ]


def fit_variant(
    specification: Specification, options: Options, engine: Engine, replications: int
) -> FittedSpecification:
    """A robustness check, with a bootstrap of its own."""
    solution = _solve(specification, options, engine)
    inputs = Bootstrap(solution.ordered, {"": solution.refit})
    draws = engine.replicate(f"bootstrap-{specification.name}", refit_resampled, inputs, replications)
    return FittedSpecification(specification, solution, "", draws)
