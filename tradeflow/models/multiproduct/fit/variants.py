"""The same sample fitted again: without each shock, and by the other method."""

from typing import NamedTuple, get_args

from tradeflow.arrays import Floats
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.models.multiproduct.fit.criterion import Problem, Unidentified, pose_problem
from tradeflow.models.multiproduct.fit.estimator import Solution, solve
from tradeflow.models.multiproduct.fit.optimiser import Fit
from tradeflow.models.multiproduct.options import Options, Variant
from tradeflow.models.multiproduct.sample.rules import Sample


class Variation(NamedTuple):
    """One more fit; or none, and a line that says why the sample cannot identify it."""

    problem: Later[Problem]
    fit: Fit | None
    omitted: list[str]


def problem_of(sample: Sample, options: Options) -> Problem:
    """The sample's problem under these options."""
    return pose_problem(sample.exports, sample.region, options)


def _fit_again(
    sample: Later[Sample],
    options: Options,
    engine: Engine,
    name: str,
    what: str,
    resampled: Floats | None = None,
) -> Variation:
    problem = engine.step(problem_of, sample, options)
    try:
        engine.part(problem, "used").result()
    except Unidentified as error:
        return Variation(problem, None, [f"{what}: {error}"])
    return Variation(problem, solve(problem, options, engine, f"{name}-", resampled).final, [])


def fit_variants(
    sample: Later[Sample],
    problem: Later[Problem],
    solution: Later[Solution],
    options: Options,
    engine: Engine,
) -> list[Later[Variation]]:
    """The rows of the paper's Table 3. They wait for the main fit only if they share its resamples."""

    def fit(variant: str) -> Variation:
        if variant == options.variant:
            return Variation(problem, solution.result().final, [])
        resampled = None if options.weighting == "simulated" else solution.result().resampled
        varied = options.model_copy(update={"variant": variant})
        return _fit_again(sample, varied, engine, variant, f"The variant {variant}", resampled)

    return [engine.aside(fit, variant) for variant in get_args(Variant)]


def fit_other_method(sample: Later[Sample], options: Options, engine: Engine) -> Variation:
    """Under the method that was not chosen."""
    other = options.other_method()
    return _fit_again(sample, other, engine, other.method, f"The estimates under method={other.method}")
