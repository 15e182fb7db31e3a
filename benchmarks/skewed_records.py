"""Made-up customs records with text identifiers, as skewed as a country's.

A few firms and products hold much of the trade, most cells have one or two firms, and a flow is shipped 2.6
times on average. Block b depends on b alone, so a small file is the beginning of a large one.
"""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.measure import WORK
from tradeflow.files import replacing

BLOCK = 1_000_000
FIRMS, PRODUCTS = 200_000, 5_000
SHIPMENTS = 2.6
YEARS = (2019, 2020)
DESTINATIONS = re.findall(
    r"\S+",
    "USA CHN DEU JPN GBR FRA NLD KOR ITA CAN MEX IND ESP BEL SGP CHE POL TUR AUS BRA THA VNM MYS AUT SWE "
    "CZE IDN SAU ARE HUN DNK PHL IRL ROU NOR ZAF PRT SVK ISR FIN CHL EGY GRC ARG UKR PAK BGD MAR NGA NZL "
    "PER KAZ DZA BGR SVN LTU IRQ QAT KWT HRV SRB ECU OMN DOM GTM TUN LKA KEN JOR EST LVA CRI PAN UZB GHA "
    "ETH KHM LBN BHR NPL PRY AGO SLV HND CIV AZE BIH URY TZA BOL GEO SEN CYP ISL MLT NAM ALB JAM UGA MOZ ",
)


@cache
def _labels() -> tuple[pa.Array, pa.Array, pa.Array]:
    rng = np.random.default_rng(0)
    firms = [f"{number}-{number % 11:X}" for number in rng.choice(10**8, FIRMS, replace=False) + 8 * 10**8]
    products = [f"{number:06}" for number in rng.choice(960_000, PRODUCTS, replace=False) + 10_000]
    return pa.array(firms), pa.array(products), pa.array(DESTINATIONS)


def zipf(rng: np.random.Generator, count: int, head: float, size: int) -> np.ndarray:
    """Ranks below `count`, with chances that fall as 1 / (rank + `head`)."""
    return (head * np.exp(rng.random(size) * np.log1p(count / head)) - head).astype(np.int32)


def block(number: int, rows: int = BLOCK) -> pa.Table:
    """One block of records, in no order."""
    rng = np.random.default_rng([1, number])
    flows = int(rows / SHIPMENTS * 1.3) + 1
    flow = (rng.random(rows) ** 1.5 * flows).astype(np.int32)
    firms, products, destinations = _labels()
    value = np.exp(rng.normal(8, 2, rows))
    return pa.table(
        {
            "firm": firms.take(zipf(rng, FIRMS, 20, flows)[flow]),
            "product": products.take(zipf(rng, PRODUCTS, 3, flows)[flow]),
            "destination": destinations.take(zipf(rng, len(DESTINATIONS), 1, flows)[flow]),
            "year": rng.integers(YEARS[0], YEARS[-1] + 1, flows, dtype=np.int32)[flow],
            "value": np.ceil(value * 100) / 100,
            "quantity": np.ceil(value * rng.uniform(0.02, 0.5, rows)),
        }
    )


def _sizes(rows: int) -> Iterator[tuple[int, int]]:
    return ((start // BLOCK, min(BLOCK, rows - start)) for start in range(0, rows, BLOCK))


def _csv_block(size: tuple[int, int]) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    pyarrow.csv.write_csv(block(*size), sink, options)
    return sink.getvalue()


def skewed_csv(rows: int) -> Path:
    """A CSV file of `rows` records, written on first use."""
    path = WORK / f"skewed-{rows}.csv"
    if not path.exists():
        sizes = list(_sizes(rows))
        with replacing(path) as draft, draft.open("wb") as file, ThreadPoolExecutor(4) as pool:
            file.write(b"firm,product,destination,year,value,quantity\n")
            for start in range(0, len(sizes), 8):
                file.writelines(pool.map(_csv_block, sizes[start : start + 8]))
    return path


def skewed_parquet(rows: int) -> Path:
    """The same records in a Parquet file."""
    path = WORK / f"skewed-{rows}.parquet"
    if not path.exists():
        with replacing(path) as draft, pyarrow.parquet.ParquetWriter(draft, block(0, 1).schema) as file:
            for size in _sizes(rows):
                file.write_table(block(*size))
    return path
