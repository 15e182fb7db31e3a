"""The counterfactuals: which tariff raises more at equal welfare, and the gains from lower per-unit costs."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.errors import InputError
from tradeflow.formats.table import read_table
from tradeflow.inference.intervals import critical_value, normal
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.per_unit import theory_exhibits
from tradeflow.models.per_unit.equilibrium import (
    Economy,
    Equilibrium,
    calibrated,
    identical_countries,
    solve_equilibrium,
)
from tradeflow.models.per_unit.options import CounterfactualOptions
from tradeflow.models.per_unit.theory import cost_from_share
from tradeflow.models.per_unit.welfare import (
    compare_tariffs,
    has_iceberg_equilibrium,
    share_that_would_not_sell,
)
from tradeflow.results.exhibits import Basis
from tradeflow.results.findings import Estimate, Findings
from tradeflow.results.result import Result

LABELS = {
    "iceberg_equivalent": "Iceberg cost tau with the same welfare",
    "revenue_ratio": "Its revenue over the per-unit tariff's",
    "welfare_gain": "Proportional rise in real income",
    "price_index": "Price index, before the cut",
    "dividend": "Dividend per share, before the cut",
    "home_share": "Share of spending on home goods, before the cut",
}
NEGLIGIBLE_SHARE = 1e-4
ROUTE_NUMBERS = {"wage": 0, "labour": 0, "iceberg": 1, "per_unit": 0, "fixed_cost": 0}
"""The columns of `routes` and their lower bounds, which only the two variable costs may attain."""


class Parameters(NamedTuple):
    sigma: float
    gamma: float
    cost: float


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


def _read_routes(path: Path) -> tuple[list[str], tuple[np.ndarray, ...]]:
    table = read_table(path, text=("origin", "destination"), numbers=tuple(ROUTE_NUMBERS))
    names = sorted({*table["origin"], *table["destination"]})
    counts = (
        table.groupby(["origin", "destination"])
        .size()
        .reindex(pd.MultiIndex.from_product([names] * 2), fill_value=0)
    )
    if len(names) < 2:
        raise InputError(f"{path} has fewer than two countries. Give a row for each origin and destination.")
    for (origin, destination), count in counts[counts != 1].items():
        raise InputError(
            f"{path} has {count} rows from {origin} to {destination}.\n"
            "Give exactly one for each pair of countries, and for each country with itself."
        )
    table = table.sort_values(["origin", "destination"])
    for name, least in ROUTE_NUMBERS.items():
        attained = name in ("iceberg", "per_unit")
        valid = np.isfinite(table[name]) & (table[name] >= least if attained else table[name] > least)
        for _, row in table[~valid].iterrows():
            raise InputError(
                f"In {path}, {name} is {row[name]:g} from {row['origin']} to {row['destination']}.\n"
                f"Give a number {'of at least' if attained else 'above'} {least}."
            )
    wage, labour, *costs = (table[name].to_numpy().reshape(len(names), -1) for name in ROUTE_NUMBERS)
    for row in np.flatnonzero(np.ptp(wage, axis=1) + np.ptp(labour, axis=1)):
        raise InputError(
            f"In {path}, the rows of origin {names[row]} differ in wage or labour. Make them equal."
        )
    return names, (wage[:, 0], labour[:, 0], *costs)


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


def _warnings(source: Result | None, options: CounterfactualOptions, point: Parameters) -> list[str]:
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


def _estimate(name: str, value: float, draws: Draws | None, level: float) -> Estimate:
    drawn = np.empty(0) if draws is None else draws.column(name)
    estimate = normal(value, drawn, level, LABELS[name])
    if name != "price_index" or estimate.se is None:
        return estimate
    # With a low gamma its draws span orders of magnitude, and an interval in levels would cross zero.
    factor = math.exp(critical_value(level) * np.log(drawn).std(ddof=1))
    return replace(estimate, lower=value / factor, upper=value * factor)


def counterfactual(source: Result | None, options: CounterfactualOptions, engine: Engine) -> Findings:
    """Evaluate at the point, and at each of the run's draws for the intervals."""
    point, drawn = _parameters(source, options)
    names, routes = _read_routes(options.routes) if options.routes else ([], None)
    scenario = Scenario(options, routes, drawn)
    values = EVALUATIONS[options.scenario](scenario, point)
    draws = engine.replicate("draws", evaluate_draw, scenario) if drawn and engine.replications else None
    support = source.findings.support if source else None
    basis: Basis = "model" if support is None else "sample"
    given = {name: value for name, value in point._asdict().items() if math.isfinite(value)}
    stated = ", ".join(f"{name} = {value:.3g}" for name, value in given.items())
    if options.scenario == "tariffs":
        summary = (
            f"With {stated}, the per-unit tariff costs consumers as much as an iceberg cost of "
            f"{values['iceberg_equivalent']:.3f}. As an ad valorem tariff, that would raise "
            f"{values['revenue_ratio']:.2f} times the revenue."
        )
        exhibits = theory_exhibits.tariff_exhibits(*point, options, basis)
        conventions = {
            "welfare": "equal price indices, with profits held constant as in the paper's footnote 24"
        }
    else:
        summary = (
            f"With {stated}, removing {options.reduction:.0%} of the per-unit costs between countries "
            f"changes real income by {values['welfare_gain']:+.2%} on average."
        )
        exhibits = theory_exhibits.equilibrium_exhibits(names, *_equilibria(scenario, point), basis)
        conventions = {"welfare": "wages plus dividends, over the price index raised to the spending share"}
    return Findings(
        summary=summary,
        estimates={name: _estimate(name, value, draws, options.level) for name, value in values.items()},
        support=support,
        sample=given,
        exhibits=exhibits,
        draws=draws.frame if draws else None,
        conventions=conventions,
        warnings=_warnings(source, options, point),
    )
