"""The counterfactuals: which tariff raises more at equal welfare, and the gains from lower per-unit costs."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tradeflow.errors import InputError
from tradeflow.inference.intervals import critical_value, normal
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.per_unit.options import CounterfactualOptions
from tradeflow.models.per_unit.report import text
from tradeflow.models.per_unit.report.counterfactual import equilibrium_exhibits, tariff_exhibits
from tradeflow.models.per_unit.report.warnings import counterfactual_warnings
from tradeflow.models.per_unit.sample.routes import read_routes
from tradeflow.models.per_unit.theory.equations import Parameters, cost_from_share
from tradeflow.models.per_unit.theory.equilibrium import (
    Economy,
    Equilibrium,
    calibrated,
    identical_countries,
    solve_equilibrium,
)
from tradeflow.models.per_unit.theory.tariffs import compare_tariffs, has_iceberg_equilibrium
from tradeflow.results.exhibits import Basis
from tradeflow.results.findings import Estimate, Findings
from tradeflow.results.result import Result


class Scenario(NamedTuple):
    """All that one evaluation needs."""

    options: CounterfactualOptions
    routes: tuple[np.ndarray, ...] | None
    draws: list[Parameters]


def _parameters(source: Result | None, options: CounterfactualOptions) -> tuple[Parameters, list[Parameters]]:
    """The options' values where given, and else the run's; and the same for each of its draws."""
    given = {name: value for name in Parameters._fields if (value := getattr(options, name)) is not None}
    if options.per_unit or options.routes:
        given["cost"] = math.nan
    if len(given) == len(Parameters._fields):
        return Parameters(**given), []
    if source is None:
        missing = " and ".join(name for name in Parameters._fields if name not in given)
        raise InputError(
            f"The counterfactual needs {missing}.\nName a run of `tradeflow estimate per-unit`, or give all "
            "three, as in --set sigma=6 --set gamma=7 --set cost=0.4."
        )
    sigma = source.options["sigma"][0]

    def combined(gamma: float, share: float) -> Parameters:
        return Parameters(sigma, gamma, cost_from_share(share, gamma, sigma))._replace(**given)

    draws, point = source.draws, source.estimates["value"]
    uncertain = len(draws) and not {"gamma", "cost"} <= set(given)
    drawn = list(map(combined, draws["gamma"], draws["median_share"])) if uncertain else []
    return combined(float(point["gamma"]), float(point["median_share"])), drawn


def _diverges(point: Parameters, eta: float = 0.0) -> str:
    bound = "(1 - eta)(sigma - 1)" if eta else "sigma - 1"
    return (
        f"With gamma = {point.gamma:.3g} at or below {bound} = {(1 - eta) * (point.sigma - 1):.3g}, mean "
        "sales are infinite on any route that has no per-unit cost, so the price index's integral diverges."
    )


def _tariffs(scenario: Scenario, point: Parameters) -> dict[str, float]:
    options = scenario.options
    if not has_iceberg_equilibrium(point.sigma, point.gamma, options.eta):
        raise InputError(
            f"{_diverges(point, options.eta)} No iceberg cost is then equivalent. The paper's own estimates "
            "have the same trouble, and its Figure 2 assumes a higher gamma.\nWhat can be computed:\n"
            f"  the comparison at a higher gamma: --set gamma={point.sigma + 1:g}\n"
            "  the comparison with varying quality: --set eta=X, with X above "
            f"{1 - point.gamma / (point.sigma - 1):.3g}\n"
            "  a cut that leaves some per-unit cost on every route: --set scenario=equilibrium "
            "--set domestic_share=0.5 --set reduction=0.5"
        )
    before_tariff = options.tariff_base == "before_tariff"
    tariffs = compare_tariffs(point.cost, point.gamma, point.sigma, options.eta, before_tariff)
    return {name: float(value) for name, value in tariffs._asdict().items()}


def _equilibria(scenario: Scenario, point: Parameters) -> tuple[Economy, Equilibrium, Equilibrium]:
    options, tastes = scenario.options, (point.sigma, point.gamma, scenario.options.spending_share)
    if scenario.routes:
        wage, labour, iceberg, per_unit, fixed_cost = scenario.routes
        economy = Economy(wage, labour, iceberg, per_unit, fixed_cost, *tastes)
    else:
        costs = (options.iceberg, options.per_unit or 1.0, options.domestic_share, options.fixed_cost)
        economy = identical_countries(options.markets, *costs, *tastes)
    if not economy.with_reduction(options.reduction).finite:
        at_home = "a positive per_unit on every route" if scenario.routes else "--set domestic_share=0.5"
        raise InputError(
            f"{_diverges(point)}\nKeep some per-unit cost everywhere, at home too: {at_home}, with "
            f"--set reduction=0.5. Or assume a higher gamma: --set gamma={point.sigma + 1:g}."
        )
    if not (scenario.routes or options.per_unit):
        economy = calibrated(economy, point.cost)
    return economy, solve_equilibrium(economy), solve_equilibrium(economy.with_reduction(options.reduction))


def _gains(scenario: Scenario, point: Parameters) -> dict[str, float]:
    """Means over countries, weighted by their incomes."""
    economy, before, after = _equilibria(scenario, point)
    weights = economy.wage * economy.labour / (economy.wage @ economy.labour)
    return {
        "welfare_gain": float(weights @ (after.real_income / before.real_income) - 1),
        "price_index": float(weights @ before.price_index),
        "dividend": before.dividend,
        "home_share": float(weights @ np.diag(before.trade_share)),
    }


EVALUATIONS: dict[str, Callable[[Scenario, Parameters], dict[str, float]]] = {
    "tariffs": _tariffs,
    "equilibrium": _gains,
}


def evaluate_draw(scenario: Scenario, index: int, rng: np.random.Generator) -> dict[str, float]:
    """The counterfactual at one bootstrap draw of the run."""
    return EVALUATIONS[scenario.options.scenario](scenario, scenario.draws[index])


def _estimate(name: str, value: float, draws: Draws | None, level: float) -> Estimate:
    drawn = np.empty(0) if draws is None else draws.column(name)
    estimate = normal(value, drawn, level, text.COUNTERFACTUAL_LABELS[name])
    if name != "price_index" or estimate.se is None:
        return estimate
    # With a low gamma its draws span orders of magnitude, and an interval in levels would cross zero.
    factor = math.exp(critical_value(level) * np.log(drawn).std(ddof=1))
    return replace(estimate, lower=value / factor, upper=value * factor)


def counterfactual(source: Result | None, options: CounterfactualOptions, engine: Engine) -> Findings:
    """Evaluate at the point, and at each of the run's draws for the intervals."""
    point, drawn = _parameters(source, options)
    names, routes = read_routes(options.routes) if options.routes else ([], None)
    scenario = Scenario(options, routes, drawn)
    values = EVALUATIONS[options.scenario](scenario, point)
    draws = engine.replicate("draws", evaluate_draw, scenario) if drawn and engine.replications else None
    support = source.findings.support if source else None
    basis: Basis = "model" if support is None else "sample"
    given = {name: value for name, value in point._asdict().items() if math.isfinite(value)}
    if options.scenario == "tariffs":
        exhibits = tariff_exhibits(*point, options, basis)
    else:
        exhibits = equilibrium_exhibits(names, *_equilibria(scenario, point), basis)
    return Findings(
        summary=text.counterfactual_summary(given, values, options),
        estimates={name: _estimate(name, value, draws, options.level) for name, value in values.items()},
        support=support,
        sample=given,
        exhibits=exhibits,
        draws=draws.frame if draws else None,
        conventions={"welfare": text.WELFARE[options.scenario]},
        warnings=counterfactual_warnings(source, options, point),
    )
