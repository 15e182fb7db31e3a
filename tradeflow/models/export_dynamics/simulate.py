"""A census of tradable plants and their customs records, drawn one plant at a time from the model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.models.export_dynamics.fit.criterion import BOUNDS
from tradeflow.models.export_dynamics.options import SimulationOptions
from tradeflow.models.export_dynamics.theory.accounting import Margins
from tradeflow.models.export_dynamics.theory.measures import (
    HEADLINES,
    changes,
    employment,
    mean_employment,
    moments,
)
from tradeflow.models.export_dynamics.theory.paper import BASE_YEAR, FINAL_YEAR
from tradeflow.models.export_dynamics.theory.plants import export_costs, shock_parts, survival
from tradeflow.models.export_dynamics.theory.steady_state import SteadyState, before_and_after
from tradeflow.models.interface import Simulation

WAGE = 25_000.0
"""A worker's yearly pay in the base year, which only sets the units of sales."""


class Cohort(NamedTuple):
    """The plants that are alive in a year."""

    firm: Ints
    z: Floats
    exports: Bools


def _size(state: SteadyState, z: Floats) -> Floats:
    nodes, slope = state.plants.process.z, state.parameters.theta - 1
    return np.exp(slope * z + np.interp(z, nodes, np.log(state.plants.size) - slope * nodes))


def _pays(state: SteadyState, z: Floats, exports: Bools, rng: np.random.Generator) -> Bools:
    """Draw each plant's export cost, and see whether the gain covers it."""
    p, plants = state.parameters, state.plants
    weights, deviations = shock_parts(p, plants.process, z)
    deviation = np.where(rng.random(len(z)) < weights[:, 0], deviations[:, 0], deviations[:, 1])
    tail = ndtr(-p.kappa_bound / deviation)
    kappa = deviation * ndtri(rng.uniform(tail, 1 - tail))
    gain = np.interp(z, plants.process.z, plants.gain / plants.size) * _size(state, z)
    return export_costs(p)[exports.astype(int)] * np.exp(kappa) < gain


def _stationary(state: SteadyState, firms: int, first_code: int, rng: np.random.Generator) -> Cohort:
    process = state.plants.process
    node = rng.choice(len(process.z), firms, p=process.mass / process.mass.sum())
    z = process.z[node] + (process.z[1] - process.z[0]) * rng.uniform(-0.5, 0.5, firms)
    share = np.interp(z, process.z, state.plants.exporters / np.maximum(process.mass, 1e-300))
    return Cohort(first_code + np.arange(firms), z, rng.random(firms) < share)


def _next_year(
    state: SteadyState, now: Cohort, firms: int, first_code: int, rng: np.random.Generator
) -> Cohort:
    p = state.parameters
    paid = _pays(state, now.z, now.exports, rng)
    alive = rng.random(len(now.z)) < survival(p, now.z)
    born = rng.poisson(firms / state.plants.process.mass.sum())
    z = np.append(
        rng.normal(p.rho * now.z[alive], p.sigma_epsilon), rng.normal(p.entrant_mean, p.spread, born)
    )
    exports = np.append(paid[alive], np.zeros(born, bool))
    if p.static:
        exports = _pays(state, z, exports, rng)
    return Cohort(np.append(now.firm[alive], first_code + np.arange(born)), z, exports)


def _census(state: SteadyState, base: SteadyState, cohort: Cohort, year: int) -> pd.DataFrame:
    p, plants = state.parameters, state.plants
    workers = employment(p, plants, state.alphas, mean_employment(state, base))[0]
    money = (
        WAGE
        * base.parameters.mean_employment
        * base.masses[0]
        / base.markets.tradable_labour
        / base.markets.wage
    )
    size, scale = _size(state, cohort.z), 1 + p.xi * cohort.exports
    domestic = money * p.theta * plants.profit * state.markets.entry_price * size
    return pd.DataFrame(
        {
            "firm": cohort.firm,
            "year": year,
            "total_sales": domestic * scale,
            "employment": np.interp(cohort.z, plants.process.z, workers / plants.size) * size * scale,
            "value": domestic * p.xi * cohort.exports,
        }
    )


def simulate(options: SimulationOptions, rng: np.random.Generator) -> Simulation:
    """Some years of the first steady state, and one census of the second, whose plants are all new."""
    p = options.parameters().changed(iceberg=options.iceberg_before)
    before, after = before_and_after(p, options.experiment(options.iceberg_after))
    cohort, codes, years = _stationary(before, options.firms, 0, rng), options.firms, []
    for year in range(BASE_YEAR, BASE_YEAR + options.years):
        if year > BASE_YEAR:
            cohort = _next_year(before, cohort, options.firms, codes, rng)
            codes = max(codes, int(cohort.firm.max()) + 1)
        years.append(_census(before, before, cohort, year))
    # Within five years of the others, its new plants would pass for the death of all the old ones.
    final_year = max(FINAL_YEAR, BASE_YEAR + options.years + 5)
    years.append(_census(after, before, _stationary(after, options.firms, codes, rng), final_year))
    census = pd.concat(years, ignore_index=True)
    census["firm"] = pd.Series([f"P{code:08d}" for code in range(codes + options.firms)]).array.take(
        census["firm"]
    )
    if options.nonresponse:
        silent = (census["employment"] < p.large) & (rng.random(len(census)) < options.nonresponse)
        census = census.assign(responded=(~silent).astype(int), value=census["value"] * ~silent)
    records = census.loc[census["value"] > 0, ["firm", "year", "value"]].reset_index(drop=True)
    records.insert(1, "destination", "CAN")

    growth, levels = changes(before, after), moments(before)
    calibrated = [
        name for name in BOUNDS if name != "zeta" and not (p.static and name == "continuation_cost")
    ]
    held = options.given().keys() - {*calibrated, "continuation_cost", "mean_employment", "nodes"}
    held -= {"firms", "years", "nonresponse", "iceberg_before", "iceberg_after"}
    return Simulation(
        records=records,
        attributes=census.drop(columns="value"),
        truth={name: growth[name] for name in HEADLINES}
        | {f"observed_{name}": growth[name] for name in Margins._fields}
        | {"iceberg_before": options.iceberg_before, "iceberg_after": options.iceberg_after}
        | {name: getattr(p, name) for name in calibrated},
        # A census of tradable plants cannot show the rest of the economy, so those targets are given.
        options={name: value for name, value in options.given().items() if name in held}
        | {name: float(levels[name]) for name in ("tradable_share", "labour_share", "plants")}
        | ({"kappa_bound": p.kappa_bound} if options.sigma_kappa_large else {}),
    )
