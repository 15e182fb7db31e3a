"""`estimate multiproduct`, step by step."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tradeflow.inference.intervals import critical_value, normal
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct import search
from tradeflow.models.multiproduct.fitting import Bootstrap, Solution, refit_resampled, solve
from tradeflow.models.multiproduct.options import Options
from tradeflow.models.multiproduct.problem import Problem, lost_moments, pose
from tradeflow.models.multiproduct.sample import Sample, select_sample
from tradeflow.models.multiproduct.theory import PAPER_EXPORTER_SHARE, Parameters, conditions
from tradeflow.moments.support import support_of
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import Estimate, Findings

LABELS = {
    "delta": "Scope elasticity of market access costs",
    "alpha": "Fall in sales away from the core product",
    "theta": "Pareto shape of sales potential",
    "sigma_xi": "S.d. of log product appeal",
    "sigma_c": "S.d. of log market access costs",
}
HELD_AT_ZERO = {"no-appeal-shocks": "sigma_xi", "no-cost-shocks": "sigma_c"}
OFTEN_AT_LIMIT = 0.1
POOR_FIT = 4
"""In samples from the model itself, the objective per moment is well below this, under either method."""


def estimate(panel: Panel, options: Options, engine: Engine, *, exhibits: bool = True) -> Findings:
    """Simulated moments, and a bootstrap over firms."""
    engine.announce("measuring scope, scale and rank")
    sample = select_sample(panel, options)
    problem = pose(sample.exports, sample.region, options)
    engine.announce("fitting the model")
    solution = solve(problem, engine)
    parameters = search.parameters_at(solution.final.point)
    values = parameters.named(sample.regions)
    values.pop(HELD_AT_ZERO.get(options.variant, ""), None)

    draws = None
    if engine.replications:
        frame = engine.replicate(
            "bootstrap", refit_resampled, Bootstrap(problem, solution, sample.regions)
        ).frame
        draws = frame.reindex(columns=["replication", *values])
    findings = Findings(
        summary=_summary(sample, problem, solution, parameters),
        estimates={
            name: _with_interval(name, value, draws, sample, options) for name, value in values.items()
        },
        support=support_of(sample.exports.firm, sample.value),
        sample={
            "year": sample.year,
            "exporters": problem.evidence.exporters,
            "destinations": len(sample.destinations),
            "firm_destination_pairs": len(sample.value),
            "flows": int(sample.exports.scope.sum()),
            "moments": int(problem.used.sum()),
            "potential_firms": round(problem.potential_firms),
            "simulated_firms": problem.simulated_firms,
            "objective": solution.final.objective,
        },
        left_out=sample.left_out,
        draws=draws,
        conventions=_conventions(problem),
        warnings=[
            *sample.warnings,
            *lost_moments(problem.evidence, sample.regions, options),
            *_warnings(sample, problem, solution, parameters),
            *limit_in_draws(draws),
        ],
        converged=solution.final.converged,
        state={"regions": list(sample.regions)},
    )
    if not exhibits:
        return findings
    from tradeflow.models.multiproduct.exhibits import with_exhibits

    return with_exhibits(findings, panel, sample, problem, solution, engine)


def _with_interval(
    name: str, value: float, draws: pd.DataFrame | None, sample: Sample, options: Options
) -> Estimate:
    """Theta's interval is normal in 1 / theta: sales are linear in that, while theta can be very skewed."""
    spread = np.empty(0) if draws is None else draws[name].to_numpy()
    found = normal(value, spread, options.level, _label(name, sample))
    if name != "theta" or found.se is None:
        return found
    margin = critical_value(options.level) * float(np.std(1 / spread, ddof=1))
    return replace(
        found,
        lower=1 / (1 / value + margin),
        upper=1 / (1 / value - margin) if margin < 1 / value else np.inf,
    )


def _label(name: str, sample: Sample) -> str:
    kind, _, region = name.partition(".")
    return f"Delta in {sample.regions[0]} less delta in {region}" if kind == "delta_gap" else LABELS[kind]


def _misfit(problem: Problem, solution: Solution) -> float:
    return solution.final.objective / max(int(problem.used.sum() - problem.free.sum()), 1)


def _summary(sample: Sample, problem: Problem, solution: Solution, parameters: Parameters) -> str:
    deltas = " and ".join(
        f"{delta:.2f} in {name}" for name, delta in zip(sample.regions, parameters.delta, strict=True)
    )
    meaning = ""
    if (parameters.delta < 0).all():
        meaning = ": each further product costs less to bring to market than the one before"
    return (
        f"Among {problem.evidence.exporters:,} exporters in {sample.year}, the elasticity of market access "
        f"costs with respect to scope (delta) is {deltas}{meaning}. Sales fall with a product's distance "
        f"from the firm's core at an elasticity of {parameters.alpha:.2f}. The weighted distance between the "
        f"data's {problem.used.sum()} moments and the model's is {_misfit(problem, solution):.1f} per degree "
        "of freedom; in records drawn from the model it is typically 1 to 2."
    )


def _conventions(problem: Problem) -> dict[str, str]:
    options = problem.options
    assumed = f"assumed: exporters are {PAPER_EXPORTER_SHARE:.1%} of firms, as in the paper's Brazil"
    return {
        "alpha, theta": "the paper's alpha-tilde and theta-tilde; sigma is not identified",
        "potential firms": "given" if options.potential_firms else assumed,
        "largest scope": str(options.max_scope or "the largest observed, in the sample or the resample"),
        "sales equation": "(25)" if options.sales_equation == "model" else "step (iv) of Appendix D.1",
        "quantiles": f"{options.quantile_rule}, in cells of {options.smallest_cell} or more firms",
        "averages over destinations": "quantiles weighted by firms in the cell; scope counts pooled",
        "strings": "shares of the region's exporters, the empty string included",
        "weights": options.weighting + (", built again in each replication" if options.reweights else ""),
    }


def limit_in_draws(draws: pd.DataFrame | None) -> list[str]:
    """A warning if the search's limits on theta often cut the replications off."""
    if draws is None:
        return []
    low, high = search.LOWEST[search.INVERSE_THETA], search.HIGHEST[search.INVERSE_THETA]
    share = (~(1 / draws["theta"]).between(low + 1e-3, high - 1e-3)).mean()
    if not share > OFTEN_AT_LIMIT:
        return []
    return [
        f"In {share:.0%} of the replications theta is at its limit of {1 / high:g} or "
        f"{1 / low:g}, so the intervals are too short."
    ]


def _warnings(sample: Sample, problem: Problem, solution: Solution, parameters: Parameters) -> list[str]:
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
    limits = np.array([search.by_coordinate(ends, regions) for ends in (search.LOWEST, search.HIGHEST)])
    at_limit = problem.free & (np.abs(limits - point).min(axis=0) < 1e-3)
    for name, value in zip(
        search.by_coordinate(search.COORDINATES, regions)[at_limit], point[at_limit], strict=True
    ):
        warnings.append(
            f"The estimate lies on a limit of the search: {name} = {value:.2f}. The model cannot match the "
            "data within its range, and the intervals are not reliable."
        )
    for assumption, margins in conditions(parameters).items():
        if failing := [name for name, margin in zip(sample.regions, margins, strict=True) if margin <= 0]:
            warnings.append(f"The estimate for {' and '.join(failing)} breaks assumption {assumption}.")
    if _misfit(problem, solution) > POOR_FIT:
        warnings.append(
            "The model misses the data's moments by far more than sampling error. The estimates then depend "
            "on the weights, and the intervals do not measure the model's error: see the section Fit."
        )
    return warnings
