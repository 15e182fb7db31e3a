"""The Panel: clean customs records, summed to flows."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tradeflow.arrays import Ints
from tradeflow.errors import InputError
from tradeflow.panel import layouts, storage
from tradeflow.panel.direction import WORDS, Direction, Words
from tradeflow.panel.export import Labelled, PanelTable, export_flows, labelled_dataframe
from tradeflow.panel.flows import Flows, Layout, checksum
from tradeflow.panel.labels import tidy_texts
from tradeflow.panel.manifest import Summary
from tradeflow.panel.memory import sum_records
from tradeflow.panel.sums import fingerprint_of
from tradeflow.panel.units import Level, level_of


class Panel:
    """Clean customs records, summed to firm, product, destination and year. `Panel(folder)` opens one.

    For users: `summary`, `path`, `to_dask()` and `write(file)`. The rest is for models.
    """

    path: Path | None = None
    """The panel's folder; None for one in memory."""
    summary: Summary
    """What was read, used and set aside."""
    destinations: tuple[str, ...]
    """The label of each destination code, sorted."""
    firm_count: int
    """Exporters take the first `summary.firms` codes; firms known only from attributes follow."""
    flow: Direction = "exports"
    """Or imports: the firm is then the importer, and `destination` holds the origin."""
    freight_fingerprint: str | None = None
    """Changes when the freight does, which `fingerprint` does not cover. None without freight."""
    with_freight = False
    """Whether this is what `freighted()` returns."""

    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).absolute()
        self._manifest = storage.read_manifest(self.path)
        self._data: Path | None = self.path / self._manifest.data
        self._layouts: Path | None = self._data
        self.summary = self._manifest.summary
        self.destinations = tuple(self._manifest.destinations)
        self.firm_count = self._manifest.firm_count
        self._fields: Sequence[str] = self._manifest.fields
        self._weight_unit = self._manifest.weight_unit
        self.flow, self._months = self._manifest.flow, self._manifest.months
        self.freight_fingerprint = self._manifest.freight
        self._blocks = [
            layouts.Block(self._data / storage.BY_PRODUCT / file.name, file.first, file.last)
            for file in self._manifest.files
        ]

    @staticmethod
    def in_memory(records: pd.DataFrame, attributes: pd.DataFrame | None = None) -> Panel:
        """A panel of records that are clean already, such as a simulator's. It needs no disk and no Dask."""
        return MemoryPanel(records, attributes)

    def __repr__(self) -> str:
        told = self.summary
        span = (
            ", ".join(map(str, self.years)) if len(self.years) < 4 else f"{self.years[0]} to {self.years[-1]}"
        )
        return (
            f"<Panel {self.path or 'in memory'}: {told.flows:,} flows, {told.firms:,} firms, "
            f"{told.products:,} products, {told.destinations:,} destinations, {span}>"
        )

    def to_dask(self) -> Any:
        """The flows as a Dask dataframe, with firms, products, countries and units as text."""
        return labelled_dataframe(self._labelled(), self.partitions("product"))

    def write(self, file: str | Path) -> None:
        """Write the flows, with their labels, to a .csv, .parquet or .dta file."""
        export_flows(self._labelled(), self.partitions("product"), self.summary.flows, Path(file))

    @property
    def years(self) -> tuple[int, ...]:
        """The years with any flow, sorted."""
        return tuple(self.summary.years)

    @cached_property
    def fingerprint(self) -> str:
        """Changes when the flows or attributes do, but not with the order or format of the records."""
        return self._manifest.fingerprint

    @property
    def words(self) -> Words:
        """Exporter, destination and sales; or importer, origin and purchases."""
        return WORDS[self.flow]

    def months(self, year: int) -> int | None:
        """The number of calendar months in which `year` has records; None if the records do not tell."""
        return self._months.get(year)

    def freighted(self) -> Panel:
        """The records that have a positive freight, as a panel to give to `over_groups`.

        Its partitions, in either layout and at any digits, are `FreightFlows`: the `freight`, and the
        `value`, `quantity` and `weight` of those records alone. Freight is converted and deflated as values
        are. Codes, units, years and the summary are this panel's, so a partition may be empty.
        """
        self.require("freight", by="This")
        part = copy.copy(self)
        part.with_freight = True
        part._blocks, part._layouts = self._freight_blocks()
        return part

    def _freight_blocks(self) -> tuple[list[layouts.Block], Path | None]:
        assert self._data is not None
        folder = self._data / storage.FREIGHT
        files = self._manifest.files
        return [layouts.Block(folder / storage.BY_PRODUCT / f.name, f.first, f.last) for f in files], folder

    def has(self, field: str) -> bool:
        """Whether the records gave `product`, `quantity`, `weight`, any `freight`, or `attributes`."""
        if field == "freight":
            return self.freight_fingerprint is not None
        return field in self._fields or field in ("firm", "destination", "year", "value")

    def require(self, *fields: str, by: str) -> None:
        """Raise the error that says which of `fields` the model `by` lacks, and how to give it."""
        for field in fields:
            if field == "attributes" and not self.has(field):
                raise InputError(f"{by} needs a table of firm-years. Name it with --set attributes=FILE.")
            if not self.has(field):
                raise InputError(
                    f"{by} needs the records' {field}. Name its column with --map {field}=COLUMN."
                )

    def choose_year(self, year: int | None) -> tuple[int, list[str]]:
        """The year asked for, or else the latest; and a warning if that passes over others."""
        listed = ", ".join(map(str, self.years))
        if year is not None and year not in self.years:
            raise InputError(
                f"The records have no year {year}; they have {listed}.\nTry --set year={self.years[-1]}."
            )
        if year is None and len(self.years) > 1:
            return self.years[-1], [
                f"The records cover {listed}, and the latest is used. Choose another with --set year=YEAR."
            ]
        return year or self.years[-1], []

    def products(self, digits: int | None = None) -> pd.DataFrame:
        """`product` (the code as text, sorted) and its `unit`, with codes cut to `digits`.

        None keeps the codes whole, and 0 makes all products one. `unit` is "" where it is unknown.
        """
        level = self._level(digits)
        return pd.DataFrame({"product": level.products, "unit": level.units}, dtype="str")

    def unit_warnings(self, digits: int | None) -> list[str]:
        """What a model that uses quantities should pass on, if `digits` joins codes of different units."""
        level = self._level(digits)
        if not level.mixed or not self.has("quantity"):
            return []
        rule = (
            "They are measured by weight."
            if self._weight_unit
            else "Each is measured in the unit of most of its flows; flows in other units have no quantity."
        )
        return [
            f"At {digits} digits, {level.mixed:,} of {len(level.products):,} products join codes whose "
            f"quantities are in different or unstated units. {rule}"
        ]

    def firm_codes(self, identifiers: Sequence[str]) -> Ints:
        """The code of each firm in a user's side table, or -1 for one that the panel does not know."""
        return np.asarray(self._firms.get_indexer(tidy_texts(identifiers)), dtype=np.int32)

    def attributes(self) -> pd.DataFrame | None:
        """One row per `firm` (its code) and `year`, sorted so, non-exporters included.

        Of `domestic_sales`, `total_sales`, `employment` (floats) and `sector` (text) it has those given,
        and the file's other columns under their own names.
        """
        return self._read(storage.ATTRIBUTES) if self.has("attributes") else None

    def families(self) -> pd.DataFrame | None:
        """With a concordance: each product `family`, how many `codes` it joins, and its `members`."""
        return self._read(storage.FAMILIES) if self.has("families") else None

    def partitions(
        self, by: Layout, digits: int | None = None, years: Sequence[int] | None = None
    ) -> Sequence[Callable[[], Flows]]:
        """A reader for each partition. Every product (at `digits`) or firm lies whole in one of them."""
        chosen = None if years is None or set(years) >= set(self.years) else tuple(map(int, years))
        if by == "product":
            return layouts.by_product(self._blocks, self._level(digits), chosen)
        return layouts.by_firm(self._blocks, self._level(digits), chosen, self._layouts)

    def _labelled(self) -> Labelled:
        products = self.products()
        texts = (products["product"].tolist(), products["unit"].tolist(), self.destinations)
        names = ["firm", "product", "destination", "year", "value", "quantity", "unit", "weight"]
        present = [name for name in names if self.has("quantity" if name == "unit" else name)]
        firms = self._data / storage.FIRMS if self._data else pa.array(self._firms.tolist(), pa.string())
        return Labelled(
            firms, pa.array(texts[0]), pa.array(texts[1]), pa.array(texts[2]), present, self.words.partner
        )

    def _read(self, name: str) -> pd.DataFrame:
        assert self._data is not None
        return storage.read_table(self._data / name).to_pandas()

    @cached_property
    def _firms(self) -> pd.Index:
        return pd.Index(self._read(storage.FIRMS)["firm"])

    @cached_property
    def _products(self) -> dict[str, list[Any]]:
        """`product`, `unit` and the number of `flows`, at full length."""
        return {str(name): column.tolist() for name, column in self._read(storage.PRODUCTS).items()}

    @cached_property
    def _levels(self) -> dict[int | None, Level]:
        return {}

    def _level(self, digits: int | None) -> Level:
        if digits not in self._levels:
            codes, units, flows = (self._products[name] for name in ("product", "unit", "flows"))
            self._levels[digits] = level_of(codes, units, flows, digits, self._weight_unit)
        return self._levels[digits]


