"""The same sample fitted again: without each shock, and by the other method."""

from typing import get_args

from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct.fit.criterion import Problem, pose_problem
from tradeflow.models.multiproduct.fit.estimator import Solution, solve
from tradeflow.models.multiproduct.fit.optimiser import Fit
from tradeflow.models.multiproduct.options import Options, Variant
from tradeflow.models.multiproduct.sample.rules import Sample


def fit_variants(
    sample: Sample, problem: Problem, solution: Solution, engine: Engine, omitted: list[str]
) -> list[tuple[Problem, Fit]]:
    """The rows of the paper's Table 3. Adds to `omitted` those that the sample cannot identify."""
    fits = []
    for variant in get_args(Variant):
        if variant == problem.options.variant:
            fits.append((problem, solution.final))
            continue
        try:
            other = pose_problem(
                sample.exports, sample.region, problem.options.model_copy(update={"variant": variant})
            )
        except InputError as error:
            omitted.append(f"The variant {variant}: {error}")
        else:
            fits.append((other, solve(other, engine, f"{variant}-", solution.resampled).final))
    return fits


def fit_other_method(sample: Sample, options: Options, engine: Engine, omitted: list[str]) -> Fit | None:
    """Under the method that was not chosen. None, with a line in `omitted`, if its cells are too thin."""
    other = options.other_method()
    try:
        return solve(pose_problem(sample.exports, sample.region, other), engine, f"{other.method}-").final
    except InputError as error:
        omitted.append(f"The estimates under method={other.method}: {error}")
        return None
