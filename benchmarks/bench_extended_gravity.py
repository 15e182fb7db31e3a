"""Extended gravity: the simplex against HiGHS, and deviation moments for 50,000 firms in limited memory."""

import time
from pathlib import Path

import highspy
import numpy as np
import pandas as pd
from distributed import Client

import tradeflow
from benchmarks.measure import WORK, Ratio, seconds, show
from tradeflow.models.extended_gravity import MODEL
from tradeflow.models.extended_gravity.fit import costs
from tradeflow.models.extended_gravity.fit.bounds import objectives_of
from tradeflow.models.extended_gravity.kernels import simplex
from tradeflow.models.extended_gravity.options import DeviationOptions
from tradeflow.models.extended_gravity.sample.side_tables import COLUMNS
from tradeflow.models.extended_gravity.theory import RAYS, restrictions

TABLE = Path(__file__).parents[1] / "jobs" / "extended-gravity-tables" / "table-5.csv"
DRAWS, BOUNDS = 400, 26
FIRMS, COUNTRIES, YEARS = 50_000, 150, 10
MEMORY_LIMIT = 2 * 10**9
_STATUS = {
    highspy.HighsModelStatus.kOptimal: simplex.OPTIMAL,
    highspy.HighsModelStatus.kInfeasible: simplex.EMPTY,
    highspy.HighsModelStatus.kUnbounded: simplex.UNBOUNDED,
}


def perturbed_tables(rng: np.random.Generator) -> list[np.ndarray]:
    """The paper's Table 5 with noise: as it is, with ties, near to empty, and lacking upper bounds."""
    printed = pd.read_csv(TABLE)[COLUMNS].to_numpy() / [1e5, *np.ones(13)]
    tables = []
    for draw in range(DRAWS):
        means = printed + rng.normal(0, 0.02, printed.shape) * (printed % 1 != 0)
        if draw % 4 != 2:
            means[:, 0] += 0.15
        if draw % 4 == 1:  # Rounded, with rows twice over, and several that pass through one corner.
            means = means.round(1)
            means[rng.choice(26, 4)] = means[rng.choice(26, 4)]
            through = rng.choice(26, 18, replace=False)
            means[through, 0] = means[through, 1:3] @ [2, 0.5]
        if draw % 4 == 3:
            means[[3, 5, *rng.choice(26, 6)]] = 0
        tables.append(means)
    return tables


def with_simplex(tables: list[np.ndarray], objectives: np.ndarray) -> np.ndarray:
    """Status and value, with HiGHS not behind it."""
    found = []
    for means in tables:
        limits = np.tile(means[:, 0], (len(objectives), 1))
        found.append(simplex.simplex(means[:, 1:] @ RAYS, limits, objectives)[:2])
    return np.hstack(found)


def with_highs(tables: list[np.ndarray], objectives: np.ndarray) -> np.ndarray:
    """The programs as the paper states them, each bound starting from the basis of the one before."""
    solver, found, columns = highspy.Highs(), [], np.arange(13, dtype=np.int32)
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    solver.setOptionValue("threads", 1)
    for means in tables:
        matrix = np.vstack([means[:, 1:], restrictions()])
        row, column = np.nonzero(matrix)
        solver.clearModel()
        solver.addVars(13, np.zeros(13), np.full(13, np.inf))
        starts = np.searchsorted(row, np.arange(len(matrix)))
        limits = np.full(len(matrix), -np.inf), np.append(means[:, 0], np.zeros(8))
        solver.addRows(len(matrix), *limits, len(row), starts, column, matrix[row, column])
        for objective in objectives:
            solver.changeColsCost(13, columns, objective)
            solver.run()
            if solver.getModelStatus() not in _STATUS:  # A basis left by an unbounded program can stall it.
                solver.clearSolver()
                solver.run()
            found.append((_STATUS.get(solver.getModelStatus(), -1), solver.getObjectiveValue()))
    return np.transpose(found)


