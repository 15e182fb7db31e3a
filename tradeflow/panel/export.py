"""A panel's flows with their labels: as a Dask dataframe, as a file, or as the source of a filtered copy."""

from collections.abc import Callable, Iterator, Sequence
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from tradeflow.errors import InputError
from tradeflow.files import replacing
from tradeflow.formats.binary.typed import ROW_BYTES, batch_of
from tradeflow.formats.raw import Batch, RawTable, Wanted
from tradeflow.formats.writing import inert
from tradeflow.panel import storage
from tradeflow.panel.flows import AMOUNTS, Flows, join, no_flows, sort_key

Partitions = Sequence[Callable[[], Flows]]

_STATA_FLOWS = 50_000_000
"""A Stata file is put together in memory, at about 200 bytes for each flow."""


class Labelled(NamedTuple):
    """Puts the labels on a panel's flows. It travels to the workers."""

    firms: Path | pa.Array
    products: pa.Array
    units: pa.Array
    destinations: pa.Array
    columns: list[str]
    partner: str = "destination"
    """The heading of the destinations."""

    def table(self, read: Callable[[], Flows]) -> pa.Table:
        """One partition."""
        flows = read()
        firms = storage.read_table(self.firms)["firm"] if isinstance(self.firms, Path) else self.firms
        columns = {name: pa.array(column, from_pandas=True) for name, column in flows._asdict().items()}
        columns["unit"] = self.units.take(flows.product)
        for name, labels in (("firm", firms), ("product", self.products), ("destination", self.destinations)):
            columns[name] = labels.take(columns[name])
        return pa.table(
            {self.partner if name == "destination" else name: columns[name] for name in self.columns}
        )

    def frame(self, read: Callable[[], Flows]) -> pd.DataFrame:
        """One partition, for pandas."""
        return self.table(read).to_pandas()


def labelled_dataframe(labelled: Labelled, partitions: Partitions) -> Any:
    """A Dask dataframe with the same partitions."""
    import dask.dataframe as dd

    return dd.from_map(labelled.frame, list(partitions), meta=labelled.frame(no_flows), label="read-flows")


def check_export(path: Path) -> None:
    """Refuse a name that `export_flows` would refuse, before the work is done."""
    if path.suffix.lower() not in (".csv", ".parquet", ".dta") or path.is_dir():
        raise InputError(
            f"Cannot write the flows to {path}. Name a file that ends in .csv, .parquet or .dta."
        )


def export_flows(labelled: Labelled, partitions: Partitions, flows: int, path: Path) -> None:
    """Write so many `flows`, whole or not at all. CSV and Parquet take one partition's memory."""
    check_export(path)
    kind = path.suffix.lower()
    if kind == ".dta" and flows > _STATA_FLOWS:
        raise InputError(
            f"A Stata file is limited to {_STATA_FLOWS:,} flows. Write Parquet or CSV, or filter."
        )
    tables = map(labelled.table, partitions)
    with replacing(path) as draft:
        if kind == ".parquet":
            with pq.ParquetWriter(draft, labelled.table(no_flows).schema) as writer:
                for table in tables:
                    writer.write_table(table)
        elif kind == ".csv":
            with draft.open("w", encoding="utf-8", newline="") as file:
                for number, table in enumerate(tables):
                    inert(table.to_pandas()).to_csv(
                        file, header=number == 0, index=False, lineterminator="\n"
                    )
        else:
            pa.concat_tables(tables).to_pandas().to_stata(draft, write_index=False, version=118)


class PanelTable(RawTable):
    """A panel as a table of records. Beside each flow stands the part of it that is `freighted`, if any."""

    def __init__(self, labelled: Labelled, partitions: Partitions, freighted: Partitions, flows: int) -> None:
        self._labelled, self._partitions = labelled, list(zip_longest(partitions, freighted))
        amounts = [name for name in AMOUNTS if name in labelled.columns]
        self._charges = {"freight": "freight"} | {f"freighted {name}": name for name in amounts}
        self.in_driver = not isinstance(labelled.firms, Path)
        super().__init__(
            "the panel", ROW_BYTES * flows, [*labelled.columns, *(self._charges if freighted else ())], []
        )

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_partitions": ()}

    def pieces(self, size: int) -> list[Any]:
        return list(self._partitions)

    def read(self, piece: Any, wanted: Wanted, size: int) -> Iterator[Batch]:
        flows = piece[0]()
        columns = [column.combine_chunks() for column in self._labelled.table(lambda: flows).columns]
        if piece[1]:
            part, count = piece[1](), len(flows.value)
            key = sort_key(join([flows, Flows._make(part[: len(flows)])]), "product")
            rows = np.searchsorted(key[:count], key[count:])
            for name in self._charges.values():
                amounts = np.full(count, np.nan)
                amounts[rows] = getattr(part, name)
                columns.append(pa.array(amounts))
        yield batch_of(dict(enumerate(columns)), wanted)
