"""From a CSV file to a panel, against DuckDB doing the same on the same cores. Both are whole commands.

`python -m benchmarks.bench_ingest ROWS` runs another size.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from benchmarks.measure import WORK, Ratio, show
from benchmarks.skewed_records import skewed_csv

ROWS = 20_000_000
_READ = """read_csv('{csv}', header=true, auto_detect=false, columns={{
    'firm': 'VARCHAR', 'product': 'VARCHAR', 'destination': 'VARCHAR',
    'year': 'INTEGER', 'value': 'DOUBLE', 'quantity': 'DOUBLE'}})"""
_PANEL = f"""COPY (SELECT product, destination, year, firm, sum(value) AS value, sum(quantity) AS quantity
    FROM {_READ} WHERE value > 0 GROUP BY ALL ORDER BY product, destination, year, firm) TO '{{out}}'"""
_PARSE = (
    f"SELECT max(firm), max(product), max(destination), max(year), sum(value), sum(quantity) FROM {_READ}"
)
_DUCKDB = """import duckdb, sys
duckdb.sql('SET enable_progress_bar=false')
print(duckdb.execute(sys.argv[1]).fetchone()[0])"""


class Timing(NamedTuple):
    """One command."""

    wall: float
    cpu: float
    """Of the command and the processes that it waited for; 0 on Windows."""
    output: str

    def __str__(self) -> str:
        return f"{self.wall:.1f} s ({self.cpu:.1f} s of CPU)"


def timed(*arguments: object) -> Timing:
    """Run Python with these arguments."""
    start, before = time.perf_counter(), os.times()
    done = subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Timing(time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4]), done.stdout)


def ingest_command(csv: Path, out: Path, *flags: str) -> Timing:
    """`tradeflow ingest`, with its summary as the output."""
    return timed("-m", "tradeflow", "ingest", csv, "--out", out, "--json", *flags)


def run(rows: int = ROWS, repeats: int = 2) -> list[Ratio]:
    """The best of `repeats` runs of each, taken in turn."""
    csv = skewed_csv(rows)
    with tempfile.TemporaryDirectory(dir=WORK) as folder:
        query = _PANEL.format(csv=csv, out=Path(folder) / "flows.parquet")
        pairs = [
            (ingest_command(csv, Path(folder) / "panel"), timed("-c", _DUCKDB, query)) for _ in range(repeats)
        ]
    ours, theirs = map(min, zip(*pairs, strict=True))
    floor = timed("-c", _DUCKDB, _PARSE.format(csv=csv))
    flows = json.loads(ours.output)["flows"]
    if flows != int(theirs.output):
        raise AssertionError(f"tradeflow has {flows} flows, and DuckDB {theirs.output}")
    detail = f"{ours} against {theirs}; parsing alone {floor}; {rows:,} records, {flows:,} flows"
    return [Ratio("CSV to panel, over DuckDB's time", ours.wall / theirs.wall, at_most=1, detail=detail)]


if __name__ == "__main__":
    show(run(*map(int, sys.argv[1:])))
