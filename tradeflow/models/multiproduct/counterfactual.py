"""`counterfactual multiproduct`: the gains from market access, Section 5."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError, InputError, unknown
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct.equilibrium import (
    Equilibrium,
    Technology,
    World,
    calibrate,
    solve_equilibrium,
)
from tradeflow.models.multiproduct.options import CounterfactualOptions
from tradeflow.models.multiproduct.theory import PAPER, access_shift
from tradeflow.models.multiproduct.world import Baseline, read_baseline, read_shocks
from tradeflow.results.exhibits import Basis, Exhibit, Figure, Plot, Series, Table
from tradeflow.results.findings import Estimate, Findings
from tradeflow.results.result import Result

OTHER_TRADE_ELASTICITY = 4.41
"""Section 5.3's alternative, from Simonovska and Waugh."""
SECTION = "Welfare"


class Shock(NamedTuple):
    """One experiment. Each change is a matrix, or a number for every pair."""

    label: str
    access_cost_ratio: Floats | float = 1.0
    delta_ratio: Floats | float = 1.0
    iceberg_ratio: Floats | float = 1.0
    log_partial_effect: Floats | float = 0.0
    delta_cut: Floats | float = 0.0
    """As a share of delta's size, so that costs fall whatever its sign."""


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


class Scenario(NamedTuple):
    """What the equilibria share. `parameters` are rows of delta, alpha and theta."""

    world: World
    shocks: dict[str, Shock]
    trade_elasticity: float
    beta: float
    real_spending: bool
    parameters: Floats


def _new_delta(shock: Shock, delta: float) -> Floats:
    return np.asarray(delta * shock.delta_ratio - shock.delta_cut * abs(delta))


def equilibrium_after(scenario: Scenario, shock: Shock, parameters: Floats) -> Equilibrium | None:
    """None where the shock makes trade infinite, as Assumption 3 fails."""
    delta, alpha, theta = parameters
    shift = access_shift(np.asarray(shock.access_cost_ratio), _new_delta(shock, delta), delta, alpha, theta)
    shift = shift * shock.iceberg_ratio**-scenario.trade_elasticity * np.exp(shock.log_partial_effect)
    if not np.isfinite(shift).all():
        return None
    return solve_equilibrium(
        scenario.world, Technology(scenario.trade_elasticity, theta, scenario.beta), shift
    )


def _gains(scenario: Scenario, found: Equilibrium | None) -> Floats:
    if found is None:
        return np.full(len(scenario.world.flows), np.inf)
    return 100 * ((found.real_spending if scenario.real_spending else found.real_wage) - 1)


def gains_at_draw(scenario: Scenario, index: int, rng: np.random.Generator) -> dict[str, Floats | float]:
    """Each country's gain in percent, and their mean, at one bootstrap draw."""
    row: dict[str, Floats | float] = {}
    for name, shock in scenario.shocks.items():
        row[name] = gains = _gains(scenario, equilibrium_after(scenario, shock, scenario.parameters[index]))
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


def _assumption_warnings(shocks: dict[str, Shock], values: Floats) -> list[str]:
    delta, alpha, theta = values
    warnings = []
    for shock in shocks.values():
        lowest = float(_new_delta(shock, delta).min())
        if lowest < delta and lowest + alpha <= 0:
            warnings.append(
                f"At delta = {lowest:.2f}, Assumption 1 fails: firms would add products without end, and the "
                "gains from the fall in delta are an extrapolation of the formula for trade."
            )
        elif lowest < delta and theta * (lowest + alpha) <= 1:
            warnings.append(
                f"At delta = {lowest:.2f}, Assumption 4 fails: mean scope is infinite, though trade "
                "and welfare "
                "are finite. The paper's own experiment has this property."
            )
    return list(dict.fromkeys(warnings))


