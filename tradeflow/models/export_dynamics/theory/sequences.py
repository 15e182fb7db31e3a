"""The equilibrium conditions along a transition, as a function of five unknown sequences.

Plants' values are weighted by the marginal utility of the entry good, `worth`, so that they are discounted
by beta alone. After the last year the economy is in its final steady state.
"""

from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.models.export_dynamics import kernels
from tradeflow.models.export_dynamics.theory import equations
from tradeflow.models.export_dynamics.theory.plants import export_costs
from tradeflow.models.export_dynamics.theory.steady_state import SteadyState

TRADABLE, NONTRADABLE, WORTH, PROFIT, RENT = range(5)
"""The rows of the unknowns, (5, years). Entry in the two sectors is relative to the final steady state's;
the other three are log differences from it."""
EULER = 4
"""The rows of the residuals are free entry in the two sectors, labour, final goods, and this one."""


class Stocks(NamedTuple):
    """All that a year inherits: masses of plants, (nodes,), and capital."""

    tradable: Floats
    exporters: Floats
    nontradable: Floats
    capital: float

    @classmethod
    def of(cls, state: SteadyState) -> "Stocks":
        """Those of a steady state."""
        mass, (tradable, nontradable) = state.plants.process.mass, state.entrants
        return cls(
            tradable * mass, tradable * state.plants.exporters, nontradable * mass, state.markets.capital
        )


class Choices(NamedTuple):
    """Tradable plants' sizes and decisions in each year, named as in a steady state."""

    size: Floats
    """(years, nodes)."""
    chance: Floats
    """(years, 2, nodes)."""
    spent: Floats
    """(years, 2, nodes): entry goods for exporting."""
    flow: Floats
    """(years, nodes): a non-exporter's profit and option, weighted by `worth`."""


class Totals(NamedTuple):
    """Sums over plants, each (years,)."""

    tradable: Floats
    capital_weighted: Floats
    """The same sales, each plant's times its capital share."""
    export_goods: Floats
    nontradable: Floats


class Year(NamedTuple):
    """What depends on one year's unknowns and totals alone. Each is (years,)."""

    labour: Floats
    capital: Floats
    consumption: Floats
    saved: Floats
    """The capital left for next year."""
    log_marginal_utility: Floats
    log_return: Floats
    nontradable_flow: Floats


class Evaluation(NamedTuple):
    """The economy at one guess of the unknowns."""

    unknowns: Floats
    xi: Floats
    residuals: Floats
    plants: Floats
    """(years + 1, nodes): tradable plants."""
    exporters: Floats
    choices: Choices
    year: Year
    markets: equations.Markets


def diagonal_sums(terms: Floats) -> Floats:
    """From (years, years), the sum over k of terms[t + k, k] for each t."""
    years = len(terms)
    padded = np.zeros((years, 2 * years + 1))
    padded[:, :years] = terms.T
    return np.lib.stride_tricks.sliding_window_view(padded.ravel(), years)[:: 2 * years + 2].sum(axis=0)


