"""What a census would measure in the model: Table 3's moments, size classes, and Table 4's changes."""

from typing import Any, NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.models.export_dynamics.theory.accounting import Margins, margins
from tradeflow.models.export_dynamics.theory.parameters import Parameters
from tradeflow.models.export_dynamics.theory.plants import Plants
from tradeflow.models.export_dynamics.theory.steady_state import SteadyState

HEADLINES = (*Margins._fields, "consumption")
"""The changes between two steady states that are reported as estimates."""
PARTICIPATION_CLASSES = (0, 1, 3)
"""Footnote 27: the size classes with which its three classes for participation begin."""


class Classes(NamedTuple):
    """Totals in each of the six size classes, (6,)."""

    plants: Floats
    exporters: Floats
    employment: Floats
    sales: Floats
    exporter_sales: Floats
    exports: Floats

    def margins(self, first: int = 0) -> Margins:
        """Section 2's decomposition, over the classes from `first` up."""
        sums = Classes(*(total[first:].sum() for total in self))
        return margins(sums.exports, sums.exporter_sales, sums.sales, sums.exporters, sums.plants)

    def participation_by_size(self) -> Floats:
        """(3,): the shares of plants that export."""
        exporters, plants = np.add.reduceat([self.exporters, self.plants], PARTICIPATION_CLASSES, axis=1)
        with np.errstate(invalid="ignore"):
            return exporters / plants


def employment(p: Parameters, plants: Plants, alphas: Floats | float, mean: float) -> Floats:
    """(2, nodes): the production workers of a non-exporter and of an exporter, with this `mean`."""
    labour = np.outer([1, 1 + p.xi], (1 - alphas) * plants.size)
    return labour * mean * plants.process.mass.sum() / np.sum(labour * _by_status(plants))


def mean_employment(state: SteadyState, base: SteadyState) -> float:
    """Workers per tradable plant, in the units in which `base` has its given mean."""
    per_plant = [float(s.markets.tradable_labour / s.masses[0]) for s in (state, base)]
    return base.parameters.mean_employment * per_plant[0] / per_plant[1]


def _by_status(plants: Plants) -> Floats:
    return np.stack([plants.process.mass - plants.exporters, plants.exporters])


def _above(p: Parameters, workers: Floats) -> Floats:
    """(5, 2, nodes): weights that sum a density above each cut, by integrating its cubic interpolant.

    Putting whole grid cells on one side of a cut would make every result jump as parameters change.
    """
    logs = np.log(workers)
    cells = (logs - np.log(p.size_cuts)[:, None, None]) / np.abs(np.gradient(logs[0]))
    x = np.minimum(np.abs(cells), 2)
    near, far = x + x * x * x * (3 * x / 8 - 5 / 6), 1 / 2 + (2 - x) * (2 - x) * (2 - x) * (3 * x - 2) / 24
    return 1 / 2 + np.sign(cells) * np.where(x < 1, near, far)


def size_classes(p: Parameters, plants: Plants, workers: Floats, above: Floats | None = None) -> Classes:
    """The model's plants, classed by their `workers`."""
    above = _above(p, workers) if above is None else above
    mass = -np.diff(above, axis=0, prepend=1, append=0) * _by_status(plants)
    domestic = mass @ plants.size
    return Classes(
        plants=mass.sum(axis=(1, 2)),
        exporters=mass[:, 1].sum(axis=1),
        employment=(mass * workers).sum(axis=(1, 2)),
        sales=domestic @ [1, 1 + p.xi],
        exporter_sales=(1 + p.xi) * domestic[:, 1],
        exports=p.xi * domestic[:, 1],
    )


def classes_of(state: SteadyState, base: SteadyState) -> Classes:
    """A steady state's size classes, with employment in the units of `base`."""
    workers = employment(state.parameters, state.plants, state.alphas, mean_employment(state, base))
    return size_classes(state.parameters, state.plants, workers)


def _deviation(values: Floats, mass: Floats) -> float:
    centred = values - values @ mass / mass.sum()
    return float(np.sqrt(centred**2 @ mass / mass.sum()))


def _slope(values: Floats, mass: Floats, onward: Floats, onward_values: Floats) -> float:
    """The regression of next year's `values` on this year's. From each node, `onward` is the chance of being
    seen next year, and `onward_values` the expectation of being seen times the value."""
    seen = mass * onward
    centred = values - values @ seen / seen.sum()
    return float((mass * centred) @ onward_values / (centred**2 @ seen))


