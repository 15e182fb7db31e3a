"""Ten times the records, with workers limited to 2 GB each. It needs about 25 GB of disk.

`python -m benchmarks.bench_scale ROWS` compares ROWS with a tenth of them.
"""

import json
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.bench_ingest import Timing, ingest_command
from benchmarks.measure import WORK, Ratio, show
from benchmarks.skewed_records import skewed_csv

ROWS = 200_000_000


def _ingest(rows: int) -> tuple[Timing, int]:
    """The command, and the most memory that any one of its processes held."""
    csv, peak = skewed_csv(rows), 0
    with tempfile.TemporaryDirectory(dir=WORK) as folder, ThreadPoolExecutor(1) as pool:
        command = pool.submit(ingest_command, csv, Path(folder) / "panel", "--set", "cluster.memory=2GB")
        while wait([command], timeout=0.2).not_done:
            for process in psutil.Process().children(recursive=True):
                with suppress(psutil.Error):
                    peak = max(peak, process.memory_info().rss)
    if json.loads(command.result().output)["rows_used"] != rows:
        raise AssertionError(f"Not all {rows} records were used")
    return command.result(), peak


def run(rows: int = ROWS) -> list[Ratio]:
    """One run of each size."""
    (small, _), (large, peak) = _ingest(rows // 10), _ingest(rows)
    detail = f"{large} for {rows:,} records against {small} for {rows // 10:,}"
    return [
        Ratio(
            "Ingest of ten times the records, over the time",
            large.wall / small.wall,
            at_most=12,
            detail=detail,
        ),
        Ratio("Largest process in that ingest, GB", peak / 2**30, at_most=2, detail="driver or worker"),
    ]


if __name__ == "__main__":
    show(run(*map(int, sys.argv[1:])))