class MemoryPanel(Panel):
    """What `Panel.in_memory` returns."""

    def __init__(self, records: pd.DataFrame, attributes: pd.DataFrame | None) -> None:
        summed = sum_records(records)
        self._flows, self._exporters, self._products, self.destinations, self.summary, self._freighted = (
            summed
        )
        self._data, self._layouts, self._attributes, self._months = None, None, attributes, {}
        if self._freighted is not None:
            self.freight_fingerprint = fingerprint_of([checksum(self._freighted)], [], None)
        self._weight_unit = "weight" if "weight" in records else None
        self._blocks = [layouts.Block(self._flows, 0, self.summary.products - 1)]
        self.firm_count = len(self._exporters if attributes is None else self._firms)
        given = {*records, *(["quantity"] if "weight" in records else [])}
        self._fields = [name for name in ("product", "quantity", "weight") if name in given]
        self._fields += [] if attributes is None else ["attributes"]

    def _freight_blocks(self) -> tuple[list[layouts.Block], Path | None]:
        assert self._freighted is not None
        return [self._blocks[0]._replace(flows=self._freighted)], None

    @cached_property
    def _firms(self) -> pd.Index:
        firms = self._exporters.astype("str")
        if self._attributes is None:
            return firms
        listed = pd.Index(self._attributes["firm"].unique()).sort_values().astype("str")
        return firms.append(listed[firms.get_indexer(listed) < 0])

    @cached_property
    def fingerprint(self) -> str:
        labels = [self._firms.tolist(), self._products["product"], self._products["unit"], self.destinations]
        return fingerprint_of([checksum(self._flows)], labels, self.attributes())

    def attributes(self) -> pd.DataFrame | None:
        if self._attributes is None:
            return None
        codes = self._firms.get_indexer(self._attributes["firm"].astype("str")).astype(np.int32)
        return self._attributes.assign(firm=codes).sort_values(["firm", "year"], ignore_index=True)


def as_records(panel: Panel) -> tuple[PanelTable, pd.DataFrame | None, str | None]:
    """For ingesting a panel again: its flows, its attributes with firms as text, and its unit of weight."""
    attributes = panel.attributes()
    if attributes is not None:
        attributes = attributes.assign(firm=np.asarray(panel._firms)[attributes["firm"]])
    freighted = panel.freighted().partitions("product") if panel.has("freight") else ()
    flows = PanelTable(panel._labelled(), panel.partitions("product"), freighted, panel.summary.flows)
    return flows, attributes, panel._weight_unit