def plant_moments(p: Parameters, plants: Plants, workers: Floats) -> dict[str, Any]:
    """Every moment that depends on plants alone, under the name that it has as a target."""
    process, exporters, mass = plants.process, plants.exporters, _by_status(plants)
    above = _above(p, workers)
    classes, jobs, logs = size_classes(p, plants, workers, above), mass * workers, np.log(plants.size)
    cohort = process.newborn
    for _ in range(5):
        cohort = cohort @ process.moves
    # The chance, for a non-exporter and an exporter, of being alive and exporting next year.
    if p.static:
        onward = np.tile(process.moves @ plants.chance[0], (2, 1))
        onward_logs = process.moves @ (plants.chance[0] * logs)
        continuing = (exporters @ process.moves) * plants.chance[0]
        first_jobs = workers[0] + plants.chance[0] * (workers[1] - workers[0])
    else:
        onward = plants.chance * process.survival
        onward_logs = plants.chance[1] * (process.moves @ logs)
        continuing = (exporters * plants.chance[1]) @ process.moves
        first_jobs = workers[0]
    new = exporters - continuing
    large = above[0, 1] * exporters
    wider = (
        -np.diff(above[[first - 1 for first in PARTICIPATION_CLASSES[1:]]], axis=0, prepend=1, append=0)
        * mass
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        whole, exporting_next = classes.margins(), (wider * onward).sum(axis=2) / (wider @ process.survival)
        new_exit, old_exit = (1 - group @ onward[1] / group.sum() for group in (new, continuing))
        return {
            "five_year_exit": 1 - cohort.sum(),
            "startup_share": process.newborn @ first_jobs / jobs.sum(),
            "shutdown_share": (1 - process.survival) @ jobs.sum(axis=0) / jobs.sum(),
            "stopper_rate": 1 - large @ onward[1] / (large @ process.survival),
            "stopper_rate_all": 1 - exporters @ onward[1] / (exporters @ process.survival),
            "starter_rate": mass[0] @ onward[0] / (mass[0] @ process.survival),
            "exporter_exit": 1 - exporters @ onward[1] / exporters.sum(),
            "participation_all": whole.participation,
            "participation_large": classes.margins(1).participation,
            "intensity_before": p.xi / (1 + p.xi),
            "export_share": whole.trade,
            "exporter_premium": whole.premium,
            "sales_persistence": _slope(logs, process.mass, process.survival, process.moves @ logs),
            "sales_dispersion": _deviation(logs, process.mass),
            "export_persistence": _slope(logs, exporters, onward[1], onward_logs),
            "export_dispersion": _deviation(logs, exporters),
            "starter_share": 1 - continuing @ plants.size / (exporters @ plants.size),
            "new_exit": new_exit,
            "old_exit": old_exit,
            "extra_exit": new_exit - old_exit,
            "entrant_size": new @ logs / new.sum() - continuing @ logs / continuing.sum(),
            "mean_employment": jobs.sum() / mass.sum(),
            "plant_shares": classes.plants / classes.plants.sum(),
            "participation_by_size": classes.participation_by_size(),
            "starters_by_size": exporting_next[:, 0],
            "stoppers_by_size": 1 - exporting_next[:, 1],
        }


def moments(state: SteadyState, base: SteadyState | None = None) -> dict[str, Any]:
    """All of a steady state's moments, with employment in the units of `base`."""
    p, markets = state.parameters, state.markets
    workers = employment(p, state.plants, state.alphas, mean_employment(state, base or state))
    return plant_moments(p, state.plants, workers) | {
        "tradable_share": markets.tradable_share,
        "labour_share": markets.wage / markets.output,
        "plants": state.masses.sum(),
    }


def changes(before: SteadyState, after: SteadyState) -> dict[str, float]:
    """Table 4's rows, and consumption: 100 times log changes, but percentage points for the size classes."""

    def levels(state: SteadyState) -> dict[str, float]:
        classes, markets = classes_of(state, before), state.markets
        jobs = classes.employment / classes.employment.sum()
        with np.errstate(invalid="ignore", divide="ignore"):
            return {
                "plant_share": np.log(state.masses[0] / state.masses.sum()),
                "employment_share": -np.log1p(markets.nontradable_labour / markets.tradable_labour),
                "plant_size": np.log(mean_employment(state, before)),
                "jobs_under_250": jobs[:2].sum(),
                "jobs_from_1000": jobs[4:].sum(),
                "jobs_under_100": jobs[0],
                "jobs_from_500": jobs[3:].sum(),
                **{name: np.log(level) for name, level in classes.margins()._asdict().items()},
                **{f"{name}_large": np.log(level) for name, level in classes.margins(1)._asdict().items()},
                "consumption": np.log(state.consumption),
            }

    first = levels(before)
    return {name: 100 * (float(level) - float(first[name])) for name, level in levels(after).items()}
