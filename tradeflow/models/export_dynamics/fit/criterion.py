"""The gaps between moments and targets, and the parameters that close them (section 4).

As in the technical appendix, plants' parameters are fitted first and the normalisations after: plants'
moments depend on no aggregate.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tradeflow.arrays import Bools, Floats
from tradeflow.errors import TradeflowError
from tradeflow.models.export_dynamics.fit.optimiser import Found, minimise, minimise_among_roots
from tradeflow.models.export_dynamics.theory import equations
from tradeflow.models.export_dynamics.theory.measures import changes, employment, plant_moments
from tradeflow.models.export_dynamics.theory.parameters import Experiment, Parameters
from tradeflow.models.export_dynamics.theory.plants import Plants, grid, productivity_process, solve_plants
from tradeflow.models.export_dynamics.theory.steady_state import before_and_after, clear_markets

EXACT = {
    "five_year_exit": "exit_decay",
    "shutdown_share": "exit_floor",
    "startup_share": "entrant_mean",
    "participation_all": "sunk_cost",
    "participation_large": "sunk_cost",
    "stopper_rate": "continuation_cost",
    "exporter_exit": "continuation_cost",
    "sales_persistence": "rho",
    "sales_dispersion": "sigma_epsilon",
    "export_persistence": "rho",
    "export_dispersion": "sigma_epsilon",
}
"""From each target of plants that is matched exactly, to the parameter that it chiefly pins down."""
KAPPAS = ("sigma_kappa_small", "sigma_kappa_large")
FITTED = {
    "plant_shares": ("rho", "sigma_epsilon"),
    "participation_by_size": KAPPAS,
    "stoppers_by_size": KAPPAS,
    "starters_by_size": KAPPAS,
}
"""The same for the distributions whose squared residuals are minimised."""
NORMALISING = {
    "tradable_share": "tradable_weight",
    "labour_share": "alpha",
    "plants": "entry_cost",
    "size_growth": "zeta",
}
BOUNDS = {
    "exit_decay": (1.0, 500.0),  # Below 1, a faster decay would raise the death rate: a second solution.
    "exit_floor": (1e-5, 0.9),
    "entrant_mean": (-4.0, 2.0),
    "sunk_cost": (1e-9, 1e6),
    "continuation_cost": (1e-9, 1e6),
    "rho": (0.0, 0.995),
    "sigma_epsilon": (0.005, 2.0),
    "sigma_kappa_small": (0.1, 20.0),
    "sigma_kappa_large": (0.1, 20.0),
    "tradable_weight": (1e-9, 1 - 1e-9),
    "alpha": (1e-4, 0.95),
    "entry_cost": (1e-9, 1e9),
    "zeta": (0.0, 1.0),
}
IN_LEVELS = ("entrant_mean", "rho", "alpha", "zeta")
"""Most others are searched in logs."""
KAPPA_SCALE = 2.0
"""Moments vary with the square of a small sigma_kappa and, under truncation, the inverse square of a large
one. So each is searched as its square, over that plus this one's, in which they are nearly linear."""
TOLERANCE = 1e-7
"""On the log ratio of a moment to its target."""
WIDEST_COST_RATIO = 100.0
"""Beyond this, either way, the lower export cost hardly ever decides anything, and a small change in a target
moves it by orders of magnitude. The paper's ratio is 2."""
FLAT = 1e-6
"""A direction in which the targets move by less than this, for a unit step, is not pinned down."""


class Calibration(NamedTuple):
    """The parameters found from one start."""

    parameters: Parameters
    missed: dict[str, float]
    """The exact targets that were not met, each with the log ratio of the model's moment to it."""
    criterion: float
    """The sum of the distributions' squared residuals."""
    terminated: bool
    """Whether the least-squares search ended by itself."""
    flat: tuple[str, ...]
    """Parameters that the targets do not pin down."""

    @property
    def converged(self) -> bool:
        """Whether it is a solution."""
        return self.terminated and not self.missed


