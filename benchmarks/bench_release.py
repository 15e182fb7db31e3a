"""Releasing the description of a panel of 100,000 firms, against describing it.

    python -m benchmarks.bench_release [RECORDS]

Both start from a folder and write one, and are timed in this process's CPU time, which the worker shares.
Ingest is not counted.
"""

import logging
import sys
import tempfile
from pathlib import Path

from distributed import Client

import tradeflow
from benchmarks.measure import WORK, Ratio, seconds, show
from benchmarks.skewed_records import skewed_parquet

RECORDS = 1_250_000
"""As many as it takes for 100,000 firms to appear."""


def run(records: int = RECORDS) -> list[Ratio]:
    """The release's time over the description's."""
    path = skewed_parquet(records)
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory(dir=WORK) as folder,
        Client(
            processes=False,
            n_workers=1,
            threads_per_worker=1,
            worker_dashboard_address="127.0.0.1:0",
            silence_logs=logging.ERROR,
            **loopback,
        ),
    ):
        panel, described, released = (Path(folder) / name for name in ("panel", "run", "release"))
        summary = tradeflow.ingest(path, panel).summary
        describing = seconds(lambda: tradeflow.describe(panel, out=described, overwrite=True), repeats=2)
        releasing = seconds(lambda: tradeflow.release(described, released), repeats=2)
        lines = len((released / "withheld.csv").read_text(encoding="utf-8").splitlines()) - 1
    size = f"{summary.firms:,} firms, {summary.flows:,} flows, {summary.products:,} products"
    detail = f"{releasing:.1f} s against {describing:.1f} s; {size}; {lines:,} lines withheld"
    return [
        Ratio("Releasing a description, over describing", releasing / describing, at_most=1, detail=detail)
    ]


if __name__ == "__main__":
    show(run(*map(int, sys.argv[1:])))
