"""The three passes that make a panel: scan the files, clean and shuffle the rows, sum each bucket."""

import shutil
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from tradeflow.arrays import Bools, Ints
from tradeflow.cluster.tasks import run_tasks
from tradeflow.countries import resolve
from tradeflow.errors import InputError, TradeflowError
from tradeflow.panel import storage
from tradeflow.panel.direction import Direction
from tradeflow.panel.flows import AMOUNTS
from tradeflow.panel.manifest import Manifest, Summary
from tradeflow.panel.sums import fingerprint_of
from tradeflow.panel.units import choose_unit, unit_name
from tradeflow.records.doubts.review import review
from tradeflow.records.doubts.survey import Sampling
from tradeflow.records.options import RecordOptions
from tradeflow.records.passes import coding, scratch
from tradeflow.records.passes.account import Account, describe_destinations, file_notes
from tradeflow.records.passes.buckets import Buckets, Finish, Packing, Routed, Summed, sum_bucket
from tradeflow.records.passes.cleaning import SET_ASIDE_COLUMNS, ChunkPlan, Rules, clean
from tradeflow.records.passes.coding import Coding, Lookup, Scanned
from tradeflow.records.passes.reversals import mark_reversals
from tradeflow.records.passes.scan import scan
from tradeflow.records.reading.freight import CHARGES, FREIGHTED
from tradeflow.records.reading.inputs import Input, Remarks, mapping_of
from tradeflow.records.reasons import Reason
from tradeflow.records.side_tables.firms import join_attributes
from tradeflow.records.side_tables.money import Money
from tradeflow.version import __version__


class Sizes(NamedTuple):
    """How the work is cut. No result depends on it."""

    block_bytes: int = 24 * 2**20
    """For one task. Smaller blocks repeat the work on labels; past 32 MB, malloc stops reusing memory."""
    bucket_rows: int = 600_000
    """Of records, for one file of the panel. Summing takes about 150 bytes for each."""


@dataclass
class Work:
    """One ingest."""

    inputs: list[Input]
    options: RecordOptions
    remarks: Remarks
    sizes: Sizes
    money: Money
    attributes: pd.DataFrame | None = None
    """With firms as text."""
    families: pd.DataFrame | None = None
    from_panel: bool = False
    """Whether the input is a panel, whose labels are clean already."""
    fixed_quantity: bool = False
    """Whether the quantity is used as it is, so that weight never takes its place."""
    columns: dict[str, str] = field(default_factory=dict)
    months: dict[int, int] = field(default_factory=dict)
    """The months covered in each year, if the input is a panel."""
    client: Any = None

    @property
    def flow(self) -> Direction:
        """What the records are taken to be."""
        return self.options.flow or "exports"


class Labels(NamedTuple):
    """What the codes stand for, before the labels whose rows are all set aside are dropped."""

    products: list[str]
    destinations: list[str]
    firms: pa.Array
    units: list[str]
    years: list[int]
    """All that were read, whatever the filters."""


def build(work: Work, data: Path, temporary: Path, recipe: str | None) -> Manifest:
    """Write a panel's files to `data`, and return its manifest."""
    scans = _scan(work, temporary)
    labels, rules, plans = _plan(work, scans, temporary)
    plans = mark_reversals(work.client, plans, rules)
    account = Account(len(labels.products), len(labels.destinations), rules.years)
    exporters, routed = np.zeros(len(labels.firms), bool), []
    cleaned = run_tasks(work.client, "clean-records", clean, [(own, rules) for own in plans])
    for own, part in zip(plans, cleaned, strict=True):
        account.add(own.entry, part)
        exporters |= np.unpackbits(scratch.load(own.path.with_suffix(".exporters")), count=len(exporters)) > 0
        routed.append(part.routed)
        own.path.unlink()
    account.require_rows(work.inputs, labels.years)
    account.require_one_weight_unit()
    _join_set_aside([own.path.with_suffix(".aside") for own in plans], data / storage.SET_ASIDE)
    units = _choose_units(work, account, labels.units)
    np.save(temporary / "firms.npy", _renumbered(exporters))
    finish = Finish(
        rules.packing,
        _renumbered(account.products),
        _renumbered(account.destinations > 0),
        np.array(rules.years, np.int32),
        temporary / "firms.npy",
        units,
        temporary / "routed",
    )
    if "freight" in rules.amounts:
        (data / storage.FREIGHT / storage.BY_PRODUCT).mkdir(parents=True)
    summed = _sum(work, routed, finish, data / storage.BY_PRODUCT)
    if sum(part.rows for part in summed) != account.rows[Reason.USED]:
        raise TradeflowError("Rows were lost in the shuffle. Check the disk that holds the temporary files.")
    work.remarks.notes[:0] = file_notes(scans)
    return _write_labels_and_summary(
        work, labels._replace(firms=labels.firms.filter(exporters)), units, account, summed, data, recipe
    )


