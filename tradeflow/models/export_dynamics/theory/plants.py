"""Plants in a steady state: their productivity, their export choices and their distribution.

Values are in units of the entry good. The whole economy then reaches a plant through one number, `profit`:
the domestic profit of a plant with z = 0. Arrays are (nodes,) unless said otherwise.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.special import ndtr

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError, InputError
from tradeflow.models.export_dynamics import kernels
from tradeflow.models.export_dynamics.theory.parameters import Parameters

GRID_MARGIN = 6.0
"""In unconditional standard deviations, beyond the centres of the distributions of plants and of sales."""
FARTHEST_MOVE = 12.0
"""In standard deviations of a shock. Smaller chances are zero, since denormal numbers slow LAPACK down."""
WIDEST_LOG_SALES = 8.0
"""The standard deviation of log sales above which the plants that make the sales are too rare for a grid."""
TOLERANCE = 1e-12
MOST_STEPS = 60


class Process(NamedTuple):
    """Productivity and death, on a grid."""

    z: Floats
    survival: Floats
    moves: Floats
    """(nodes, nodes): the chance of surviving and moving from a row's node to a column's."""
    newborn: Floats
    mass: Floats
    """The stationary mass of plants, per yearly entrant."""
    lifetime: Floats
    """The discounted years that an entrant expects to spend at each node."""

    def percentile(self, *shares: float) -> Floats:
        """The productivity below which each share of plants lies."""
        return np.interp(shares, np.cumsum(self.mass) / self.mass.sum(), self.z + (self.z[1] - self.z[0]) / 2)


class Plants(NamedTuple):
    """Tradable plants' choices and masses, per yearly entrant."""

    process: Process
    size: Floats
    """Domestic sales, relative to those of a plant with z = 0."""
    shock: Floats
    profit: float
    advantage: Floats
    """An exporter's value less a non-exporter's, before they see their export costs."""
    gain: Floats
    """What paying the export cost brings."""
    chance: Floats
    """(2, nodes): the chance that a non-exporter, and an exporter, pays it."""
    paid: Floats
    """(2, nodes): the cost that they pay on average, after tax."""
    exporters: Floats

    @property
    def option(self) -> Floats:
        """What the choice is worth to a non-exporter."""
        return self.chance[0] * self.gain - self.paid[0]


def grid(*economies: Parameters) -> Floats:
    """Nodes that cover the plants, and the sales, of all these economies."""
    low = min(min(p.entrant_mean, 0) - GRID_MARGIN * p.spread for p in economies)
    high = max(
        max(p.entrant_mean, 0) + (p.theta - 1) * p.spread**2 + GRID_MARGIN * p.spread for p in economies
    )
    for p in economies:
        if (p.theta - 1) * p.spread > WIDEST_LOG_SALES:
            raise InputError(
                f"These parameters give log sales a standard deviation of {(p.theta - 1) * p.spread:.1f}, "
                f"and at most {WIDEST_LOG_SALES:g} can be solved.\nLower theta, rho or sigma_epsilon."
            )
        if (needed := int((high - low) / p.sigma_epsilon) + 2) > p.nodes:
            raise InputError(
                f"A grid of {p.nodes} nodes is coarser than a year's shock to productivity.\n"
                f"Try --set nodes={2 * needed}."
            )
    return np.linspace(low, high, economies[0].nodes)


def survival(p: Parameters, z: Floats) -> Floats:
    """The chance of living to next year (section 4)."""
    return 1 - np.clip(p.exit_decay * np.exp(-p.exit_decay * np.exp(z)) + p.exit_floor, 0, 1)


def _bell(scores: Floats) -> Floats:
    """Normal densities at the nodes, scaled to add up to 1. On a coarse grid they beat cell probabilities."""
    density = np.exp(-0.5 * np.minimum(scores**2, FARTHEST_MOVE**2)) * (np.abs(scores) < FARTHEST_MOVE)
    return density / density.sum(axis=-1, keepdims=True)


def accumulate(step: Floats, flow: Floats, *, forward: bool) -> Floats:
    """`flow` summed over all powers of `step`: a stationary mass going forward, a present value going back.

    The transpose is factorised because it needs no pivoting, which keeps the far tails accurate.
    """
    system = -step
    system.flat[:: len(step) + 1] += 1
    factors = lu_factor(system.T, overwrite_a=True, check_finite=False)
    return lu_solve(factors, flow, trans=0 if forward else 1, check_finite=False)


def productivity_process(p: Parameters, z: Floats) -> Process:
    """Section 4's processes on the nodes `z`."""
    alive = survival(p, z)
    moves = alive[:, None] * _bell((z - p.rho * z[:, None]) / p.sigma_epsilon)
    newborn = _bell((z - p.entrant_mean) / p.spread)
    mass = accumulate(moves, newborn, forward=True)
    return Process(z, alive, moves, newborn, mass, p.beta * accumulate(p.beta * moves, newborn, forward=True))


