"""The steady state: plants first, then the three aggregates that clear the markets."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import root

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError
from tradeflow.models.export_dynamics.theory import equations
from tradeflow.models.export_dynamics.theory.parameters import Experiment, Parameters
from tradeflow.models.export_dynamics.theory.plants import Plants, grid, productivity_process, solve_plants

TOLERANCE = 1e-10
MOST_PASSES = 50
FIRST_GUESS = (-1.75, -3.0, -3.0)
"""The logs of the rental rate over the wage and of entry in the two sectors, near the paper's economy."""


class SteadyState(NamedTuple):
    """An equilibrium in which nothing changes but the plants themselves."""

    parameters: Parameters
    plants: Plants
    alphas: Floats
    entrants: Floats
    """(2,): in tradables and non-tradables."""
    supply: equations.Supply
    markets: equations.Markets

    @property
    def consumption(self) -> float:
        """Final goods less investment and those used for entry and exporting."""
        p, markets = self.parameters, self.markets
        return float(markets.output - p.delta * markets.capital - p.zeta * markets.fixed_spending)

    @property
    def masses(self) -> Floats:
        """(2,): of tradable and non-tradable plants."""
        return self.entrants * self.plants.process.mass.sum()


def rental_rate(p: Parameters) -> float:
    """The Euler equation at rest."""
    return 1 / p.beta - 1 + p.delta


def export_spending(p: Parameters, plants: Plants) -> float:
    """The entry goods that go on export costs, per yearly entrant."""
    outside = plants.process.mass - plants.exporters
    return float(plants.paid[0] @ outside + plants.paid[1] @ plants.exporters) / (1 - p.tax_domestic)


def nontradable_profit(p: Parameters, plants: Plants) -> float:
    """Eq. 22: the profit at z = 0, in entry goods, at which a non-tradable entrant breaks even."""
    process = plants.process
    return p.entry_cost / (1 - p.tax_domestic) / float(process.lifetime @ np.exp((p.theta - 1) * process.z))


def supply_per_entrant(p: Parameters, plants: Plants, alphas: Floats) -> equations.Supply:
    """The supply side if one plant a year enters each sector; `entry_goods` are for exporting alone."""
    process = plants.process
    sales = plants.size * (process.mass + p.xi * plants.exporters)
    alpha = float(alphas @ sales / sales.sum())
    return equations.Supply(
        rent_to_wage=np.nan,
        profit=plants.profit,
        tradable=sales.sum(),
        nontradable=np.exp((p.theta - 1) * process.z) @ process.mass,
        alpha_tradable=alpha,
        alpha_nontradable=equations.nontradable_alpha(p, alpha),
        entry_goods=export_spending(p, plants),
    )


class _Aggregation:
    """Markets as a function of three logs: the rental rate over the wage, and entry in the two sectors."""

    def __init__(self, p: Parameters, plants: Plants, alphas: Floats) -> None:
        self.p, self.unit = p, supply_per_entrant(p, plants, alphas)
        self.break_even = nontradable_profit(p, plants)

    def supply(self, unknowns: Floats) -> equations.Supply:
        unit, (tradable, nontradable) = self.unit, np.exp(unknowns[1:])
        return unit._replace(
            rent_to_wage=unknowns[0],
            tradable=tradable * unit.tradable,
            nontradable=nontradable * unit.nontradable,
            entry_goods=self.p.entry_cost * (tradable + nontradable) + tradable * unit.entry_goods,
        )

    def gaps(self, unknowns: Floats) -> Floats:
        found = equations.markets(self.p, self.supply(unknowns))
        return np.log(
            [found.rent / rental_rate(self.p), found.nontradable_profit / self.break_even, found.labour]
        )


def is_stable(state: SteadyState) -> bool:
    """Whether entry lowers profit, so that the economy can return to this steady state.

    With strongly increasing returns it need not, and the equations' Jacobian then changes its sign.
    """
    gaps = _Aggregation(state.parameters, state.plants, state.alphas).gaps
    at = np.array([state.supply.rent_to_wage, *np.log(state.entrants)])
    return bool(np.linalg.det([gaps(at + step) - gaps(at - step) for step in 1e-5 * np.eye(3)]) > 0)