def _renumbered(used: Bools) -> Ints:
    return (np.cumsum(used) - 1).astype(np.int32)


def _scan(work: Work, temporary: Path) -> list[Scanned]:
    size, mark = work.sizes.block_bytes, work.options.decimal

    def run(pieces: Sequence[tuple[int, Any]], prefix: str, client: Any) -> dict[int, list[Any]]:
        calls = [
            (work.inputs[i], piece, temporary / f"{prefix}{n}", mark, size)
            for n, (i, piece) in enumerate(pieces)
        ]
        found = defaultdict(list)
        for (i, _), chunks in zip(pieces, run_tasks(client, "read-records", scan, calls), strict=True):
            found[i].append(chunks)
        return found

    pieces = [(i, piece) for i, entry in enumerate(work.inputs) for piece in entry.table.pieces(size)]
    found = run([(i, p) for i, p in pieces if not work.inputs[i].table.in_driver], "piece-", work.client)
    found |= run([(i, p) for i, p in pieces if work.inputs[i].table.in_driver], "object-", None)
    found |= run([(i, None) for i, parts in found.items() if None in parts], "whole-", work.client)
    return [
        Scanned(entry, [chunk for part in found[i] for chunk in part]) for i, entry in enumerate(work.inputs)
    ]


def _plain_lookup(codes: Sequence[int]) -> Lookup:
    return Lookup(np.array(codes, np.int32), np.full(len(codes), Reason.USED, np.uint8))


def _plan(work: Work, scans: list[Scanned], temporary: Path) -> tuple[Labels, Rules, list[ChunkPlan]]:
    options, remarks = work.options, work.remarks
    dates = [
        coding.dates_of(scanned, remarks) if scanned.entry.year is None else {"": (scanned.entry.year, 0)}
        for scanned in scans
    ]
    read_years = sorted({date[0] for own in dates for date in own.values() if date})
    years = [year for year in read_years if year in (options.years or read_years)]
    products, families = coding.product_coding(scans, years, options, remarks, work.from_panel)
    work.families = work.families if families is None else families
    destinations = coding.destination_coding(scans, options, remarks, work.from_panel)
    firms, reasons = coding.firm_coding(scans, options, remarks, work.from_panel)
    scratch.save((firms, reasons), temporary / "firms")
    unit_names = [_unit_names(scanned) for scanned in scans]
    units = sorted({name for own in unit_names for name in own.values()}) or [""]
    currencies = sorted({"", *map(str.upper, coding.all_labels(scans, "currency"))})
    plans = []
    for scanned, own_dates, own_units in zip(scans, dates, unit_names, strict=True):
        marks, months = coding.decimal_marks(scanned), coding.months_of(scanned)
        codings: dict[str, Coding] = {
            "destination": destinations,
            "year": coding.year_coding(own_dates, years, options),
        }
        codings |= {"product": products} if "product" in scanned.entry.positions else {}
        plain = {
            "dated": ("year", {label: date[1] if date else 0 for label, date in own_dates.items()}),
            "month": ("month", months | {"": 0}),
            "unit": ("unit", {"": 0} | {label: units.index(name) for label, name in own_units.items()}),
            "currency": (
                "currency",
                {s: currencies.index(s.upper()) for s in ["", *scanned.labels("currency")]},
            ),
        }
        for chunk, first_line in zip(scanned.chunks, scanned.first_lines, strict=True):
            lookups = {name: own.lookup(chunk.labels.get(name, [""])) for name, own in codings.items()}
            for name, (column, codes) in plain.items():
                lookups[name] = _plain_lookup([codes[label] for label in chunk.labels.get(column, [""])])
            plans.append(ChunkPlan(scanned.entry, chunk.path, first_line, lookups, marks, chunk.negatives))
    given = {name for entry in work.inputs for name in entry.positions}
    given |= {"freight"} if given & set(CHARGES) else set()
    rules = Rules(
        firms=temporary / "firms",
        packing=Packing.of(len(products.labels), len(destinations.labels), len(years), len(firms)),
        buckets=Buckets.plan(products.labels, coding.product_rows(scans, products), work.sizes.bucket_rows),
        years=years,
        units=len(units),
        amounts=tuple(name for name in (*AMOUNTS, "freight", *FREIGHTED) if name in given),
        divisors=work.money.divisors(years, currencies) if work.money else None,
        rates=work.money.names,
        skip_bad_rows=options.bad_rows == "skip",
        sampling=Sampling.of(sum(chunk.rows for scanned in scans for chunk in scanned.chunks)),
        counted=any(entry.counter is not None for entry in work.inputs),
    )
    return Labels(products.labels, destinations.labels, firms, units, read_years), rules, plans