def pinned_by(targets: Collection[str], hold: Collection[str] = ()) -> dict[str, str]:
    """From each parameter that these targets calibrate, to its target."""
    fitted = {name: target for target, names in FITTED.items() if target in targets for name in names}
    exact = {name: target for target, name in (EXACT | NORMALISING).items() if target in targets}
    return {name: target for name, target in (exact | fitted | exact).items() if name not in hold}


def fitted_targets(targets: Collection[str], pins: Mapping[str, str]) -> list[str]:
    """The distributions among `targets` that have a parameter left to fit."""
    free = {name for name, target in pins.items() if target in FITTED}
    return [target for target, names in FITTED.items() if target in targets and free & set(names)]


def at_bound(name: str, values: Floats | float) -> Bools:
    """Whether each value of a parameter is at an end of its range."""
    low, high = (np.isclose(np.atleast_1d(values), end, rtol=1e-3, atol=1e-9) for end in BOUNDS[name])
    return low | high


def corners(p: Parameters, pins: Collection[str]) -> list[str]:
    """The calibrated parameters that are at an end of their range, or as good as there."""
    lopsided = abs(np.log(p.sunk_cost / p.continuation_cost)) > np.log(WIDEST_COST_RATIO)
    costs = ("sunk_cost", "continuation_cost") if lopsided else ()
    return [name for name in pins if name in costs or at_bound(name, getattr(p, name))[0]]


def _coordinate(name: str, value: float) -> float:
    if name in KAPPAS:
        return value**2 / (value**2 + KAPPA_SCALE**2)
    return value if name in IN_LEVELS else float(np.log(value))


def _value(name: str, coordinate: float) -> float:
    if name in KAPPAS:
        return KAPPA_SCALE * float(np.sqrt(coordinate / (1 - coordinate)))
    return float(coordinate if name in IN_LEVELS else np.exp(coordinate))


def scattered(p: Parameters, names: Collection[str], rng: np.random.Generator) -> Parameters:
    """Another start: each of these parameters about a tenth away."""
    factors = np.exp(0.1 * rng.uniform(-1, 1, len(names)))
    moved = zip(names, factors, strict=True)
    return p.changed(**{name: float(np.clip(getattr(p, name) * by, *BOUNDS[name])) for name, by in moved})


class _Gaps:
    """Gaps as a function of the coordinates of the parameters `names`.

    sigma_epsilon is searched as the unconditional deviation that it implies, which is what sizes reveal.
    """

    def __init__(self, p: Parameters, names: Sequence[str], gaps: Callable[[Parameters], Floats]) -> None:
        self.p, self.names, self._gaps = p, names, gaps
        low, high = (np.array([_coordinate(name, BOUNDS[name][end]) for name in names]) for end in (0, 1))
        self.bounds = (low, high)
        values = [p.spread if name == "sigma_epsilon" else getattr(p, name) for name in names]
        self.start = np.clip(list(map(_coordinate, names, values)), low, high)
        self._first = gaps(self.at(self.start))  # An error at the start is the user's to read.

    def at(self, point: Floats) -> Parameters:
        pairs = zip(self.names, point, strict=True)
        p = self.p.changed(**{name: _value(name, x) for name, x in pairs})
        if "sigma_epsilon" in self.names:
            return p.changed(sigma_epsilon=p.sigma_epsilon * float(np.sqrt(1 - p.rho**2)))
        return p

    def gaps(self, point: Floats) -> Floats:
        try:
            return self._gaps(self.at(point))
        except TradeflowError:
            return np.full_like(self._first, np.nan)

    def solve(self) -> tuple[Parameters, Found]:
        found = minimise(self.gaps, self.start, self.bounds)
        return self.at(found.point), found


def _plants(p: Parameters) -> Plants:
    process = productivity_process(p, grid(p))
    return solve_plants(p, process, np.exp((p.theta - 1) * process.z))


def _plant_gaps(
    p: Parameters, targets: Mapping[str, Any], exact: Sequence[str], fitted: Sequence[str]
) -> Floats:
    plants = _plants(p)
    found = plant_moments(p, plants, employment(p, plants, p.alpha, p.mean_employment))
    ratios = np.log([found[name] / targets[name] for name in exact])
    return np.concatenate([ratios, *(found[name] - np.asarray(targets[name]) for name in fitted)])