class Economy:
    """The final steady state, and all that can be worked out once for any path that ends in it."""

    def __init__(self, final: SteadyState, years: int) -> None:
        self.final, self.years, self.p = final, years, final.parameters
        p, process = self.p, final.plants.process
        self.discounted = p.beta * process.moves
        self.nontradable_size = np.exp((p.theta - 1) * process.z)
        self.cohort = self.survivors(process.newborn)[:-1]
        """(years, nodes): where a year's entrants are, at each age."""
        self.discounts = p.beta ** np.arange(1, years + 1)
        self.resting = np.zeros((5, years))
        self.resting[:WORTH] = 1
        self.resting_flow = (
            1 - p.tax_domestic
        ) * final.plants.profit * final.plants.size + final.plants.option
        self.resting_stocks = Stocks.of(final)

    def survivors(self, mass: Floats) -> Floats:
        """(years + 1, nodes): what is left of `mass` in each year."""
        left = np.empty((self.years + 1, len(mass)))
        left[0] = mass
        for year in range(self.years):
            np.dot(left[year], self.final.plants.process.moves, out=left[year + 1])
        return left

    def by_age(self, entry: Floats) -> Floats:
        """(years + 1, years): the entrants who reach each age in each year."""
        padded = np.concatenate([entry[::-1], np.zeros(self.years)])
        return np.lib.stride_tricks.sliding_window_view(padded, self.years)[::-1].copy()

    def choose(self, unknowns: Floats, xi: Floats) -> Choices:
        """Plants' decisions, backward from the final steady state."""
        p, plants = self.p, self.final.plants
        shape = (self.years, len(plants.size))
        size = np.broadcast_to(plants.size, shape)
        if p.capital_tilt is not None:
            ratio = self.final.supply.rent_to_wage + unknowns[RENT]
            size = equations.relative_size(p, plants.process.z, self.final.alphas, ratio)
        worth = np.exp(unknowns[WORTH])
        profit = (worth * plants.profit * np.exp(unknowns[PROFIT]))[:, None] * size
        chance, paid = np.empty((2, shape[0], 2, shape[1]))
        option = np.empty(shape)
        kernels.look_back(
            self.discounted,
            (1 - p.tax_export) * xi[:, None] * profit,
            np.outer(worth, export_costs(p)),
            plants.shock,
            p.kappa_bound,
            p.static,
            plants.advantage,
            chance,
            paid,
            option,
        )
        paid /= (1 - p.tax_domestic) * worth[:, None, None]
        return Choices(size, chance, paid, (1 - p.tax_domestic) * profit + option)

    def move_exporters(self, choices: Choices, plants: Floats, first: Floats) -> Floats:
        """(years + 1, nodes): exporters, forward from the `first` year's."""
        exporters = np.tile(first, (self.years + 1, 1))
        if self.p.static:
            exporters[:-1] = choices.chance[:, 0] * plants[:-1]
        else:
            kernels.move_exporters(self.final.plants.process.moves, choices.chance, plants, exporters)
        return exporters

    def tradable_totals(self, choices: Choices, xi: Floats, plants: Floats, exporters: Floats) -> Floats:
        """(3, years): the first three of the Totals."""
        sales = choices.size * (plants + xi[:, None] * exporters)
        spent = choices.spent[:, 0] * (plants - exporters) + choices.spent[:, 1] * exporters
        return np.stack([sales.sum(axis=1), sales @ self.final.alphas, spent.sum(axis=1)])

    def within_year(self, unknowns: Floats, totals: Totals) -> tuple[Year, equations.Markets]:
        """Each year's markets, and the consumption that gives the entry good its `worth`."""
        p, final = self.p, self.final
        supply = equations.Supply(
            rent_to_wage=final.supply.rent_to_wage + unknowns[RENT],
            profit=final.plants.profit * np.exp(unknowns[PROFIT]),
            tradable=totals.tradable,
            nontradable=totals.nontradable,
            alpha_tradable=totals.capital_weighted / totals.tradable,
            alpha_nontradable=final.supply.alpha_nontradable,
            entry_goods=p.entry_cost * (final.entrants @ unknowns[:WORTH]) + totals.export_goods,
        )
        found = equations.markets(p, supply)
        log_marginal_utility = unknowns[WORTH] - np.log(found.entry_price / final.markets.entry_price)
        consumption = final.consumption * np.exp(-log_marginal_utility / p.risk_aversion)
        year = Year(
            labour=found.labour,
            capital=found.capital,
            consumption=consumption,
            saved=found.output - consumption - p.zeta * found.fixed_spending + (1 - p.delta) * found.capital,
            log_marginal_utility=log_marginal_utility,
            log_return=np.log(p.beta * (found.rent + 1 - p.delta)),
            nontradable_flow=(1 - p.tax_domestic)
            * (np.exp(unknowns[WORTH]) * found.nontradable_profit - final.markets.nontradable_profit),
        )
        return year, found

    def evaluate(self, unknowns: Floats, xi: Floats, inheritance: "Inheritance") -> Evaluation:
        """The residuals, (5, years). Those of free entry are an entrant's gain over its cost."""
        p, final = self.p, self.final
        choices = self.choose(unknowns, xi)
        born = [self.by_age(final.entrants[sector] * unknowns[sector]) for sector in (TRADABLE, NONTRADABLE)]
        plants = inheritance.tradable + born[TRADABLE] @ self.cohort
        exporters = self.move_exporters(choices, plants, inheritance.stocks.exporters)
        cohort_sales = self.cohort @ self.nontradable_size
        sales, weighted, spent = self.tradable_totals(choices, xi, plants[:-1], exporters[:-1])
        nontradable = (inheritance.nontradable_sales + born[NONTRADABLE] @ cohort_sales)[:-1]
        year, found = self.within_year(unknowns, Totals(sales, weighted, spent, nontradable))

        # An entrant is worth its cost in the steady state, plus the differences that it meets at each age.
        extra = np.zeros((2, self.years))
        by_age = (choices.flow - self.resting_flow) @ self.cohort.T * self.discounts
        extra[TRADABLE, :-1] = diagonal_sums(by_age)[1:]
        extra[NONTRADABLE, :-1] = np.correlate(year.nontradable_flow, self.discounts * cohort_sales, "full")[
            self.years :
        ]
        residuals = np.empty((5, self.years))
        residuals[:WORTH] = (1 + extra / p.entry_cost) * np.exp(-unknowns[WORTH]) - 1
        # The last year's entrants produce after the horizon, so nothing before it pins their number down.
        residuals[:WORTH, -1] = 1 - unknowns[:WORTH, -1]
        residuals[2] = year.labour - 1
        residuals[3] = (
            year.saved - np.append(year.capital[1:], final.markets.capital)
        ) / final.markets.output
        residuals[EULER, 0] = (year.capital[0] - inheritance.stocks.capital) / final.markets.capital
        residuals[EULER, 1:] = np.diff(year.log_marginal_utility) + year.log_return[1:]
        return Evaluation(unknowns, xi, residuals, plants, exporters, choices, year, found)

    def next_stocks(self, stocks: Stocks, path: Evaluation) -> Stocks:
        """What the first year of `path` leaves to the second."""
        process = self.final.plants.process
        born = self.final.entrants[NONTRADABLE] * path.unknowns[NONTRADABLE, 0] * process.newborn
        nontradable = stocks.nontradable @ process.moves + born
        return Stocks(path.plants[1], path.exporters[1], nontradable, float(path.year.capital[1]))


class Inheritance(NamedTuple):
    """The first year's stocks, and what is left of their plants in each year."""

    stocks: Stocks
    tradable: Floats
    """(years + 1, nodes)."""
    nontradable_sales: Floats
    """(years + 1,)."""

    @classmethod
    def of(cls, economy: Economy, stocks: Stocks) -> "Inheritance":
        """Let the plants in `stocks` age."""
        nontradable = economy.survivors(stocks.nontradable) @ economy.nontradable_size
        return cls(stocks, economy.survivors(stocks.tradable), nontradable)
