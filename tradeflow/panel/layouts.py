"""A panel's flows in partitions that hold whole products, at any digits, or whole firms."""

import itertools
import logging
import shutil
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tradeflow.cluster.tasks import run_once, run_tasks, workers
from tradeflow.files import digest_of
from tradeflow.panel import storage
from tradeflow.panel.flows import SUMMED, Flows, Layout, flows_from, in_order, join, sort_key, take
from tradeflow.panel.sums import run_starts
from tradeflow.panel.units import OWN, WEIGHT, Level


class Block(NamedTuple):
    """Flows in the product layout, in a file or in memory, from product `first` to product `last`."""

    flows: Path | Flows
    first: int
    last: int


@dataclass(frozen=True)
class Partition:
    """Reads one partition when it is called."""

    sources: tuple[Path | Flows, ...]
    """In the order of their products."""
    by: Layout
    sorted_by: Layout
    level: Level | None = None
    """With this, products are merged. Its labels are left out, since it travels to the workers."""
    years: tuple[int, ...] | None = None
    products: tuple[int, int] | None = None
    """Keep the products from the first up to the second, at `level`."""
    firms: tuple[int, int] | None = None
    """Keep the firms whose code leaves the first as its remainder by the second."""

    def __call__(self) -> Flows:
        if self.level is not None:
            merged: list[Flows] = []
            for part in self._parts():
                merged = [_add_up(join([*merged, part]), self.by)]
            return join(merged)
        flows = join(list(self._parts()))
        ready = self.by == self.sorted_by and len(self.sources) == 1
        return flows if ready else in_order(flows, self.by)

    def _parts(self) -> Iterator[Flows]:
        for source in self.sources:
            flows = storage.read_flows(source) if isinstance(source, Path) else source
            if self.level is not None:
                flows = _at_level(flows, self.level)
            keep = np.ones(len(flows.value), bool)
            if self.years is not None:
                keep &= np.isin(flows.year, self.years)
            if self.products is not None:
                keep &= (flows.product >= self.products[0]) & (flows.product < self.products[1])
            if self.firms is not None:
                keep &= flows.firm % self.firms[1] == self.firms[0]
            yield flows if keep.all() else take(flows, np.flatnonzero(keep))


def _at_level(flows: Flows, level: Level) -> Flows:
    quantity = flows.quantity
    if level.mixed:
        source = level.source[flows.product]
        quantity = np.where(source == OWN, quantity, np.where(source == WEIGHT, flows.weight, np.nan))
    return flows._replace(product=level.group[flows.product], quantity=quantity)


def _add_up(flows: Flows, by: Layout) -> Flows:
    """Sum the flows of merged products from left to right, which is the order of their full codes."""
    key = sort_key(flows, by)
    order = np.argsort(key, kind="stable")
    starts = run_starts(key[order])
    run = np.empty(len(key), np.intp)
    run[order] = np.repeat(np.arange(len(starts)), np.diff(starts, append=len(key)))
    first = order[starts]
    return type(flows)._make(
        np.bincount(run, column).astype(float, copy=False) if name in SUMMED else column[first]
        for name, column in flows._asdict().items()
    )


def _travelling(level: Level) -> Level | None:
    return level._replace(products=[], units=[]) if level.merges else None


def by_product(blocks: Sequence[Block], level: Level, years: tuple[int, ...] | None) -> list[Partition]:
    """Partitions of whole products: one for each block, or fewer where a product spans blocks."""
    spans = [level.group[block.first : block.last + 1] for block in blocks]
    reach = [(int(span.min()), int(span.max())) for span in spans if len(span)]
    edges = sorted({0, len(level.products), *(first for first, _ in reach)})
    partitions = []
    for start, stop in itertools.pairwise(edges):
        inside = [i for i, (first, last) in enumerate(reach) if first < stop and last >= start]
        whole = all(reach[i][0] >= start and reach[i][1] < stop for i in inside)
        sources = tuple(blocks[i].flows for i in inside)
        span = None if whole else (start, stop)
        partitions.append(Partition(sources, "product", "product", _travelling(level), years, span))
    return partitions or [Partition((), "product", "product")]


def by_firm(
    blocks: Sequence[Block], level: Level, years: tuple[int, ...] | None, data: Path | None
) -> list[Partition]:
    """Partitions of whole firms, from the copy in `data` that is made on first use."""
    sources, count = tuple(block.flows for block in blocks), len(blocks)
    if count > 1 and data is not None and _keep_firm_layout(sources, data):
        files = [data / storage.BY_FIRM / storage.part_name(number) for number in range(count)]
        return [Partition((file,), "firm", "firm", _travelling(level), years) for file in files]
    return [
        Partition(sources, "firm", "product", _travelling(level), years, firms=(number, count))
        for number in range(count)
    ]


def _keep_firm_layout(sources: Sequence[Path | Flows], data: Path) -> bool:
    """Write the firm layout unless it is there. False if the panel is read-only."""
    key = f"lay-out-by-firm-{digest_of(bytes(data))}"
    if (data / storage.BY_FIRM).is_dir() or run_once(key, _write_firm_layout, sources, data):
        return True
    logging.getLogger("tradeflow").warning(
        "The panel is read-only, so its flows are sorted by firm on every use. A writable copy is faster."
    )
    return False


def _write_firm_layout(sources: Sequence[Path | Flows], data: Path) -> bool:
    """Two drivers may do this at once. Each writes its own folder, and the first gives it the final name."""
    final, draft = data / storage.BY_FIRM, data / f".{storage.BY_FIRM}-{uuid.uuid4().hex[:8]}"
    if final.is_dir():
        return True
    try:
        draft.mkdir()
    except OSError:
        return False
    count = len(sources)
    try:
        spills = [draft / f"{number}.npy" for number in range(count)]
        calls = [(source, spill, count) for source, spill in zip(sources, spills, strict=True)]
        with workers() as client:
            edges = np.array(list(run_tasks(client, "split-flows-by-firm", _split, calls)))
            targets = [(spills, edges[:, n : n + 2], draft / storage.part_name(n)) for n in range(count)]
            list(run_tasks(client, "sort-flows-by-firm", _gather, targets))
        for spill in spills:
            spill.unlink()
        try:
            draft.rename(final)
        except OSError:
            if not final.is_dir():
                raise
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return True


def _split(source: Path, spill: Path, count: int) -> list[int]:
    flows = storage.read_flows(source)
    home = (flows.firm % count).astype(np.uint16)
    rows = np.empty(len(home), [(name, column.dtype) for name, column in flows._asdict().items()])
    for name, column in take(flows, np.argsort(home, kind="stable"))._asdict().items():
        rows[name] = column
    np.save(spill, rows)
    return [0, *np.cumsum(np.bincount(home, minlength=count)).tolist()]


def _gather(spills: Sequence[Path], edges: np.ndarray, target: Path) -> None:
    parts = []
    for spill, (start, stop) in zip(spills, edges, strict=True):
        rows = np.load(spill, mmap_mode="r")[start:stop]
        parts.append(flows_from({name: np.array(rows[name]) for name in rows.dtype.names}))
    storage.write_flows(in_order(join(parts), "firm"), target)
