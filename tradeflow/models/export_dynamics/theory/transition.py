"""The path between steady states, under perfect foresight, with entry that is never negative.

Newton's method keeps one Jacobian, the final steady state's, and Anderson mixing makes up for that. Eqs.
21-22 are inequalities, so each step solves a linear complementarity problem: in every year and sector,
either entry is zero or an entrant is worth just what it costs.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import ConvergenceError
from tradeflow.models.export_dynamics.theory.accounting import Margins, margins
from tradeflow.models.export_dynamics.theory.jacobian import jacobian
from tradeflow.models.export_dynamics.theory.sequences import WORTH, Economy, Evaluation, Inheritance, Stocks
from tradeflow.models.export_dynamics.theory.steady_state import SteadyState

TOLERANCE = 1e-9
MOST_STEPS = 80
MOST_PIVOTS = 200
MEMORY = 8
"""How many earlier steps Anderson mixing combines."""
STAGES = 8
"""A change too large to solve at once is approached in this many stages."""
NEGLIGIBLE = 1e-18
"""Smaller derivatives are set to zero, since denormal numbers would slow the factorisation down."""


class Transition(NamedTuple):
    """What happens, year by year. Each is (years,), but `entry`, (2, years), for the two sectors."""

    iceberg: Floats
    margins: Margins
    consumption: Floats
    capital: Floats
    wage: Floats
    plants: Floats
    entry: Floats
    residual: float
    """The largest error in any equilibrium condition."""


def violation(path: Evaluation) -> float:
    """The largest error in a condition, with free entry read as a complementarity."""
    entry = np.minimum(path.unknowns[:WORTH], -path.residuals[:WORTH])
    return float(np.abs(np.concatenate([entry, path.residuals[WORTH:]])).max())


class Solver:
    """Solves any number of paths that end in one steady state."""

    def __init__(self, final: SteadyState, years: int) -> None:
        self.economy = Economy(final, years)
        # Single precision halves the cost, and slows the iteration too little to see.
        slopes = jacobian(self.economy).astype(np.float32)
        slopes[np.abs(slopes) < NEGLIGIBLE] = 0
        self._factors = lu_factor(slopes.T, overwrite_a=True, check_finite=False)
        self._responses: dict[int, Floats] = {}

    def _divide(self, residuals: Floats) -> Floats:
        """The Jacobian's inverse times `residuals`."""
        return lu_solve(self._factors, residuals.astype(np.float32), trans=1, check_finite=False).astype(
            float
        )

    def _response(self, conditions: Ints) -> Floats:
        """(unknowns, conditions): how the step changes when each free-entry condition is given slack."""
        if new := [int(row) for row in conditions if row not in self._responses]:
            units = np.zeros((5 * self.economy.years, len(new)))
            units[new, np.arange(len(new))] = -1
            self._responses |= dict(zip(new, self._divide(units).T, strict=True))
        return np.column_stack([self._responses[int(row)] for row in conditions])

    def _newton(self, path: Evaluation) -> tuple[Floats, Bools]:
        """Where the linearised conditions hold with no negative entry; and where entry is zero there."""
        entries = WORTH * self.economy.years
        unknowns, residuals = path.unknowns.ravel(), path.residuals.ravel().copy()
        closed = unknowns[:entries] < -residuals[:entries]
        # Take the present slack as given, so that what is divided in single precision shrinks to zero.
        held = np.where(closed, -residuals[:entries], 0)
        residuals[:entries] += held
        free = unknowns - self._divide(residuals)
        for pivots in range(MOST_PIVOTS):
            slack, target = held.copy(), free
            if (reopened := np.flatnonzero(~closed & (held != 0))).size:
                target, slack[reopened] = target - self._response(reopened) @ held[reopened], 0
            if (rows := np.flatnonzero(closed)).size:
                response = self._response(rows)
                more = np.linalg.solve(response[rows], -target[rows])
                target, slack[rows] = target + response @ more, slack[rows] + more
            wrong = np.flatnonzero(np.where(closed, slack, target[:entries]) < -TOLERANCE / 100)
            if not wrong.size:
                break
            # Switching every wrong condition at once is quick, but can cycle; switching one cannot.
            closed[wrong if pivots < MOST_PIVOTS // 10 else wrong[:1]] ^= True
        return target, closed

    def _iterate(self, stocks: Stocks, xi: Floats, start: Floats) -> Evaluation:
        """The last guess, converged or not."""
        economy, inheritance = self.economy, Inheritance.of(self.economy, stocks)
        path = economy.evaluate(start, xi, inheritance)
        targets: list[Floats] = []
        steps: list[Floats] = []
        was_closed = None
        for _ in range(MOST_STEPS):
            if not violation(path) >= TOLERANCE:
                break
            target, closed = self._newton(path)
            keep = MEMORY if np.array_equal(closed, was_closed) else 0  # type: ignore[arg-type]
            targets = [*targets[len(targets) - min(keep, len(targets)) :], target]
            steps = [*steps[len(steps) - min(keep, len(steps)) :], target - path.unknowns.ravel()]
            if len(steps) > 1:
                weights = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=1e-10)[0]
                target = target - weights @ np.diff(targets, axis=0)
            guess, was_closed = target.reshape(5, -1).copy(), closed
            guess[:WORTH] = np.where(closed.reshape(WORTH, -1), 0, np.maximum(guess[:WORTH], 0))
            path = economy.evaluate(guess, xi, inheritance)
        return path

    def solve(self, stocks: Stocks, iceberg: Floats, start: Floats | None = None) -> Evaluation:
        """The path from `stocks`, when `iceberg`, (years,), is foreseen. `start` guesses the unknowns."""
        economy = self.economy
        xi = (1 + iceberg) ** (1 - economy.p.theta)
        with np.errstate(all="ignore"):
            path = self._iterate(stocks, xi, economy.resting if start is None else start)
            if not violation(path) < TOLERANCE:
                path = self._by_stages(stocks, xi)
        if not violation(path) < TOLERANCE:
            raise ConvergenceError(
                f"The transition did not converge (residual {violation(path):.1e}).\n"
                "Try a smaller change, a longer phase_in, or a longer horizon."
            )
        return path

    def _by_stages(self, stocks: Stocks, xi: Floats) -> Evaluation:
        economy = self.economy
        guess = economy.resting
        for share in np.arange(1, STAGES + 1) / STAGES:
            parts = zip(stocks, economy.resting_stocks, strict=True)
            nearer = Stocks._make(share * ours + (1 - share) * resting for ours, resting in parts)
            path = self._iterate(nearer, share * xi + (1 - share) * economy.p.xi, guess)
            if not violation(path) < TOLERANCE:
                break
            guess = path.unknowns
        return path

    def transition(self, path: Evaluation) -> Transition:
        """The statistics of a solved path."""
        plants, exporters, size = path.plants[:-1], path.exporters[:-1], path.choices.size
        home, of_exporters = (size * plants).sum(axis=1), (size * exporters).sum(axis=1)
        exports = path.xi * of_exporters
        return Transition(
            iceberg=path.xi ** (1 / (1 - self.economy.p.theta)) - 1,
            margins=margins(
                exports, of_exporters + exports, home + exports, exporters.sum(axis=1), plants.sum(axis=1)
            ),
            consumption=path.year.consumption,
            capital=path.year.capital,
            wage=path.markets.wage,
            plants=plants.sum(axis=1),
            entry=self.economy.final.entrants[:, None] * path.unknowns[:WORTH],
            residual=violation(path),
        )


