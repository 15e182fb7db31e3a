"""Twelve exact percentiles for each product, destination and year: our panel against DuckDB and Polars.

    python -m benchmarks.bench_percentiles [RECORDS]

All three get the same cores, and are timed by the wall clock after a first run. Each returns its whole answer
in memory, and the answers are checked against each other. Polars is given the faster of two formulations.
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import WORK, Ratio, seconds, show
from benchmarks.skewed_records import skewed_parquet
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.moments.percentiles import cell_percentiles, percent_name
from tradeflow.panel.storage import BY_PRODUCT
from tradeflow.records.ingest import as_panel
from tradeflow.records.options import RecordOptions

RECORDS = 20_000_000
CORES = 2
PERCENTS = (1, 5, 10, 20, 30, 40, 50, 60, 70, 80, 90, 99)
SHARES = [percent / 100 for percent in PERCENTS]
CELL = ["product", "destination", "year"]
COLUMNS = [percent_name(percent) for percent in PERCENTS]


def with_duckdb(files: str, summed: bool) -> object:
    """From records, which it must first sum to flows, or from flows."""
    import duckdb

    source, cell = "records", ", ".join(CELL)
    flows = source if summed else f"(SELECT {cell}, sum(value) AS value FROM {source} GROUP BY {cell}, firm)"
    query = f"SELECT {cell}, count(*) AS n, quantile_cont(value, {SHARES}) AS p FROM {flows} GROUP BY {cell}"
    with duckdb.connect(config={"threads": CORES}) as connection:
        connection.read_parquet(files).create_view(source)
        return connection.sql(query).to_arrow_table()


def with_polars(path: Path, sort_once: bool) -> object:
    """By twelve quantile expressions, or by sorting each cell's list once and indexing it."""
    os.environ["POLARS_MAX_THREADS"] = str(CORES)
    import polars as pl

    value = pl.col("value")
    cells = pl.scan_parquet(path).group_by([*CELL, "firm"]).agg(value.sum()).group_by(CELL)
    named = dict(zip(COLUMNS, SHARES, strict=True))
    if not sort_once:
        return cells.agg(
            n=pl.len(), **{name: value.quantile(p, "linear") for name, p in named.items()}
        ).collect()

    def at(share: float) -> pl.Expr:
        rank = (pl.col("n") - 1) * share
        low, high = (value.list.get(end.cast(pl.Int64)) for end in (rank.floor(), rank.ceil()))
        return low + (high - low) * (rank - rank.floor())

    ordered = cells.agg(value, n=pl.len()).with_columns(value.list.sort())
    return ordered.select(*CELL, "n", **{name: at(share) for name, share in named.items()}).collect()


def check(ours: pd.DataFrame, answer: object) -> None:
    """A peer's answer must be ours, but for the order in which it added up each flow."""
    theirs = answer.to_pandas().sort_values(CELL)
    np.testing.assert_array_equal(theirs["n"], ours["n"])
    np.testing.assert_allclose(
        np.stack(theirs["p"]) if "p" in theirs else theirs[COLUMNS], ours[COLUMNS], 1e-9
    )


def run(records: int = RECORDS) -> list[Ratio]:
    """Our time over each peer's."""
    path = skewed_parquet(records)
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        with Cluster(ClusterSettings(workers=CORES)) as cluster:
            panel = as_panel([str(path)], Path(folder) / "panel", {}, RecordOptions(), cluster)
            ours = cell_percentiles(panel, PERCENTS, rule="linear")
            own = seconds(lambda: cell_percentiles(panel, PERCENTS, rule="linear"), clock=time.perf_counter)

        def timed(peer: Callable[[], object]) -> float:
            check(ours, peer())
            return seconds(peer, repeats=2, clock=time.perf_counter)

        stored = str(next(Path(folder).rglob(BY_PRODUCT)) / "*.parquet")
        duckdb = timed(lambda: with_duckdb(str(path), summed=False))
        polars = min(timed(lambda once=once: with_polars(path, once)) for once in (False, True))
        on_panel = timed(lambda: with_duckdb(stored, summed=True))

    size = f"{records:,} records, {panel.summary.flows:,} flows, {len(ours):,} cells, {CORES} cores"
    peers = [("DuckDB from records", duckdb, 0.5), ("Polars from records", polars, 0.5)]
    return [
        Ratio(
            f"Percentiles: our time over {peer}",
            own / taken,
            at_most=limit,
            detail=f"{own:.2f} s and {taken:.2f} s; {size}",
        )
        for peer, taken, limit in [*peers, ("DuckDB on our panel", on_panel, 1.0)]
    ]


if __name__ == "__main__":
    show(run(*map(int, sys.argv[1:])))
