"""Summing clean records to flows in memory. A Monte Carlo does so for every sample."""

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import InputError
from tradeflow.panel.flows import SUMMED, Flows, flows_from, sort_key, take
from tradeflow.panel.manifest import Summary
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


def _in_one_unit(
    records: pd.DataFrame, product: Ints, products: int, weight: Floats
) -> tuple[Floats, list[str]]:
    weight_unit = "weight" if "weight" in records else ""
    if "quantity" not in records:
        return weight, [weight_unit] * products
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
    units = [weight_unit if name is None else name for name in chosen]
    return np.where(unit == chosen[product], quantity, otherwise), units


class SummedRecords(NamedTuple):
    """What a panel in memory holds."""

    flows: Flows
    exporters: pd.Index
    products: dict[str, list[Any]]
    """`product`, `unit` and the number of `flows`."""
    destinations: tuple[str, ...]
    summary: Summary
    freighted: Flows | None


def _summed(rows: Flows) -> Flows:
    key = sort_key(rows, "product")
    order = np.argsort(key)
    starts = run_starts(key[order])
    return type(rows)._make(
        run_sums(column[order], starts) if name in SUMMED else column[order[starts]]
        for name, column in rows._asdict().items()
    )


def sum_records(records: pd.DataFrame) -> SummedRecords:
    """The same flows as ingest gives, of records that need no cleaning."""
    for name in ("firm", "destination", "year", "value"):
        if name not in records:
            raise InputError(f"The records have no column {name!r}. `tradeflow.ingest` finds columns.")
    firm, exporters = _ranks(records["firm"], as_text=False)
    destination, destinations = _ranks(records["destination"])
    product: Ints = np.zeros(len(records), np.int32)
    products = pd.Index([""])
    if "product" in records:
        product, products = _ranks(records["product"])
    value, weight = records["value"].to_numpy(float), _positive(records, "weight")
    quantity, units = _in_one_unit(records, product, len(products), weight)
    rows = Flows(firm, product, destination, records["year"].to_numpy(np.int32), value, quantity, weight)
    flows, freighted = _summed(rows), None
    if "freight" in records and (known := np.isfinite(freight := _positive(records, "freight"))).any():
        freighted = _summed(take(flows_from(rows._asdict() | {"freight": freight}), known))
    counts = np.bincount(flows.product, minlength=len(products)).tolist()
    total = float(flows.value.sum())
    summary = Summary(
        rows_read=len(records),
        rows_used=len(records),
        value_read=total,
        value_used=total,
        flows=len(flows.value),
        firms=len(exporters),
        products=len(products),
        destinations=len(destinations),
        years=np.sort(pd.unique(flows.year)).tolist(),
        columns={name: name for name in (*Flows._fields, "unit", "freight") if name in records},
    )
    listed = {"product": products.tolist(), "unit": units, "flows": counts}
    return SummedRecords(flows, exporters, listed, tuple(destinations), summary, freighted)