def clear_markets(p: Parameters, plants: Plants, alphas: Floats, guess: Floats | None = None) -> SteadyState:
    """The wage and the entry at which the Euler equation holds, non-tradables break even and all work."""
    economy = _Aggregation(p, plants, alphas)
    start = np.array(FIRST_GUESS) if guess is None else guess
    with np.errstate(all="ignore"):
        solution = root(economy.gaps, start, method="hybr", tol=1e-13)
        if not np.abs(solution.fun).max() < TOLERANCE:
            solution = root(economy.gaps, start, method="lm", tol=1e-14)
    if not np.abs(solution.fun).max() < TOLERANCE:
        raise ConvergenceError(
            f"No steady state clears the markets (residual {np.abs(solution.fun).max():.1e}). Variety and "
            "materials can make returns increase without bound.\nTry a higher theta, or a lower alpha_x, "
            "zeta or gamma."
        )
    cleared = economy.supply(solution.x)
    return SteadyState(p, plants, alphas, np.exp(solution.x[1:]), cleared, equations.markets(p, cleared))


def steady_state(p: Parameters, z: Floats | None = None) -> SteadyState:
    """Solve the economy `p`, on the nodes `z` or on its own."""
    process = productivity_process(p, grid(p) if z is None else z)
    alphas, guess = equations.capital_shares(p, process), np.array(FIRST_GUESS)
    # Plants' relative sizes depend on factor prices only where their capital shares differ.
    for _ in range(MOST_PASSES):
        plants = solve_plants(p, process, equations.relative_size(p, process.z, alphas, guess[0]))
        state = clear_markets(p, plants, alphas, guess)
        moved = abs(state.supply.rent_to_wage - guess[0])
        if p.capital_tilt is None or moved < TOLERANCE:
            return state
        guess = np.array([state.supply.rent_to_wage, *np.log(state.entrants)])
    raise ConvergenceError(
        f"Factor prices and plants' sizes did not settle (residual {moved:.1e}).\n"
        "Bring capital_small and capital_large nearer to zero."
    )


def before_and_after(p: Parameters, experiment: Experiment) -> tuple[SteadyState, SteadyState]:
    """An experiment's two steady states, on one grid."""
    first, second = experiment.before(p), experiment.after(p)
    z = grid(first, second)
    return steady_state(first, z), steady_state(second, z)


def aggregates(state: SteadyState) -> dict[str, float]:
    """Prices, and the aggregates of eqs. 23-25 and 29-39."""
    p, markets, plants = state.parameters, state.markets, state.plants
    exporters = state.entrants[0] * plants.exporters
    exports = markets.tradable_sales * p.xi * (plants.size @ exporters) / state.supply.tradable
    on_exporting = markets.entry_price * state.entrants[0] * export_spending(p, plants)
    on_entry = markets.fixed_spending - on_exporting
    figures = {
        "consumption": state.consumption,
        "investment": p.delta * markets.capital,
        "capital": markets.capital,
        "gdp": markets.output,
        "exports": exports,
        "trade_to_gdp": exports / markets.output,
        "profits": (markets.tradable_sales + markets.nontradable_sales) / p.theta - markets.fixed_spending,
        "wage": markets.wage,
        "rental_rate": markets.rent,
        "tradable_price": markets.tradable_price,
        "nontradable_price": markets.nontradable_price,
        "entry_good_price": markets.entry_price,
        "tradable_labour": markets.tradable_labour,
        "nontradable_labour": markets.nontradable_labour,
        "labour_for_exporting": (1 - p.zeta) * on_exporting / markets.wage,
        "labour_for_entry": (1 - p.zeta) * on_entry / markets.wage,
        "goods_for_exporting": p.zeta * on_exporting,
        "goods_for_entry": p.zeta * on_entry,
        "tradable_plants": state.masses[0],
        "nontradable_plants": state.masses[1],
        "exporters": exporters.sum(),
        "tradable_entrants": state.entrants[0],
        "nontradable_entrants": state.entrants[1],
    }
    return {name: float(value) for name, value in figures.items()}


def residuals(state: SteadyState) -> dict[str, float]:
    """The relative error of each equilibrium condition. The solver never imposes the household's budget."""
    p, markets, plants, totals = state.parameters, state.markets, state.plants, aggregates(state)
    flow = (1 - p.tax_domestic) * plants.profit * plants.size + plants.option
    income = markets.wage + markets.rent * markets.capital + totals["profits"]
    ratios = {
        "labour_market": markets.labour,
        "euler_equation": markets.rent / rental_rate(p),
        "tradable_entry": plants.process.lifetime @ flow / p.entry_cost,
        "nontradable_entry": markets.nontradable_profit / nontradable_profit(p, plants),
        "household_budget": (totals["consumption"] + totals["investment"]) / income,
    }
    return {name: float(ratio - 1) for name, ratio in ratios.items()}
