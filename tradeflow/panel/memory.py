"""A panel in memory, for simulated records. A Monte Carlo makes one for every sample."""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import InputError
from tradeflow.panel.fingerprint import fingerprint_of
from tradeflow.panel.flows import AMOUNTS, Flows, checksum, sort_key
from tradeflow.panel.layouts import Block
from tradeflow.panel.panel import Panel
from tradeflow.panel.summary import Summary
from tradeflow.panel.sums import run_starts, run_sums
from tradeflow.panel.units import choose_unit, unit_name


def _ranks(column: pd.Series, *, as_text: bool = True) -> tuple[Ints, pd.Index]:
    """The rank of each label, and the sorted labels."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    labels = pd.Index(np.asarray(distinct))
    ranks, ordered = pd.factorize(labels.astype("str").fillna("") if as_text else labels, sort=True)
    return ranks.astype(np.int32)[codes], ordered


def _positive(records: pd.DataFrame, name: str) -> Floats:
    amount = records[name].to_numpy(float) if name in records else np.full(len(records), np.nan)
    return np.where(amount > 0, amount, np.nan)


class MemoryPanel(Panel):
    """What `Panel.in_memory` returns."""

    def __init__(self, records: pd.DataFrame, attributes: pd.DataFrame | None) -> None:
        for name in ("firm", "destination", "year", "value"):
            if name not in records:
                raise InputError(f"The records have no column {name!r}. `tradeflow.ingest` finds columns.")
        self._data = None
        self._weight_unit = "weight" if "weight" in records else None
        firm, self._exporters = _ranks(records["firm"], as_text=False)
        destination, destinations = _ranks(records["destination"])
        product: Ints = np.zeros(len(records), np.int32)
        products = pd.Index([""])
        if "product" in records:
            product, products = _ranks(records["product"])
        value, weight = records["value"].to_numpy(float), _positive(records, "weight")
        quantity, units = self._in_one_unit(records, product, len(products), weight)
        rows = Flows(firm, product, destination, records["year"].to_numpy(np.int32), value, quantity, weight)
        key = sort_key(rows, "product")
        order = np.argsort(key)
        starts = run_starts(key[order])
        self._flows = Flows._make(
            run_sums(column[order], starts) if name in AMOUNTS else column[order[starts]]
            for name, column in rows._asdict().items()
        )
        self._blocks = [Block(self._flows, 0, len(products) - 1)]
        counts = np.bincount(self._flows.product, minlength=len(products)).tolist()
        self._products = {"product": products.tolist(), "unit": units, "flows": counts}
        self.destinations = tuple(destinations)
        self._attributes = attributes
        self.firm_count = len(self._exporters if attributes is None else self._firms)
        given = {*records, *(["quantity"] if "weight" in records else [])}
        self._fields = [name for name in ("product", "quantity", "weight") if name in given]
        self._fields += [] if attributes is None else ["attributes"]
        total = float(self._flows.value.sum())
        self.summary = Summary(
            rows_read=len(records),
            rows_used=len(records),
            value_read=total,
            value_used=total,
            flows=len(starts),
            firms=len(self._exporters),
            products=len(products),
            destinations=len(destinations),
            years=np.sort(pd.unique(self._flows.year)).tolist(),
            columns={name: name for name in (*Flows._fields, "unit") if name in records},
        )

    def _in_one_unit(
        self, records: pd.DataFrame, product: Ints, products: int, weight: Floats
    ) -> tuple[Floats, list[str]]:
        if "quantity" not in records:
            return weight, [self._weight_unit or ""] * products
        quantity = _positive(records, "quantity")
        if "unit" not in records:
            return quantity, [""] * products
        raw, labels = _ranks(records["unit"])
        unit = np.array([unit_name(label) for label in labels], object)[raw]
        votes: dict[int, dict[str, int]] = defaultdict(dict)
        known = pd.DataFrame({"product": product, "unit": unit})[~np.isnan(quantity)]
        for code, name, rows in known.value_counts().reset_index().itertuples(index=False):
            votes[code][name] = rows
        weighed = np.bincount(product[~np.isnan(weight)], minlength=products)
        chosen: Any = np.array([choose_unit(votes[code], weighed[code]) for code in range(products)], object)
        otherwise = np.where(pd.isna(chosen)[product], weight, np.nan)
        units = [(self._weight_unit or "") if name is None else name for name in chosen]
        return np.where(unit == chosen[product], quantity, otherwise), units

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
