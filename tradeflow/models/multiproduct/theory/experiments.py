"""The experiments of section 5: a shock to trade costs, and the gains in the equilibrium after it."""

from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.models.multiproduct.theory.equations import access_shift
from tradeflow.models.multiproduct.theory.equilibrium import Equilibrium, Technology, World, solve_equilibrium


class Shock(NamedTuple):
    """One experiment. Each change is a matrix, or a number for every pair."""

    label: str
    access_cost_ratio: Floats | float = 1.0
    delta_ratio: Floats | float = 1.0
    iceberg_ratio: Floats | float = 1.0
    log_partial_effect: Floats | float = 0.0
    delta_cut: Floats | float = 0.0
    """As a share of delta's size, so that costs fall whatever its sign."""


class Scenario(NamedTuple):
    """What the equilibria share. `parameters` are rows of delta, alpha and theta."""

    world: World
    shocks: dict[str, Shock]
    trade_elasticity: float
    beta: float
    real_spending: bool
    parameters: Floats


def delta_after(shock: Shock, delta: float) -> Floats:
    """Delta once the shock has occurred."""
    return np.asarray(delta * shock.delta_ratio - shock.delta_cut * abs(delta))


def equilibrium_after(scenario: Scenario, shock: Shock, parameters: Floats) -> Equilibrium | None:
    """None where the shock makes trade infinite, as Assumption 3 fails."""
    delta, alpha, theta = parameters
    shift = access_shift(np.asarray(shock.access_cost_ratio), delta_after(shock, delta), delta, alpha, theta)
    shift = shift * shock.iceberg_ratio**-scenario.trade_elasticity * np.exp(shock.log_partial_effect)
    if not np.isfinite(shift).all():
        return None
    return solve_equilibrium(
        scenario.world, Technology(scenario.trade_elasticity, theta, scenario.beta), shift
    )


def welfare_gains(scenario: Scenario, found: Equilibrium | None) -> Floats:
    """Each country's, in percent."""
    if found is None:
        return np.full(len(scenario.world.flows), np.inf)
    return 100 * ((found.real_spending if scenario.real_spending else found.real_wage) - 1)
