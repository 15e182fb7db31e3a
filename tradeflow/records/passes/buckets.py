"""The shuffle: rows go to buckets of whole products, and each bucket is summed to one file of flows."""

import itertools
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import InputError
from tradeflow.panel import storage
from tradeflow.panel.flows import Flows, checksum, flows_from, no_flows
from tradeflow.panel.manifest import FlowFile
from tradeflow.panel.sums import row_hashes, run_starts, run_sums
from tradeflow.panel.units import cut
from tradeflow.records.passes import scratch
from tradeflow.records.reading.freight import CHARGES, FREIGHTED

_USUAL_DIGITS = 6
"""Buckets end where codes of this length do, so that at the default `digits` each file is a partition."""
_OVERSIZE = 4
"""A product with this many buckets' worth of rows is spread over several, by firm."""


class Packing(NamedTuple):
    """How a flow's product, destination, year and firm make one int64 that sorts as they do."""

    destination_bits: int
    year_bits: int
    firm_bits: int

    @classmethod
    def of(cls, products: int, destinations: int, years: int, firms: int) -> "Packing":
        """For so many distinct labels."""
        bits = [max(count - 1, 0).bit_length() for count in (products, destinations, years, firms)]
        if sum(bits) > 63:
            raise InputError(
                f"{firms:,} firms, {products:,} products and {destinations:,} destinations are too many.\n"
                "Check that --map names the right columns."
            )
        return cls(*bits[1:])

    def pack(self, product: Ints, destination: Ints, year: Ints, firm: Ints) -> Ints:
        """The keys."""
        key = product.astype(np.int64)
        for bits, codes in zip(self, (destination, year, firm), strict=True):
            key <<= bits
            key |= codes
        return key

    def unpack(self, key: Ints) -> list[Ints]:
        """Product, destination, year and firm."""
        shifts = (self.year_bits + self.firm_bits, self.firm_bits, 0)
        return [
            key >> sum(self),
            *((key >> shift) & (2**bits - 1) for bits, shift in zip(self, shifts, strict=True)),
        ]


