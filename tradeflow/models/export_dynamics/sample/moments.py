"""The data's moments, as ratios of sums over firms. A resample is one product of a matrix and its weights."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.inference.resampling import bootstrap_weights
from tradeflow.models.export_dynamics.sample.rules import Sample
from tradeflow.models.export_dynamics.theory.accounting import impute
from tradeflow.models.export_dynamics.theory.measures import PARTICIPATION_CLASSES, Classes
from tradeflow.moments.support import support_of, weakest
from tradeflow.results.exhibits import Support

CLASSES = 6
RATIOS = (
    "five_year_exit",
    "startup_share",
    "shutdown_share",
    "stopper_rate",
    "exporter_exit",
    "starter_share",
    "new_exit",
    "old_exit",
    "new_size",
    "old_size",
)


class FirmSums(NamedTuple):
    """What each firm adds to each sum."""

    matrix: csr_array
    """(sums, firms)."""
    rows: dict[str, tuple[int, int]]
    """Where each named group of sums starts and stops."""
    potential_firms: int | None

    def totals(self, weights: Ints | None = None) -> dict[str, Floats]:
        """The groups of sums, with each firm counted `weights` times."""
        totals = self.matrix @ (np.ones(self.matrix.shape[1]) if weights is None else weights.astype(float))
        return {name: totals[start:stop] for name, (start, stop) in self.rows.items()}

    def resample(self, rng: np.random.Generator) -> Ints:
        """How often each firm is drawn. Potential firms that never export take their share of the draws."""
        firms = self.matrix.shape[1]
        if self.potential_firms is None or self.potential_firms <= firms:
            return bootstrap_weights(firms, rng)
        drawn = rng.binomial(self.potential_firms, firms / self.potential_firms)
        return np.bincount(rng.integers(0, firms, drawn), minlength=firms)


class Group(NamedTuple):
    """The firm-years that a group of sums runs over."""

    among: Bools
    terms: list[Any]
    """Each is a number, or has an entry for every firm-year."""
    cell: Ints | None = None
    """The size class, if there is a sum for each."""


def size_class(rows: pd.DataFrame, cuts: tuple[float, ...]) -> Ints:
    """From 0 to 5."""
    return np.searchsorted(cuts, rows["employment"].to_numpy(), side="right")


def class_terms(rows: pd.DataFrame) -> list[Any]:
    """What `classes_from` needs summed in each size class."""
    sales, responded, exporter = rows["sales"], rows["responded"], rows["exports"] > 0
    return [
        1,
        rows["employment"],
        sales,
        responded,
        responded * sales,
        exporter,
        exporter * sales,
        rows["exports"],
    ]


def classes_from(sums: Floats) -> Classes:
    """A year's size classes, with non-respondents' exporting imputed."""
    plants, jobs, sales, respondents, their_sales, exporters, exporter_sales, exports = sums.reshape(
        -1, CLASSES
    )
    return Classes(
        plants=plants,
        exporters=impute(exporters, respondents, plants),
        employment=jobs,
        sales=sales,
        exporter_sales=impute(exporter_sales, their_sales, sales),
        exports=impute(exports, their_sales, sales),
    )


def _neighbour(rows: pd.DataFrame, values: Floats, step: int) -> Floats:
    """The same firm's value `step` years later, or NaN."""
    keys = rows[["firm", "year"]]
    other = keys.shift(-step)
    same = (other["firm"] == keys["firm"]) & (other["year"] == keys["year"] + step)
    return np.where(same, np.roll(values, -step), np.nan)


def _log_groups(rows: pd.DataFrame, values: Floats, base: Bools, name: str) -> dict[str, Group]:
    """The dispersion and persistence of log `values`. Each year's mean is removed, and with it inflation."""
    logs = pd.Series(np.log(np.where(values > 0, values, np.nan)))
    now = (logs - logs.groupby(rows["year"]).transform("mean")).to_numpy()
    later = _neighbour(rows, logs.to_numpy(), 1)
    paired = np.isfinite(now + later)
    pairs = pd.DataFrame({"x": now, "y": later})[paired]
    x, y = (pairs - pairs.groupby(rows["year"]).transform("mean")).reindex(rows.index).to_numpy().T
    return {
        f"{name}_dispersion": Group(base & np.isfinite(now), [1, now, now**2]),
        f"{name}_persistence": Group(paired, [1, x, y, x * x, x * y]),
    }