def _rescaled(p: Parameters, unit: Parameters) -> Parameters:
    """`p` with its export costs in the proportion to the entry cost that they have in `unit`."""
    scale = p.entry_cost / unit.entry_cost
    return p.changed(sunk_cost=unit.sunk_cost * scale, continuation_cost=unit.continuation_cost * scale)


def _normalise(
    unit: Parameters, targets: Mapping[str, Any], experiment: Experiment
) -> tuple[Parameters, dict[str, float]]:
    """Scaling all costs together scales plants' values, and changes none of their choices."""
    plants, wanted = _plants(unit), [name for name in NORMALISING if name in targets]

    def gaps(trial: Parameters) -> Floats:
        p, scale = _rescaled(trial, unit), trial.entry_cost / unit.entry_cost
        scaled = plants._replace(profit=plants.profit * scale, paid=plants.paid * scale)
        state = clear_markets(p, scaled, equations.capital_shares(p, plants.process))
        ratios = {
            "tradable_share": state.markets.tradable_share / targets["tradable_share"],
            "labour_share": state.markets.wage / state.markets.output / targets["labour_share"],
            "plants": state.masses.sum() / targets["plants"],
        }
        if "size_growth" in targets:
            growth = changes(*before_and_after(p, experiment))["plant_size"]
            ratios["size_growth"] = np.exp((growth - targets["size_growth"]) / 100)
        return np.log([ratios[name] for name in wanted])

    found, fit = _Gaps(unit, [NORMALISING[name] for name in wanted], gaps).solve()
    return _rescaled(found, unit), dict(zip(wanted, fit.gaps, strict=True))


def _fit_plants(
    start: Parameters, targets: Mapping[str, Any], pins: Mapping[str, str]
) -> tuple[Parameters, dict[str, float], Found, list[str]]:
    """The parameters, the exact targets' gaps, the last search, and the parameters that it ran over."""
    solved = [name for name, target in pins.items() if target in EXACT]
    shapes = [name for name, target in pins.items() if target in FITTED]
    exact, fitted = [pins[name] for name in solved], fitted_targets(targets, pins)
    p, found = _Gaps(start, solved, lambda trial: _plant_gaps(trial, targets, exact, ())).solve()
    if not shapes:
        return p, dict(zip(exact, found.gaps, strict=True)), found, solved
    joint = _Gaps(p, solved + shapes, lambda trial: _plant_gaps(trial, targets, exact, fitted))
    point = joint.start
    if not np.abs(found.gaps).max() < TOLERANCE:  # They may yet be met with other shapes.
        found = minimise(lambda x: joint.gaps(x)[: len(exact)], point, joint.bounds)
        point = found.point
    if np.abs(found.gaps).max() < TOLERANCE:
        found = minimise_among_roots(joint.gaps, len(exact), point, joint.bounds)
    else:
        shapes = solved + shapes
    return joint.at(found.point), dict(zip(exact, found.gaps, strict=False)), found, shapes


def calibrate(
    start: Parameters, targets: Mapping[str, Any], experiment: Experiment, hold: Collection[str] = ()
) -> Calibration:
    """Match the exact targets, and among the parameters that do, come closest to the distributions."""
    pins = {name: target for name, target in pinned_by(targets, hold).items() if target not in NORMALISING}
    with np.errstate(all="ignore"):
        p, gaps, found, searched = _fit_plants(start, targets, pins)
        criterion = float(np.sum(found.gaps[len(gaps) :] ** 2))
        p, normalising = _normalise(p, targets, experiment)
    _, strengths, directions = np.linalg.svd(found.slopes, full_matrices=False)
    loose = (np.abs(directions[strengths < FLAT]) > 0.3).any(axis=0)
    return Calibration(
        parameters=p,
        missed={name: float(gap) for name, gap in (gaps | normalising).items() if not abs(gap) < TOLERANCE},
        criterion=criterion,
        terminated=found.terminated,
        flat=tuple(name for name, is_loose in zip(searched, loose, strict=True) if is_loose),
    )