def counterfactual(source: Result | None, options: CounterfactualOptions, engine: Engine) -> Findings:
    """The paper's experiments, or the user's own shock."""
    values, parameter_draws, origin = _parameters(source, options)
    baseline = read_baseline(options, Technology(options.trade_elasticity, values[2], options.beta))
    shocks = paper_experiments(options, baseline.continents)
    if options.shocks:
        shocks = {"shock": Shock("The given shock occurs", **read_shocks(options.shocks, baseline.countries))}
    spending = options.welfare == "real-spending"
    scenario = Scenario(
        baseline.world, shocks, options.trade_elasticity, options.beta, spending, parameter_draws
    )
    solved = {name: equilibrium_after(scenario, shock, values) for name, shock in shocks.items()}
    found = {name: equilibrium for name, equilibrium in solved.items() if equilibrium is not None}
    unbounded = (
        "trade is infinite before or after it, as theta (delta + alpha) - delta is not above 1 (Assumption 3)"
    )
    if not found:
        raise InputError(f"The shock has no equilibrium: {unbounded}.\nTry a smaller change in delta.")
    warnings = [f"{shocks[name].label}: left out, since {unbounded}." for name in shocks if name not in found]
    scenario = scenario._replace(shocks={name: shocks[name] for name in found})
    warnings += _assumption_warnings(scenario.shocks, values)
    if below := int((parameter_draws[: engine.replications, 2] < 1).sum()):
        warnings.append(
            f"In {below} draws theta falls below 1 once they are centred on the estimate. It is taken as 1."
        )
    parameter_draws[:, 2] = np.maximum(parameter_draws[:, 2], 1)

    gains = {name: _gains(scenario, equilibrium) for name, equilibrium in found.items()}
    draws = (
        engine.replicate("equilibria", gains_at_draw, scenario)
        if engine.replications and len(parameter_draws)
        else None
    )
    if draws and draws.failures:
        warnings.append(
            f"There is no equilibrium at {len(draws.failures)} of {draws.requested} draws. Those tend to be "
            "the ones with the largest shocks, so the intervals may be too short."
        )
    estimates, ends = {}, {}
    for name, shock in scenario.shocks.items():
        means = draws.column(f"welfare.{name}") if draws else np.empty(0)
        estimates[f"welfare.{name}"] = _estimate(
            gains[name], means, options.level, f"{shock.label}: mean gain, %"
        )
        if draws and draws.completed > 1:
            ends[name] = _ends(draws.matrix(name), options.level)
        if infinite := int(np.isinf(means).sum()):
            warnings.append(
                f"{shock.label}: in {infinite} of {len(means)} draws {unbounded}. They count as "
                "infinite gains."
            )

    basis: Basis = "model" if source is None else "sample"
    means_in_words = "; ".join(
        f"{gain.mean():+.2f}% if {shocks[name].label.lower()}" for name, gain in gains.items()
    )
    return Findings(
        summary=f"On average over {len(baseline.countries)} countries, "
        f"{'real spending' if spending else 'the real wage'} changes by {means_in_words}.",
        estimates=estimates,
        support=None if source is None else source.findings.support,
        sample={"countries": len(baseline.countries)} | ({"year": baseline.year} if baseline.year else {}),
        exhibits=[
            *_welfare_exhibits(baseline, scenario, gains, ends, basis),
            _by_elasticity(scenario, values, gains, basis),
            *_equilibrium_tables(baseline, scenario, values, found, basis),
        ],
        draws=draws.frame if draws else None,
        conventions={
            "parameters": f"delta = {values[0]:.4g}, alpha = {values[1]:.4g} and theta = {values[2]:.4g}, "
            f"from {origin}",
            "economy": "the flows are all of it"
            if baseline.world.gdp is None
            else "a traded and a non-traded sector",
            "numeraire": "world labour income; deficits are fixed in it",
            "intervals": "percentiles over the run's draws, with their medians moved to its estimates"
            if ends
            else "none without a run's draws",
        },
        warnings=[
            *baseline.warnings,
            *warnings,
            *(f"From the estimate: {w}" for w in (source.warnings if source else ())),
        ],
    )


