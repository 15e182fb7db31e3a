"""The Panel: clean customs records, summed to flows."""

import hashlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from tradeflow.arrays import Ints
from tradeflow.errors import InputError
from tradeflow.records.flows import Flows, Layout
from tradeflow.records.summary import Summary

_ORDER = {
    "product": ["product", "destination", "year", "firm"],
    "firm": ["firm", "year", "destination", "product"],
}


class Panel:
    """Clean customs records, summed to firm, product, destination and year."""

    path: Path | None = None
    """The panel's folder; None for one in memory."""

    def __init__(self, records: pd.DataFrame, attributes: pd.DataFrame | None) -> None:
        fields = list(records)
        records = records.reindex(columns=list(Flows._fields))
        self._records = records.assign(product=records["product"].fillna("").astype(str))
        self._attributes = attributes
        exporters = pd.Index(sorted(records["firm"].unique()))
        self._firms = (
            exporters
            if attributes is None
            else exporters.append(pd.Index(attributes["firm"]).difference(exporters))
        )
        self.destinations: tuple[str, ...] = tuple(sorted(records["destination"].unique()))
        self.years: tuple[int, ...] = tuple(sorted(map(int, records["year"].unique())))
        self.firm_count = len(self._firms)
        """Exporters take the first `summary.firms` codes; firms known only from attributes follow."""
        self.fingerprint = hashlib.sha256(np.sort(records["value"].to_numpy()).tobytes()).hexdigest()[:16]
        """Changes when the flows or attributes do, but not with the order or format of the records."""
        value = float(records["value"].sum())
        self.summary = Summary(
            rows_read=len(records),
            rows_used=len(records),
            value_read=value,
            value_used=value,
            flows=len(records),
            firms=len(exporters),
            products=self._records["product"].nunique(),
            destinations=len(self.destinations),
            years=list(self.years),
            columns={name: name for name in fields},
        )

    @classmethod
    def in_memory(cls, records: pd.DataFrame, attributes: pd.DataFrame | None = None) -> Self:
        """A panel of records that are clean already, such as a simulator's. It needs no disk and no Dask."""
        return cls(records, attributes)

    def has(self, field: str) -> bool:
        """Whether the records gave `product`, `quantity`, `weight` or `attributes`."""
        return self._attributes is not None if field == "attributes" else field in self.summary.columns

    def require(self, *fields: str, by: str) -> None:
        """Raise the error that says which of `fields` the model `by` lacks, and how to give it."""
        for field in fields:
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
        return pd.DataFrame({"product": sorted(self._records["product"].str[:digits].unique()), "unit": ""})

    def firm_codes(self, identifiers: Sequence[str]) -> Ints:
        """The code of each firm in a user's side table, or -1 for one that the panel does not know."""
        return np.asarray(self._firms.get_indexer(identifiers), dtype=np.int32)

    def attributes(self) -> pd.DataFrame | None:
        """One row per `firm` (its code) and `year`, sorted so, non-exporters included.

        Of `domestic_sales`, `total_sales`, `employment` (floats) and `sector` (text) it has those given,
        and the file's other columns under their own names.
        """
        if self._attributes is None:
            return None
        coded = self._attributes.assign(firm=self.firm_codes(self._attributes["firm"]))
        return coded.sort_values(["firm", "year"], ignore_index=True)

    def partitions(
        self, by: Layout, digits: int | None = None, years: Sequence[int] | None = None
    ) -> list[Callable[[], Flows]]:
        """A reader for each partition. Every product (at `digits`) or firm lies whole in one of them."""
        return [partial(self._read, by, digits, years)]

    def _read(self, by: Layout, digits: int | None, years: Sequence[int] | None) -> Flows:
        records = self._records if years is None else self._records[self._records["year"].isin(years)]
        coded = records.assign(
            firm=self.firm_codes(records["firm"]),
            product=pd.Index(self.products(digits)["product"]).get_indexer(records["product"].str[:digits]),
            destination=pd.Index(self.destinations).get_indexer(records["destination"]),
        )
        summed = coded.groupby(_ORDER[by]).sum(min_count=1).reset_index()
        summed[["quantity", "weight"]] = summed[["quantity", "weight"]].where(lambda amount: amount > 0)
        return Flows(
            *(summed[name].to_numpy(np.int32 if name in _ORDER[by] else float) for name in Flows._fields)
        )