def shock_parts(p: Parameters, process: Process, z: Floats) -> tuple[Floats, Floats]:
    """The weights and standard deviations, each (len(z), 2), of the two normals that make up kappa."""
    small = np.interp(z, process.percentile(0.01, 0.99), (1.0, 0.0))  # Eq. 44.
    weights = np.column_stack([small, 1 - small])
    deviations = np.array([p.sigma_kappa_small, p.sigma_kappa_large])
    if p.kappa_reading == "mixture":
        return weights, np.broadcast_to(deviations, weights.shape)
    single = weights @ deviations if p.kappa_reading == "deviation" else np.sqrt(weights @ deviations**2)
    return np.broadcast_to([1.0, 0.0], weights.shape), np.column_stack([single, single])


def cost_shock(p: Parameters, process: Process) -> Floats:
    """(nodes, 2, 5): for each normal, its weight over the mass that truncation leaves, its standard
    deviation, its mass below the bound, the same when tilted by exp(kappa), and its mean of exp(kappa)."""
    weights, deviations = shock_parts(p, process, process.z)
    score = -p.kappa_bound / deviations
    tail = ndtr(score)
    parts = (weights / (1 - 2 * tail), deviations, tail, ndtr(score - deviations), np.exp(deviations**2 / 2))
    return np.stack(parts, axis=-1)


def export_costs(p: Parameters) -> Floats:
    """(2,): the median costs of starting and of continuing, which are deducted from domestic profit."""
    return (1 - p.tax_domestic) * np.array([p.sunk_cost, p.continuation_cost])


def solve_plants(p: Parameters, process: Process, size: Floats) -> Plants:
    """Newton's method on eqs. 15-17 and free entry (eq. 21) together; then the distribution of eq. 26."""
    shock, costs, discounted = cost_shock(p, process), export_costs(p), p.beta * process.moves
    home, abroad = (1 - p.tax_domestic) * size, (1 - p.tax_export) * p.xi * size
    profit = p.entry_cost / (process.lifetime @ (home + abroad / 2))
    advantage = profit * abroad
    chance, paid = np.empty((2, 2, len(size)))
    for _ in range(MOST_STEPS):
        gain = profit * abroad if p.static else discounted @ advantage
        for status in (0, 1):
            kernels.choose(gain, costs[status], shock, p.kappa_bound, chance[status], paid[status])
        option = chance * gain - paid
        bellman = profit * abroad + option[1] - option[0] - advantage
        entry = p.entry_cost - process.lifetime @ (profit * home + option[0])
        error = max(
            abs(entry) / p.entry_cost, np.max(np.abs(bellman) / (np.abs(gain) + profit * size + costs[0]))
        )
        if error < TOLERANCE:
            exporters = _stationary_exporters(p, process, chance)
            return Plants(process, size, shock, float(profit), advantage, gain, chance, paid, exporters)
        # The option's derivative in the gain is the chance of taking it.
        if p.static:
            drift, slope, exposure = np.zeros_like(size), abroad, process.lifetime * chance[0]
        else:
            carried = (chance[1] - chance[0])[:, None] * discounted
            drift, slope = accumulate(carried, np.column_stack([bellman, abroad]), forward=False).T
            exposure = (process.lifetime * chance[0]) @ discounted
        step = max((entry - exposure @ drift) / (process.lifetime @ home + exposure @ slope), -profit / 2)
        profit += step
        advantage = profit * abroad if p.static else advantage + drift + step * slope
    raise ConvergenceError(
        f"Plants' values did not converge (residual {error:.1e}).\n"
        "Check the export costs and their dispersion, or try more nodes."
    )


def _stationary_exporters(p: Parameters, process: Process, chance: Floats) -> Floats:
    if p.static:
        return chance[0] * process.mass
    starters = (chance[0] * process.mass) @ process.moves
    return accumulate((chance[1] - chance[0])[:, None] * process.moves, starters, forward=True)


def values(p: Parameters, plants: Plants) -> Floats:
    """(2, nodes): the values of a non-exporter and an exporter, before they see their export costs."""
    flow = (1 - p.tax_domestic) * plants.profit * plants.size + plants.option
    outside = accumulate(p.beta * plants.process.moves, flow, forward=False)
    return np.stack([outside, outside + (0 if p.static else plants.advantage)])


def thresholds(p: Parameters, plants: Plants, kappa: Floats) -> Floats:
    """Eqs. 19-20, (2, len(kappa)): the productivity above which a plant starts, and goes on, exporting."""
    worthwhile = plants.gain > 0
    log_costs = np.log(export_costs(p))[:, None] + kappa
    if not worthwhile.any():
        return np.full_like(log_costs, np.nan)
    log_gain = np.maximum.accumulate(np.log(plants.gain[worthwhile]))
    return np.interp(log_costs, log_gain, plants.process.z[worthwhile], left=np.nan, right=np.nan)