def _tenure_groups(sample: Sample, known: Floats, weight: Floats) -> dict[str, Group]:
    """The exit and the log size of new exporters, and of those that exported the year before.

    `known` is 1 where a firm-year's exports are known, and `weight` undoes the chance of that. A firm that is
    absent in a year of the sample did not export in it.
    """
    rows, year = sample.rows, sample.rows["year"]
    exports = rows["exports"].to_numpy()
    logs = pd.Series(np.log(np.where(exports > 0, exports, np.nan)))
    size = np.nan_to_num((logs - logs.groupby(year).transform("mean")).to_numpy())
    sold, counts = {}, {}
    for step in (-1, 1):
        sold[step] = _neighbour(rows, exports, step) > 0
        counts[step] = np.nan_to_num(_neighbour(rows, known * weight, step), nan=1.0)
        counts[step] *= (year + step).isin(sample.years).to_numpy()
    two_years, groups = (exports > 0) * weight * counts[-1], {}
    three_years = two_years * counts[1]
    for name, tenure in (("new", ~sold[-1]), ("old", sold[-1])):
        groups[f"{name}_exit"] = Group(tenure & (three_years > 0), [three_years * ~sold[1], three_years])
        groups[f"{name}_size"] = Group(tenure & (two_years > 0), [two_years * size, two_years])
    return groups


def _groups(sample: Sample, cuts: tuple[float, ...]) -> dict[str, Group]:
    rows, year = sample.rows, sample.rows["year"].to_numpy()
    exports, base = rows["exports"].to_numpy(), year == sample.years[0]
    has_next, has_previous = np.isin(year + 1, sample.years), np.isin(year - 1, sample.years)
    groups = _log_groups(rows, exports, base, "export")
    if not sample.census:
        groups |= _tenure_groups(sample, np.ones(len(rows)), np.ones(len(rows)))
        return groups | {
            "exporter_exit": Group(has_next, [np.isnan(_neighbour(rows, exports, 1)), 1]),
            "starter_share": Group(
                has_previous, [exports * np.isnan(_neighbour(rows, exports, -1)), exports]
            ),
            "exporters": Group(base, [1]),
        }
    jobs, responded = rows["employment"].to_numpy(), rows["responded"].to_numpy()
    first, last, cell = rows["first"].to_numpy(), rows["last"].to_numpy(), size_class(rows, cuts)
    next_exports = _neighbour(rows, np.where(responded, exports, np.nan), 1)
    seen_twice = responded & np.isfinite(next_exports)
    born = has_previous & (first == year)
    # Non-respondents' domestic sales are unknown, and leaving them out would drop small firms above all. So
    # they take their class's imputed share of exports.
    totals = rows.assign(cell=cell, known=rows["sales"] * responded).groupby(["year", "cell"])
    share = totals["exports"].transform("sum") / totals["known"].transform("sum")
    domestic = np.where(responded, rows["sales"] - exports, rows["sales"] * (1 - share))
    groups |= _log_groups(rows, domestic, base, "sales")
    response = totals["responded"].transform("mean").to_numpy()
    groups |= _tenure_groups(sample, responded * 1.0, 1 / np.where(responded, response, 1))
    groups |= {
        "five_year_exit": Group(born & np.isin(year + 5, sample.years), [last < year + 5, 1]),
        "startup_share": Group(has_previous, [jobs * born, jobs]),
        "shutdown_share": Group(has_next, [jobs * (last == year), jobs]),
        "stopper_rate": Group((exports > 0) & (cell > 0) & seen_twice, [next_exports == 0, 1]),
        "starters_by_size": Group((exports == 0) & seen_twice, [next_exports > 0, 1], cell),
        "stoppers_by_size": Group((exports > 0) & seen_twice, [next_exports == 0, 1], cell),
        "base": Group(base, class_terms(rows), cell),
    }
    if len(sample.years) > 1:
        groups["final"] = Group(year == sample.years[-1], class_terms(rows), cell)
    return groups


def sum_by_firm(
    sample: Sample, cuts: tuple[float, ...], potential_firms: int | None
) -> tuple[FirmSums, dict[str, list[Support]]]:
    """The sums; and for each entry of each moment, the firms that it describes."""
    codes, firm = np.unique(sample.rows["firm"].to_numpy(), return_inverse=True)
    groups, entries, places, count = _groups(sample, cuts), [], {}, 0
    for name, (among, terms, cell) in groups.items():
        start = count
        for term in terms:
            values = np.broadcast_to(np.asarray(term, dtype=float), len(firm))
            used = among & (values != 0)
            entries.append(
                (
                    values[used],
                    count + (np.zeros(used.sum(), int) if cell is None else cell[used]),
                    firm[used],
                )
            )
            count += 1 if cell is None else CLASSES
        places[name] = (start, count)
    values, sums, firms = map(np.concatenate, zip(*entries, strict=True))
    matrix = csr_array((values, (sums, firms)), shape=(count, len(codes)))
    return FirmSums(matrix, places, potential_firms), _supports(sample, groups, firm)


