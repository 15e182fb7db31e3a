"""`counterfactual multiproduct`: the gains from market access, Section 5."""

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.errors import InputError, unknown
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct.options import CounterfactualOptions
from tradeflow.models.multiproduct.report import text
from tradeflow.models.multiproduct.report.counterfactual import (
    elasticity_table,
    equilibrium_tables,
    welfare_exhibits,
)
from tradeflow.models.multiproduct.report.warnings import UNBOUNDED, draw_warnings, experiment_warnings
from tradeflow.models.multiproduct.sample.world import Baseline, read_baseline, read_shocks
from tradeflow.models.multiproduct.theory.equations import PAPER
from tradeflow.models.multiproduct.theory.equilibrium import Equilibrium, Technology
from tradeflow.models.multiproduct.theory.experiments import Scenario, Shock, equilibrium_after, welfare_gains
from tradeflow.results.exhibits import Basis
from tradeflow.results.findings import Estimate, Findings
from tradeflow.results.result import Result


def paper_experiments(options: CounterfactualOptions, continents: list[str]) -> dict[str, Shock]:
    """Table 5's four columns, and the tariff cut of Section 5.3."""
    abroad = 1 - np.eye(len(continents))
    overseas = 1.0 * (np.array(continents)[:, None] != np.array(continents))
    access, delta = (
        f"Market access costs fall {options.access_cut:.0%}",
        f"Delta falls {options.delta_cut:.0%}",
    )
    return {
        "access": Shock(access, access_cost_ratio=1 - options.access_cut * abroad),
        "access_overseas": Shock(
            f"{access} between continents", access_cost_ratio=1 - options.access_cut * overseas
        ),
        "delta": Shock(delta, delta_cut=options.delta_cut * abroad),
        "delta_overseas": Shock(f"{delta} between continents", delta_cut=options.delta_cut * overseas),
        "tariffs": Shock(
            f"Iceberg costs fall {options.tariff_cut:.0%}", iceberg_ratio=1 - options.tariff_cut * abroad
        ),
    }


def gains_at_draw(scenario: Scenario, index: int, rng: np.random.Generator) -> dict[str, Floats | float]:
    """Each country's gain in percent, and their mean, at one bootstrap draw."""
    row: dict[str, Floats | float] = {}
    for name, shock in scenario.shocks.items():
        row[name] = gains = welfare_gains(
            scenario, equilibrium_after(scenario, shock, scenario.parameters[index])
        )
        row[f"welfare.{name}"] = float(gains.mean())
    return row


def _parameters(source: Result | None, options: CounterfactualOptions) -> tuple[Floats, Floats, str]:
    """Delta, alpha and theta; their draws; and where they came from."""
    given = [options.delta, options.alpha, options.theta]
    if source is None:
        if options.region is not None:
            raise InputError(
                "`region` picks a delta from a run. Name the run's folder, or use --set delta=NUMBER."
            )
        values, draws, origin = (
            np.array([PAPER.delta[0], PAPER.alpha, PAPER.theta]),
            np.empty((0, 3)),
            "the paper's Table 3",
        )
    else:
        regions = [
            name.removeprefix("delta.") for name in source.estimates.index if name.startswith("delta.")
        ]
        region = options.region or regions[0]
        if region not in regions:
            raise unknown("region", region, regions)
        names = [f"delta.{region}", "alpha", "theta"]
        values, origin = (
            source.estimates["value"][names].to_numpy(copy=True),
            f"the run, with the delta of {region}",
        )
        draws = source.draws.reindex(columns=names).to_numpy(float, copy=True)
        # The draws are centred on other simulated firms than the estimate's own. Theta's can be so skewed
        # that a shift by their mean would put nearly all of them below the estimate.
        if len(draws):
            draws += values - np.median(draws, axis=0)

    for column, value in enumerate(given):
        if value is not None:
            values[column] = draws[:, column] = value
    if None not in given:
        return values, draws[:0], "the options"
    return values, draws, origin + (", but for those given as options" if given != [None] * 3 else "")