def extended(iceberg: Floats, years: int, last: float) -> Floats:
    """`iceberg`, followed by `last` up to `years`."""
    return np.concatenate([iceberg, np.full(years - len(iceberg), last)])


def welfare(consumption: Floats, before: SteadyState, after: SteadyState) -> Floats:
    """(years,): 100 times the log of the permanent rise in the first steady state's consumption that is as
    good as the rest of the path, from each year on."""
    beta, power = after.parameters.beta, 1 - after.parameters.risk_aversion
    logs = np.log(np.append(consumption, after.consumption) / before.consumption)
    utility = np.expm1(power * logs) / power if power else logs
    for year in range(len(consumption) - 1, -1, -1):
        utility[year] = (1 - beta) * utility[year] + beta * utility[year + 1]
    return 100 * (np.log1p(power * utility) / power if power else utility)[:-1]


def distance_from_rest(transition: Transition, after: SteadyState) -> float:
    """The largest log gap from the final steady state, three quarters of the way to the horizon. Nearer the
    end, the terminal conditions would close any gap by force."""
    year = 3 * len(transition.consumption) // 4
    reached = (transition.consumption[year], transition.capital[year], transition.plants[year])
    return float(
        np.abs(np.log(np.divide(reached, (after.consumption, after.markets.capital, after.masses[0])))).max()
    )