def solvers() -> list[Ratio]:
    tables, parameters = perturbed_tables(np.random.default_rng(0)), costs.to_bound(None).weights
    on_rays, direct = objectives_of(parameters), np.vstack([parameters, -parameters])
    (status, value), (peer_status, peer_value) = with_simplex(tables, on_rays), with_highs(tables, direct)
    gap = np.where(status == simplex.OPTIMAL, np.abs(value - peer_value), 0)
    differing = int(np.sum((status != peer_status) | (gap > 1e-7)))
    ours, peer = (
        seconds(lambda: with_simplex(tables, on_rays)),
        seconds(lambda: with_highs(tables, direct), 1),
    )
    _, empty, unbounded, unsure = np.bincount(status.astype(int), minlength=4)
    each = 1e6 / len(status)
    return [
        Ratio(
            "Extended gravity: simplex, times faster than warm-started HiGHS",
            peer / ours,
            at_least=15,
            detail=f"{ours * each:.1f} μs against {peer * each:.0f} μs a program",
        ),
        Ratio(
            "Extended gravity: programs on which the simplex and HiGHS differ",
            differing,
            at_most=0.5,
            detail=f"of {len(status):,}: {DRAWS // 4 * BOUNDS:,} made degenerate, {empty:,} empty, "
            f"{unbounded:,} unbounded, {unsure} undecided; largest gap {gap.max():.0e}",
        ),
    ]


def write_countries(path: Path, rng: np.random.Generator) -> np.ndarray:
    """Returns how likely a firm is to enter each foreign country in a year."""
    names = np.array([f"C{number:03}" for number in range(COUNTRIES + 1)])
    classes = {"continent": 5, "language": 20, "income_group": 4}
    table = {
        name: [f"kind {code}" for code in rng.integers(0, size, len(names))] for name, size in classes.items()
    }
    gdp = rng.lognormal(24, 2, len(names))
    pd.DataFrame({"country": names, **table, "gdp": gdp, "borders": np.roll(names, 1)}).to_csv(
        path, index=False
    )
    return 1.4 * gdp[1:] ** 0.4 / np.sum(gdp[1:] ** 0.4)


def histories(firms: int, entry: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """As in the paper's data, firms enter 1.4 countries a year and stay in 77% of those that they serve."""
    served, years = rng.random((firms, COUNTRIES)) < entry / 0.23, []
    for year in range(YEARS):
        served = rng.random(served.shape) < np.where(served, 0.77, entry)
        firm, country = np.nonzero(served)
        value = rng.lognormal(11, 2, len(firm)).round(2) + 1
        years.append(
            pd.DataFrame({"firm": firm, "destination": country + 1, "year": 2010 + year, "value": value})
        )
    records = pd.concat(years).assign(product=lambda rows: (280_000 + rows["firm"] % 500).astype(str))
    return records.assign(
        destination=np.array([f"C{n:03}" for n in range(COUNTRIES + 1)])[records["destination"]]
    )


def _peak_memory() -> int:
    import resource
    import sys

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def deviations() -> list[Ratio]:
    folder, rng = WORK / "extended-gravity", np.random.default_rng(0)
    folder.mkdir(parents=True, exist_ok=True)
    entry = write_countries(folder / "countries.csv", rng)
    options = DeviationOptions.parse({"home": "C000", "countries": folder / "countries.csv"})
    place = {"host": "127.0.0.1"} | dict.fromkeys(
        ["dashboard_address", "worker_dashboard_address"], "127.0.0.1:0"
    )
    timings, sizes = {}, (500, FIRMS // 4, FIRMS)  # The first only loads the kernels.
    with Client(n_workers=2, threads_per_worker=1, memory_limit=MEMORY_LIMIT, **place) as client:
        workers = set(client.run(time.process_time))

        def clock() -> float:
            return time.process_time() + sum(client.run(time.process_time).values())

        for firms in sizes:
            path = folder / f"records-{firms}.parquet"
            if not path.exists():
                histories(firms, entry, np.random.default_rng(firms)).to_parquet(path)
            panel = tradeflow.ingest(path, out=folder / f"panel-{firms}")
            start = clock()
            table, _ = MODEL.moments(panel, options)
            timings[firms] = clock() - start
        peaks = client.run(_peak_memory)
    assert set(peaks) == workers, "A worker was restarted."
    size = f"{FIRMS:,} firms, {COUNTRIES} countries, {YEARS} years"
    small = sizes[1]
    return [
        Ratio(
            "Extended gravity: CPU time a firm for deviation moments, at four times the firms",
            timings[FIRMS] / timings[small] * small / FIRMS,
            at_most=1.25,
            detail=f"{timings[FIRMS]:.1f} s for {size} ({table['n_obs'].sum() / 1e6:.0f} million "
            f"deviations); {timings[small]:.1f} s for {small:,} firms; first stage and first shuffle "
            "included",
        ),
        Ratio(
            "Extended gravity: a worker's peak memory over its 2 GB limit",
            max(peaks.values()) / MEMORY_LIMIT,
            at_most=1,
            detail=f"{max(peaks.values()) / 1e6:.0f} MB for {size}, ingest included",
        ),
    ]


def run() -> list[Ratio]:
    return solvers() + deviations()


if __name__ == "__main__":
    show(run())
