"""A panel's flows with their labels: as a Dask dataframe, as a file, or as the source of a filtered copy."""

from collections.abc import Callable, Iterator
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
from tradeflow.panel.flows import Flows, no_flows
from tradeflow.panel.panel import Panel

_STATA_FLOWS = 50_000_000
"""A Stata file is put together in memory, at about 200 bytes for each flow."""


class Labelled(NamedTuple):
    """Puts the labels on a panel's flows. It travels to the workers."""

    firms: Path | pa.Array
    products: pa.Array
    units: pa.Array
    destinations: pa.Array
    columns: list[str]

    @classmethod
    def of(cls, panel: Panel) -> "Labelled":
        """For this panel, with only the columns that it has."""
        products = panel.products()
        texts = (products["product"].tolist(), products["unit"].tolist(), panel.destinations)
        names = ["firm", "product", "destination", "year", "value", "quantity", "unit", "weight"]
        present = [name for name in names if panel.has("quantity" if name == "unit" else name)]
        firms = panel._data / storage.FIRMS if panel._data else pa.array(panel._firms.tolist(), pa.string())
        return cls(firms, pa.array(texts[0]), pa.array(texts[1]), pa.array(texts[2]), present)

    def table(self, read: Callable[[], Flows]) -> pa.Table:
        """One partition."""
        flows = read()
        firms = storage.read_table(self.firms)["firm"] if isinstance(self.firms, Path) else self.firms
        columns = {name: pa.array(column, from_pandas=True) for name, column in flows._asdict().items()}
        columns["unit"] = self.units.take(flows.product)
        for name, labels in (("firm", firms), ("product", self.products), ("destination", self.destinations)):
            columns[name] = labels.take(columns[name])
        return pa.table({name: columns[name] for name in self.columns})

    def frame(self, read: Callable[[], Flows]) -> pd.DataFrame:
        """One partition, for pandas."""
        return self.table(read).to_pandas()


def labelled_dataframe(panel: Panel) -> Any:
    """Every product lies whole in one partition."""
    import dask.dataframe as dd

    labelled = Labelled.of(panel)
    return dd.from_map(
        labelled.frame, list(panel.partitions("product")), meta=labelled.frame(no_flows), label="read-flows"
    )


def check_export(path: Path) -> None:
    """Refuse a name that `write_panel` would refuse, before the work is done."""
    if path.suffix.lower() not in (".csv", ".parquet", ".dta") or path.is_dir():
        raise InputError(
            f"Cannot write the flows to {path}. Name a file that ends in .csv, .parquet or .dta."
        )


def write_panel(panel: Panel, path: Path) -> None:
    """Write the flows whole or not at all. CSV and Parquet take one partition's memory."""
    check_export(path)
    labelled, kind = Labelled.of(panel), path.suffix.lower()
    if kind == ".dta" and panel.summary.flows > _STATA_FLOWS:
        raise InputError(
            f"A Stata file is limited to {_STATA_FLOWS:,} flows. Write Parquet or CSV, or filter."
        )
    tables = map(labelled.table, panel.partitions("product"))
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
    """A panel as a table of records."""

    def __init__(self, panel: Panel) -> None:
        self._labelled, self._panel = Labelled.of(panel), panel
        self.in_driver = panel.path is None
        super().__init__("the panel", ROW_BYTES * panel.summary.flows, self._labelled.columns, [])

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_panel": None}

    def pieces(self, size: int) -> list[Any]:
        return list(self._panel.partitions("product"))

    def read(self, piece: Any, wanted: Wanted, size: int) -> Iterator[Batch]:
        table = self._labelled.table(piece)
        yield batch_of({i: column.combine_chunks() for i, column in enumerate(table.columns)}, wanted)


def labelled_attributes(panel: Panel) -> pd.DataFrame | None:
    """The attributes, with firms as text."""
    table = panel.attributes()
    return None if table is None else table.assign(firm=np.asarray(panel._firms)[table["firm"]])
