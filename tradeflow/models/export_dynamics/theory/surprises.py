"""Temporary surprises to the iceberg cost, and fitting them to a series (section 6D and footnote 29).

Each year's surprise changes that year's cost alone, and nobody expects another. So the path is solved again
from that year's stocks, and only its first year happens.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import toeplitz
from scipy.optimize import brentq

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError, InputError
from tradeflow.models.export_dynamics.theory import equations
from tradeflow.models.export_dynamics.theory.accounting import Margins
from tradeflow.models.export_dynamics.theory.measures import changes, moments
from tradeflow.models.export_dynamics.theory.parameters import Experiment, Parameters
from tradeflow.models.export_dynamics.theory.sequences import Stocks
from tradeflow.models.export_dynamics.theory.steady_state import SteadyState, before_and_after
from tradeflow.models.export_dynamics.theory.transition import Solver, Transition, extended

FIT_TOLERANCE = 1e-6
"""In iceberg costs: far below what a series of trade shares can tell apart."""
MOST_PASSES = 25
IMPULSE = 1e-3
HIGHEST_ICEBERG = 20.0


class Observed(NamedTuple):
    """100 times the log changes since the first year, (years,). NaN where there is no figure."""

    trade: Floats
    intensity: Floats


class Schedule(NamedTuple):
    """The timing of a transition."""

    first_year: int
    phase_in: int
    horizon: int
    path: Floats | None
    """The foreseen costs, where they are not a straight line."""
    surprises: Floats
    observed: Observed | None

    def foreseen(self, before: float, after: float) -> Floats:
        """(horizon,): the costs that all expect."""
        given = np.linspace(before, after, self.phase_in + 1)[:-1] if self.path is None else self.path
        return extended(given, self.horizon, after)

    @property
    def span(self) -> int:
        """The years in which costs change."""
        return max(self.phase_in + 1, len(self.surprises), len(self.observed.trade) if self.observed else 0)

    @property
    def is_foreseen(self) -> bool:
        """Whether there are no surprises."""
        return self.observed is None and not self.surprises.any()


def with_surprises(
    solver: Solver,
    stocks: Stocks,
    foreseen: Floats,
    surprises: Floats,
    guesses: dict[int, Floats] | None = None,
) -> Transition:
    """What happens when `surprises` are added to the first years of `foreseen`, which spans the horizon.

    `guesses` keeps each year's solution, to start from when this is called again with other surprises.
    """
    economy, guesses = solver.economy, {} if guesses is None else guesses
    last = int(np.flatnonzero(surprises).max(initial=0))
    transitions, guess = [], economy.resting
    for year in range(last + 1):
        expected = extended(foreseen[year:], economy.years, economy.p.iceberg)
        expected[0] += surprises[year]
        path = solver.solve(stocks, expected, guesses.get(year, guess))
        transitions.append(solver.transition(path))
        guesses[year], stocks = path.unknowns, economy.next_stocks(stocks, path)
        guess = np.hstack([path.unknowns[:, 1:], economy.resting[:, :1]])

    def join(parts: list[Floats]) -> Floats:
        return np.concatenate([*(part[..., :1] for part in parts[:-1]), parts[-1]], axis=-1)[
            ..., : economy.years
        ]

    plain = [name for name in Transition._fields if name not in ("margins", "residual")]
    return Transition(
        margins=Margins(
            *(join(list(parts)) for parts in zip(*(c.margins for c in transitions), strict=True))
        ),
        residual=max(transition.residual for transition in transitions),
        **{name: join([getattr(transition, name) for transition in transitions]) for name in plain},
    )


def trend_end(p: Parameters, experiment: Experiment, observed: Observed, phase_in: int) -> float:
    """The iceberg cost at which trade, in the long run, has grown as the series' trend does in `phase_in`."""
    years = np.flatnonzero(np.isfinite(observed.trade))
    progress = np.minimum(years / phase_in, 1) if phase_in else np.ones(len(years))
    growth = float(progress @ observed.trade[years] / (progress @ progress))

    def excess(iceberg: float) -> float:
        return changes(*before_and_after(p, experiment.to(iceberg)))["trade"] - growth

    ends = (0.0, p.iceberg) if excess(p.iceberg) < 0 else (p.iceberg, min(3 * p.iceberg + 2, HIGHEST_ICEBERG))
    if excess(ends[0]) < 0 or excess(ends[1]) > 0:
        raise InputError(
            f"No iceberg cost makes trade change by {growth:.0f} log points, as the series' trend does.\n"
            "Check the series, or give the trend's end with --set iceberg_after=COST."
        )
    return float(brentq(excess, *ends, xtol=1e-9))


def fit_surprises(
    solver: Solver, before: SteadyState, foreseen: Floats, observed: Observed
) -> tuple[Floats, Transition]:
    """The surprises that match intensity where it is observed, and otherwise fit trade by least squares.

    This is Gauss-Newton, with the steady state's impulse response standing in for the derivative.
    """
    p, economy, years = before.parameters, solver.economy, len(observed.trade)
    pinned = np.isfinite(observed.intensity)
    intensity = equations.intensity_of(p.iceberg, p.theta) * np.exp(observed.intensity[pinned] / 100)
    if intensity.max(initial=0) > 0.5:
        raise InputError(
            "The series' growth in intensity would take exports above half of exporters' sales, which no "
            "iceberg cost can do.\nCheck the series, or raise iceberg_before."
        )
    surprises = np.zeros(years)
    surprises[pinned] = equations.iceberg_of(intensity, p.theta) - foreseen[:years][pinned]
    seen = np.isfinite(observed.trade)
    free = seen & ~pinned

    impulse = extended(np.array([economy.p.iceberg + IMPULSE]), economy.years, economy.p.iceberg)
    trade = solver.transition(solver.solve(economy.resting_stocks, impulse)).margins.trade[:years]
    response = 100 * np.log(trade / moments(economy.final)["export_share"]) / IMPULSE
    slopes = toeplitz(response, np.zeros(years)) * (1 + economy.p.iceberg)

    base, guesses, step = moments(before)["export_share"], {}, np.zeros(0)  # type: ignore[var-annotated]
    for _ in range(MOST_PASSES):
        transition = with_surprises(solver, Stocks.of(before), foreseen, surprises, guesses)
        gaps = observed.trade - 100 * np.log(transition.margins.trade[:years] / base)
        # Trade responds to the log of 1 plus the cost, in proportion to the share sold at home.
        scale = (1 - transition.margins.trade[:years]) / (1 - trade[-1]) / (1 + transition.iceberg[:years])
        step = np.linalg.lstsq((slopes * scale)[np.ix_(seen, free)], gaps[seen])[0]
        if np.abs(step).max(initial=0) < FIT_TOLERANCE:
            return surprises, transition
        surprises[free] += step
        if (foreseen[:years] + surprises).min() < 0:
            raise InputError(
                "The series grows by more than even free shipping would explain.\n"
                "Check it, or raise iceberg_before."
            )
    raise ConvergenceError(
        f"The surprises did not settle (the last step was {np.abs(step).max():.1e}).\n"
        "Check the series for a break, or give the surprises yourself in `path`."
    )