def _welfare_exhibits(
    baseline: Baseline, scenario: Scenario, gains: dict[str, Floats], ends: dict[str, Floats], basis: Basis
) -> list[Exhibit]:
    key = " ".join(
        f"{name.replace('_', ' ').capitalize()}: {shock.label.lower()}."
        for name, shock in scenario.shocks.items()
    )
    table = pd.DataFrame({"country": baseline.countries, **gains})
    formats = dict.fromkeys([*gains, "gain", "lower", "upper"], ".3f")
    exhibits: list[Exhibit] = [
        Table(
            "welfare",
            "Change in welfare, percent",
            table,
            basis=basis,
            section=SECTION,
            formats=formats,
            note=f"The paper's Table 5. {key}",
        )
    ]
    long = {
        name: pd.DataFrame({"experiment": name, "country": baseline.countries, "gain": gain}).assign(
            **dict(zip(("lower", "upper"), ends.get(name, (gain, gain)), strict=True))
        )
        for name, gain in gains.items()
    }
    shown = "delta" if "delta" in gains else next(iter(gains))
    largest = (
        long[shown]
        .iloc[np.argsort(-baseline.world.flows.sum(axis=1), kind="stable")[:25]]
        .sort_values("gain", ascending=False)
    )
    ranges = largest.rename(columns={"country": "y", "gain": "x"})[["y", "x", "lower", "upper"]]
    plot = Plot([Series("ranges", ranges, basis=basis)], x_label="Change in welfare, percent", x_lines=[0])
    exhibits.append(
        Figure("welfare", f"{scenario.shocks[shown].label}: the largest economies", [plot], section=SECTION)
    )
    if ends:
        frame = pd.concat(long.values(), ignore_index=True)
        exhibits.append(
            Table(
                "welfare_intervals",
                "Intervals for the change in welfare, percent",
                frame,
                basis=basis,
                section=SECTION,
                keys=2,
                formats=formats,
            )
        )
    return exhibits


def _by_elasticity(scenario: Scenario, values: Floats, gains: dict[str, Floats], basis: Basis) -> Table:
    other = scenario._replace(trade_elasticity=OTHER_TRADE_ELASTICITY)
    rows = [
        {"trade_elasticity": scenario.trade_elasticity} | {name: gain.mean() for name, gain in gains.items()}
    ]
    note = "Theta-tilde is held fixed, so sigma moves with the trade elasticity."
    if scenario.trade_elasticity != OTHER_TRADE_ELASTICITY:
        try:
            means = {
                name: _gains(other, equilibrium_after(other, shock, values)).mean()
                for name, shock in other.shocks.items()
            }
            rows.append({"trade_elasticity": OTHER_TRADE_ELASTICITY} | means)
        except ConvergenceError:
            note += f" No equilibrium was found at {OTHER_TRADE_ELASTICITY}."
    formats = dict.fromkeys(gains, ".3f") | {"trade_elasticity": ".2f"}
    return Table(
        "elasticities",
        "Mean change in welfare by trade elasticity, percent",
        pd.DataFrame(rows),
        basis=basis,
        section=SECTION,
        note=note,
        formats=formats,
    )


def _equilibrium_tables(
    baseline: Baseline, scenario: Scenario, values: Floats, found: dict[str, Equilibrium], basis: Basis
) -> list[Table]:
    base = calibrate(scenario.world, Technology(scenario.trade_elasticity, values[2], scenario.beta))
    countries, old = baseline.countries, scenario.world.flows
    accounts = {
        "output": base.output,
        "domestic_share": old.diagonal() / base.absorption,
        "gamma": base.gamma,
    }
    changes = [
        pd.DataFrame(
            {
                "experiment": name,
                "country": countries,
                **dict(zip(Equilibrium._fields[:4], new[:4], strict=True)),
            }
        )
        for name, new in found.items()
    ]
    pairs = {"exporter": np.repeat(countries, len(countries)), "importer": np.tile(countries, len(countries))}
    flows = pd.DataFrame(
        pairs | {"baseline": old.ravel()} | {name: new.flows.ravel() for name, new in found.items()}
    )
    tables = [
        (
            "baseline",
            "The baseline",
            pd.DataFrame({"country": countries, "continent": baseline.continents, **accounts}),
        ),
        ("equilibrium", "Ratios of new to old", pd.concat(changes, ignore_index=True)),
        ("flows", "Flows before and after", flows),
    ]
    formats = dict.fromkeys(Equilibrium._fields[:4], ".5f") | {"output": ",.0f"}
    return [
        Table(name, title, frame, basis=basis, section="Equilibrium", keys=2, formats=formats)
        for name, title, frame in tables
    ]