def _supports(sample: Sample, groups: dict[str, Group], firm: Ints) -> dict[str, list[Support]]:
    exports = sample.rows["exports"].to_numpy()
    value = sample.rows["sales"].to_numpy() if sample.census else exports

    def of_firms(rows: Bools) -> Support:
        return support_of(firm[rows], value[rows])

    def of_exporters(rows: Bools) -> Support:
        return support_of(firm[rows & (exports > 0)], exports[rows & (exports > 0)])

    among = {name: group.among for name, group in groups.items()}
    for name in {"startup_share", "shutdown_share", "starter_share"} & set(groups):
        among[name] = among[name] & (groups[name].terms[0] > 0)
    supports = {
        name: [(of_exporters if name.startswith(("new_", "old_")) else of_firms)(rows)]
        for name, rows in among.items()
    }
    supports["whole"] = [of_exporters(exports > 0)]
    for name, kind in (("entrant_size", "size"), ("extra_exit", "exit")):
        both = supports[f"new_{kind}"] + supports[f"old_{kind}"]
        supports[name] = [weakest(both) if all(one.firms for one in both) else Support(0, np.nan)]
    if not sample.census:
        return supports | {"participation_all": supports["exporters"]}
    base, cell = among["base"], np.asarray(groups["base"].cell)
    wider = np.searchsorted(PARTICIPATION_CLASSES, cell, side="right")
    whole = ("intensity_before", "participation_all", "export_share", "exporter_premium")
    supports |= {name: [of_exporters(base)] for name in whole}
    supports["participation_large"] = [of_exporters(base & (cell > 0))]
    supports["participation_by_size"] = [of_exporters(base & (wider == k)) for k in (1, 2, 3)]
    for name in ("starters_by_size", "stoppers_by_size"):
        supports[name] = [of_firms(among[name] & (wider == k)) for k in (1, 2, 3)]
    supports["plant_shares"] = [of_firms(base & (cell == k)) for k in range(CLASSES)]
    supports["mean_employment"] = supports["base"]
    return supports | ({"intensity_after": [of_exporters(among["final"])]} if "final" in among else {})


def data_moments(firm_sums: FirmSums, weights: Ints | None = None) -> dict[str, Any]:
    """Every moment that the sample gives, under the model's name for it; NaN where it has no firms.

    With two years of a census there is also their decomposition, as `observed_trade` and so on.
    """
    sums, found = firm_sums.totals(weights), {}
    with np.errstate(invalid="ignore", divide="ignore"):
        for name, totals in sums.items():
            means = totals / totals[0]
            if name in RATIOS:
                found[name] = totals[0] / totals[1]
            elif name.endswith("_by_size"):
                switched, at_risk = np.add.reduceat(totals.reshape(2, CLASSES), PARTICIPATION_CLASSES, axis=1)
                found[name] = switched / at_risk
            elif name.endswith("_dispersion"):
                found[name] = np.sqrt(means[2] - means[1] ** 2)
            elif name.endswith("_persistence"):
                found[name] = (means[4] - means[1] * means[2]) / (means[3] - means[1] ** 2)
        found["entrant_size"] = found.pop("new_size") - found.pop("old_size")
        found["extra_exit"] = found["new_exit"] - found["old_exit"]
        if "exporters" in sums and firm_sums.potential_firms:
            found["participation_all"] = sums["exporters"][0] / firm_sums.potential_firms
        if "base" in sums:
            base = classes_from(sums["base"])
            whole = base.margins()
            found |= {
                "intensity_before": whole.intensity,
                "participation_all": whole.participation,
                "participation_large": base.margins(1).participation,
                "export_share": whole.trade,
                "exporter_premium": whole.premium,
                "mean_employment": base.employment.sum() / base.plants.sum(),
                "plant_shares": base.plants / base.plants.sum(),
                "participation_by_size": base.participation_by_size(),
            }
        if "final" in sums:
            final = classes_from(sums["final"]).margins()
            found["intensity_after"] = final.intensity
            found |= {f"observed_{name}": x for name, x in final.growth_since(whole)._asdict().items()}
    return found