class Buckets(NamedTuple):
    """Which bucket a row goes to."""

    first: Ints
    """For each product, its bucket, or the first of them."""
    spread: Ints
    """For each product, how many buckets it has."""
    total: int

    @classmethod
    def plan(cls, products: Sequence[str], rows: Ints, size: int) -> "Buckets":
        """Runs of products with about `size` rows in all."""
        first, spread = np.zeros(len(products), np.uint16), np.ones(len(products), np.uint16)
        size = max(size, int(rows.sum()) // 2**14)
        bucket, held = -1, size
        for _, run in itertools.groupby(
            range(len(products)), lambda code: cut(products[code], _USUAL_DIGITS)
        ):
            members = list(run)
            count = int(rows[members].sum())
            width = count // size if count > _OVERSIZE * size else 1
            if bucket < 0 or width > 1 or (held and held + count > size):
                bucket, held = bucket + 1, 0
            first[members], spread[members] = bucket, width
            bucket, held = bucket + width - 1, held + count
        return cls(first, spread, max(bucket + 1, 1))

    def of(self, product: Ints, firm: Ints) -> Ints:
        """Each row's bucket."""
        if (self.spread == 1).all():
            return self.first[product]
        return self.first[product] + (firm % self.spread[product]).astype(np.uint16)


class Routed(NamedTuple):
    """A file of clean rows in the order of their buckets, one column after another."""

    path: Path
    types: dict[str, str]
    edges: Ints
    """Where each bucket's rows begin, and the number of rows."""

    @classmethod
    def write(cls, columns: dict[str, np.ndarray], bucket: Ints, buckets: int, path: Path) -> "Routed":
        """Sort the rows by bucket, and write them."""
        order = np.argsort(bucket, kind="stable")
        with path.open("wb") as file:
            for column in columns.values():
                file.write(column.take(order).data)
        edges = np.append(np.searchsorted(bucket[order], np.arange(buckets, dtype=bucket.dtype)), len(order))
        return cls(path, {name: column.dtype.str for name, column in columns.items()}, edges)


def _gather(parts: Sequence[Routed], bucket: int) -> dict[str, np.ndarray]:
    parts = [part for part in parts if part.edges[bucket + 1] > part.edges[bucket]]
    rows = sum(int(part.edges[bucket + 1] - part.edges[bucket]) for part in parts)
    columns = {name: np.empty(rows, kind) for name, kind in parts[0].types.items()}
    filled = 0
    for part in parts:
        start, stop, length = part.edges[[bucket, bucket + 1, -1]].tolist()
        offset = 0
        with part.path.open("rb") as file:
            for column in columns.values():
                file.seek(offset + start * column.itemsize)
                target = column[filled : filled + stop - start]
                if file.readinto(target.data) != target.nbytes:
                    raise OSError(f"The temporary file {part.path} is cut short")
                offset += length * column.itemsize
        filled += stop - start
    return columns


class Finish(NamedTuple):
    """What turns keys into the panel's own codes, which skip the labels whose rows were all set aside."""

    packing: Packing
    products: Ints
    destinations: Ints
    years: Ints
    firms: Path
    """A .npy file, since there may be millions."""
    units: Ints
    """For each product, the code of its unit; -1 to use its weight."""
    routed: Path
    """Where the list of every chunk's `Routed` is saved."""


class Summed(NamedTuple):
    """One file of the panel, and its share of the figures that the summary needs."""

    file: FlowFile
    rows: int
    checksum: int
    freight_checksum: int | None
    repeats: Counter[int]
    """Rows that repeat another, by how far apart a row counter puts them; 0 for exact duplicates."""
    without_quantity: int
    product_flows: Ints
    """From the file's first product to its last."""
    destination_values: Floats


def sum_bucket(bucket: int, finish: Finish, path: Path) -> Summed:
    """Sum one bucket's rows to flows, and write them."""
    rows = _gather(scratch.load(finish.routed), bucket)
    repeats, count, freighted = _repeats(rows), len(rows["key"]), None
    if "freight" in rows:
        known = np.flatnonzero(rows["freight"] > 0)
        part = {FREIGHTED.get(name, name): column[known] for name, column in rows.items()}
        rows = {name: column for name, column in rows.items() if name not in CHARGES}
        freighted = _to_flows(part, finish) if len(known) else no_flows(freight=True)
        storage.write_flows(freighted, path.parents[1] / storage.FREIGHT / storage.BY_PRODUCT / path.name)
    flows = _to_flows(rows, finish)
    storage.write_flows(flows, path)
    first, last = int(flows.product[0]), int(flows.product[-1])
    return Summed(
        FlowFile(name=path.name, flows=len(flows.value), first=first, last=last),
        count,
        checksum(flows),
        checksum(freighted) if freighted and len(freighted.value) else None,
        repeats,
        int(np.isnan(flows.quantity).sum()),
        np.diff(np.searchsorted(flows.product, np.arange(first, last + 2))),
        np.bincount(flows.destination, flows.value, int(finish.destinations.max()) + 1).astype(float),
    )


def _repeats(rows: dict[str, np.ndarray]) -> Counter[int]:
    """Takes from `rows` the columns that serve only this."""
    counter = rows.pop("counter", None)
    hashes = row_hashes(rows.values())
    del rows["digest"]
    if counter is None:
        hashes.sort()
        return Counter({0: int(np.count_nonzero(hashes[1:] == hashes[:-1]))})
    counter = np.nan_to_num(counter, posinf=0, neginf=0)
    order = np.lexsort((counter, hashes))
    return Counter(np.diff(counter[order])[np.diff(hashes[order]) == 0].astype(np.int64).tolist())


def _to_flows(rows: dict[str, np.ndarray], finish: Finish) -> Flows:
    """Empties `rows` as it goes, to save memory."""
    key = rows.pop("key")
    if "quantity" in rows:
        chosen = finish.units[key >> sum(finish.packing)]
        otherwise = np.where(chosen < 0, rows["weight"], np.nan) if "weight" in rows else np.nan
        rows["quantity"] = np.where(chosen == rows.pop("unit", 0), rows["quantity"], otherwise)
    key, order = _sorted(key)
    starts = run_starts(key)
    sums = {name: run_sums(rows.pop(name).take(order), starts) for name in list(rows)}
    weight = sums.get("weight", np.full(len(starts), np.nan))
    product, destination, year, firm = finish.packing.unpack(key[starts])
    keys = {
        "firm": np.load(finish.firms)[firm],
        "product": finish.products[product],
        "destination": finish.destinations[destination],
        "year": finish.years[year],
    }
    return flows_from(keys | {"quantity": weight, "weight": weight} | sums)


def _sorted(key: Ints) -> tuple[Ints, Ints]:
    """The keys in order, and where each came from. Sorting keys that carry their row is the faster way."""
    least, bits = int(key.min()), len(key).bit_length()
    if (int(key.max()) - least).bit_length() + bits > 63:
        order = np.argsort(key)
        return key[order], order
    key -= least
    key <<= bits
    key |= np.arange(len(key))
    key.sort()
    order = key & (2**bits - 1)
    key >>= bits
    key += least
    return key, order