def _unit_names(scanned: Scanned) -> dict[str, str]:
    entry = scanned.entry
    if "unit" not in entry.positions:
        return {"": entry.unit} if "quantity" in entry.positions else {}
    own = entry.office.units if entry.office else {}
    return {label: own.get(label) or unit_name(label) for label in scanned.labels("unit")}


def _weight_unit(work: Work) -> str | None:
    units = {entry.weight_unit for entry in work.inputs if entry.weight_unit}
    return "weight" if len(units) > 1 else next(iter(units), None)


def _choose_units(work: Work, account: Account, units: list[str]) -> Ints:
    """For each product, the code of its unit, or -1 for its weight."""
    votes: dict[int, dict[str, int]] = defaultdict(dict)
    for pair, rows in account.votes.items():
        votes[pair // len(units)][units[pair % len(units)]] = rows
    weighed = account.weighed * (not work.fixed_quantity)
    chosen = [choose_unit(votes.get(product, {}), rows) for product, rows in enumerate(weighed.tolist())]
    if mixed := sum(len(own) > 1 for own in votes.values()):
        work.remarks.notes.append(
            f"Products whose quantities come in several units: {mixed:,}. Each keeps one unit, and a flow "
            "with a row in another keeps its value and has no quantity."
        )
    none = 0 if len(units) == 1 and (work.fixed_quantity or not _weight_unit(work)) else -1
    return np.array([none if unit is None else units.index(unit) for unit in chosen], np.int32)


def _join_set_aside(parts: Sequence[Path], target: Path) -> None:
    if parts := [part for part in parts if part.exists()]:
        with target.open("wb") as joined:
            joined.write(",".join(SET_ASIDE_COLUMNS).encode() + b"\n")
            for part in parts:
                with part.open("rb") as rows:
                    shutil.copyfileobj(rows, joined)


def _sum(work: Work, routed: Sequence[Routed], finish: Finish, folder: Path) -> list[Summed]:
    folder.mkdir()
    scratch.save(routed, finish.routed)
    filled = np.flatnonzero(sum(np.diff(part.edges) for part in routed)).tolist()
    calls = [(bucket, finish, folder / storage.part_name(number)) for number, bucket in enumerate(filled)]
    return list(run_tasks(work.client, "sum-to-flows", sum_bucket, calls))


def _write_labels_and_summary(
    work: Work,
    labels: Labels,
    units: Ints,
    account: Account,
    summed: list[Summed],
    data: Path,
    recipe: str | None,
) -> Manifest:
    """Write the tables of labels, and compose the summary."""
    remarks, weight_unit = work.remarks, _weight_unit(work)
    used = np.flatnonzero(account.products).tolist()
    products = [labels.products[code] for code in used]
    unit_labels = [labels.units[units[code]] if units[code] >= 0 else weight_unit or "" for code in used]
    destinations = [labels.destinations[code] for code in np.flatnonzero(account.destinations)]
    flows = np.zeros(len(products), np.int64)
    for part in summed:
        flows[part.file.first : part.file.last + 1] += part.product_flows
    firms, attributes = labels.firms.to_pylist(), None
    if work.attributes is not None:
        attributes, firms = join_attributes(work.attributes, firms, remarks)
    tables = {
        storage.FIRMS: {"firm": firms},
        storage.PRODUCTS: {"product": products, "unit": unit_labels, "flows": flows},
        storage.ATTRIBUTES: attributes,
        storage.FAMILIES: work.families,
    }
    for name, table in tables.items():
        if table is not None:
            storage.write_table(pa.table(table), data / name)
    given = {name for entry in work.inputs for name in entry.positions}
    fields: list[Any] = [
        name
        for name in ("product", "quantity", "weight")
        if name in given or (name == "quantity" and weight_unit)
    ]
    fields += [
        name for name, table in (("attributes", attributes), ("families", work.families)) if table is not None
    ]
    if "quantity" in fields and (lacking := sum(part.without_quantity for part in summed)):
        remarks.notes.append(f"Flows that keep their value but have no quantity: {lacking:,}.")
    if weight_unit and "quantity" not in given:
        remarks.notes.append("There is no quantity, so the weight serves as one.")
    for more in (
        account.repeats(sum((part.repeats for part in summed), Counter()), work.inputs),
        account.negatives(),
    ):
        remarks.add(more.notes, more.warnings)
    values = np.sum([part.destination_values for part in summed], axis=0)
    if not np.isfinite(values.sum()):
        raise InputError("The values are too large to add up. Check that --map value names the right column.")
    if work.money:
        remarks.notes += [*work.money.notes, f"The panel's values add up to {values.sum():,.0f} after that."]
    home = work.options.home or next((entry.office.home for entry in work.inputs if entry.office), None)
    unmatched = describe_destinations(destinations, values, home, remarks)
    if not work.from_panel:  # A panel brings its own warnings.
        rows = account.destinations[account.destinations > 0].tolist()
        partners = dict(zip(destinations, zip(rows, values.tolist(), strict=True), strict=True))
        abroad = home and (resolve(home) or home) not in destinations
        chosen = bool(work.options.destinations or work.options.keep or abroad)
        doubts = review(account.survey, work.inputs, partners, account.used_years, work.flow, chosen)
        remarks.add(doubts.notes, doubts.warnings)
    remarks.warnings += account.warnings(work.inputs, work.money.by_currency)
    summary = Summary(
        rows_read=account.rows.total(),
        rows_used=account.rows[Reason.USED],
        value_read=float(sum(account.values.values())),
        value_used=float(account.values[Reason.USED]),
        flows=int(flows.sum()),
        firms=len(labels.firms),
        products=len(products),
        destinations=len(destinations),
        years=account.used_years,
        columns=work.columns or mapping_of(work.inputs),
        set_aside=account.set_aside,
        unmatched=unmatched,
        notes=list(dict.fromkeys(remarks.notes)),
        warnings=list(dict.fromkeys(remarks.warnings)),
    )
    checksums = [part.checksum for part in summed]
    freights = [part.freight_checksum for part in summed if part.freight_checksum is not None]
    months = (account.months_covered | work.months).items()
    return Manifest(
        version=__version__,
        data=data.name,
        fingerprint=fingerprint_of(checksums, [firms, products, unit_labels, destinations], attributes),
        recipe=recipe,
        fields=fields,
        weight_unit=weight_unit,
        firm_count=len(firms),
        destinations=destinations,
        files=[part.file for part in summed],
        summary=summary,
        flow=work.flow,
        months={year: count for year, count in months if year in summary.years},
        freight=fingerprint_of(freights, [], None) if freights else None,
    )