def _ends(draws: Floats, level: float) -> Floats:
    """Percentiles that are order statistics, so that infinite draws leave the other end be."""
    return np.quantile(draws, [(1 - level) / 2, (1 + level) / 2], axis=0, method="inverted_cdf")


def _estimate(gains: Floats, draws: Floats, level: float, label: str) -> Estimate:
    if len(draws) < 2:
        return Estimate(float(gains.mean()), label=label)
    se = float(draws.std(ddof=1)) if np.isfinite(draws).all() else None
    lower, upper = map(float, _ends(draws, level))
    return Estimate(float(gains.mean()), se, lower, upper, label=label)


def _experiments(options: CounterfactualOptions, baseline: Baseline) -> dict[str, Shock]:
    if options.shocks:
        return {"shock": Shock("The given shock occurs", **read_shocks(options.shocks, baseline.countries))}
    return paper_experiments(options, baseline.continents)


def _equilibria(scenario: Scenario, values: Floats) -> dict[str, Equilibrium]:
    """Of the experiments that have one."""
    solved = {name: equilibrium_after(scenario, shock, values) for name, shock in scenario.shocks.items()}
    if not any(solved.values()):
        raise InputError(f"The shock has no equilibrium: {UNBOUNDED}.\nTry a smaller change in delta.")
    return {name: equilibrium for name, equilibrium in solved.items() if equilibrium}


def _solve_at_draws(scenario: Scenario, engine: Engine) -> Draws:
    """Empty without a run's draws. Theta is kept at 1 or above, as Assumption 2 asks."""
    if not (engine.replications and len(scenario.parameters)):
        return Draws([], {}, 0)
    parameters = np.maximum(scenario.parameters, (-np.inf, -np.inf, 1))
    return engine.replicate("equilibria", gains_at_draw, scenario._replace(parameters=parameters))


def counterfactual(source: Result | None, options: CounterfactualOptions, engine: Engine) -> Findings:
    """The paper's experiments or the user's own shock, at the estimate and at each of the run's draws."""
    values, drawn, origin = _parameters(source, options)
    baseline = read_baseline(options, Technology(options.trade_elasticity, values[2], options.beta))
    shocks, spending = _experiments(options, baseline), options.welfare == "real-spending"
    scenario = Scenario(baseline.world, shocks, options.trade_elasticity, options.beta, spending, drawn)
    found = _equilibria(scenario, values)
    scenario = scenario._replace(shocks={name: shocks[name] for name in found})
    gains = {name: welfare_gains(scenario, equilibrium) for name, equilibrium in found.items()}
    draws = _solve_at_draws(scenario, engine)

    ends = {name: _ends(draws.matrix(name), options.level) for name in found if draws.have_spread}
    basis: Basis = "model" if source is None else "sample"
    return Findings(
        summary=text.counterfactual_summary(scenario, gains),
        estimates={
            f"welfare.{name}": _estimate(
                gain, draws.column(f"welfare.{name}"), options.level, f"{shocks[name].label}: mean gain, %"
            )
            for name, gain in gains.items()
        },
        support=None if source is None else source.findings.support,
        sample={"countries": len(baseline.countries)} | ({"year": baseline.year} if baseline.year else {}),
        exhibits=[
            *welfare_exhibits(baseline, scenario, gains, ends, basis),
            elasticity_table(scenario, values, gains, basis),
            *equilibrium_tables(baseline, scenario, values, found, basis),
        ],
        draws=draws.frame if draws.requested else None,
        conventions=text.counterfactual_conventions(baseline, values, origin, draws.have_spread),
        warnings=[
            *baseline.warnings,
            *experiment_warnings(shocks, scenario.shocks, values),
            *draw_warnings(scenario.shocks, drawn[: engine.replications, 2], draws),
            *(f"From the estimate: {warning}" for warning in (source.warnings if source else ())),
        ],
    )
