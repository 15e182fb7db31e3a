"""The second pass, on the workers: check and count every row, and send the good ones to their buckets."""

from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import InputError
from tradeflow.formats.numbers import Mark
from tradeflow.formats.writing import inert
from tradeflow.panel.sums import exact_total
from tradeflow.records.doubts import survey
from tradeflow.records.options import FIELDS
from tradeflow.records.passes import scratch
from tradeflow.records.passes.buckets import Buckets, Packing, Routed
from tradeflow.records.passes.coding import Lookup
from tradeflow.records.passes.scan import Parsed
from tradeflow.records.reading.freight import CHARGES
from tradeflow.records.reading.inputs import Input
from tradeflow.records.reasons import Reason
from tradeflow.records.side_tables.money import MONTHS

SET_ASIDE_COLUMNS = ("file", "line", "reason", *(name for name in FIELDS if name != "freight"), "cells")
_PARTS_OF_TOTALS = (
    Reason.USED,
    Reason.MISSING_FIRM,
    Reason.MISSING_PRODUCT,
    Reason.MISSING_DESTINATION,
    Reason.POOLED_UNKNOWN_FIRM,
)


class UnreadableCell(InputError):
    """Its message quotes the cell. That may be a misplaced firm's name, so a run's log gets none."""

    def __init__(self, place: str, text: str, fault: str) -> None:
        super().__init__(place, text, fault)

    def __str__(self) -> str:
        return f"{self.args[0]}: {self.args[1][:60]!r} {self.args[2]}"

    def unquoted(self) -> InputError:
        """The same error without the cell's text."""
        return InputError(f"{self.args[0]}: the cell {self.args[2]}")


class Rules(NamedTuple):
    """What holds for every chunk."""

    firms: Path
    """Where the sorted identifiers are saved, each with the Reason for its rows."""
    packing: Packing
    buckets: Buckets
    years: list[int]
    units: int
    amounts: tuple[str, ...]
    """Those that any input has."""
    divisors: Floats | None
    """(years, months, currencies)."""
    rates: str
    """The names of the tables behind `divisors`."""
    skip_bad_rows: bool
    sampling: survey.Sampling
    counted: bool
    """Whether any input numbers its rows."""


class ChunkPlan(NamedTuple):
    """What holds for one chunk."""

    entry: Input
    path: Path
    first_line: int
    lookups: dict[str, Lookup]
    """By text column; `dated` gives the months of the year column. With no column, there is one label."""
    marks: dict[str, Mark]
    negatives: int
    cancelled: dict[int, Reason] = {}
    """The rows that reverse another, or are reversed."""


class Cleaned(NamedTuple):
    """The account of one chunk."""

    routed: Routed
    totals: dict[Reason, tuple[int, Fraction]]
    """Rows and value."""
    products: Bools
    """Those in use."""
    destinations: Ints
    """The rows of each, up to the last in use."""
    months: Ints
    """(years, MONTHS) rows."""
    votes: tuple[Ints, Ints]
    """Each product * units + unit with any quantity, and its rows."""
    weighed: Ints
    """For each product, its rows with a weight."""
    seen: dict[str, list[str]]
    """The currencies and units of weight of the rows in use."""
    surveyed: survey.Part


def _reasons(records: Parsed, lookups: dict[str, Lookup], amounts: dict[str, Floats]) -> Ints:
    reason = np.full(len(records.lines), Reason.USED, np.uint8)

    def set_aside(rows: Bools, why: Reason) -> None:
        if rows.any():
            reason[rows] = np.minimum(reason[rows], int(why))

    for name, lookup in lookups.items():
        if (lookup.reasons != Reason.USED).any():
            own = lookup.reasons[records.texts[name].codes] if name in records.texts else lookup.reasons[0]
            np.minimum(reason, own, out=reason)
    for name, amount in amounts.items():
        set_aside(np.isinf(amount), Reason[f"UNREADABLE_{name.upper()}"])
    set_aside(np.isnan(amounts["value"]), Reason.MISSING_VALUE)
    set_aside(amounts["value"] <= 0, Reason.VALUE_NOT_POSITIVE)
    if records.unwanted is not None:
        set_aside(records.unwanted, Reason.FILTERED_BY_COLUMN)
    return reason


def _stop_at_unreadable(plan: ChunkPlan, records: Parsed, reason: Ints) -> None:
    table, remedy = plan.entry.table, "or set such rows aside with --set bad_rows=skip."
    rows = np.flatnonzero(np.isin(reason, [why for why in Reason if why.unreadable]))
    row = int(rows[np.argmin(records.lines[rows])]) if len(rows) else None
    if records.ragged and (row is None or records.ragged[0][0] < records.lines[row]):
        line, cells = records.ragged[0]
        cause = (
            "the file may be cut short" if len(cells) < len(table.names) else "a cell may hold the separator"
        )
        raise InputError(
            f"{table.name}, line {plan.first_line + line}: there are {len(cells)} cells, and the table has "
            f"{len(table.names)} columns; {cause}.\nMend the line, {remedy}"
        )
    if row is None:
        return
    name = Reason(reason[row]).text.split()[-1]
    line = plan.first_line + int(records.lines[row])
    place = f"{table.name}, {table.place} {line}, column {plan.entry.heading(name)}"
    if name == "year":
        text = records.texts[name].labels[records.texts[name].codes[row]].as_py()
        raise UnreadableCell(
            place,
            text,
            "is not a year or a date like the others.\n"
            f"Mend it, give the spelling with --set date_format=DD/MM/YYYY, {remedy}",
        )
    spare = "" if name == "value" else f"do without the column with --map {name}=, "
    raise UnreadableCell(place, records.unreadable[name][row], f"is not a number.\nMend it, {spare}{remedy}")


def _write_set_aside(plan: ChunkPlan, records: Parsed, reason: Ints, amounts: dict[str, Floats]) -> None:
    """Write the faulty rows, without a header. Those that a filter left out are only counted."""
    rows = np.flatnonzero(np.isin(reason, [why for why in Reason if why != Reason.USED and not why.filtered]))
    if not len(rows) and not records.ragged:
        return
    frame = pd.DataFrame(
        {"line": records.lines[rows], "reason": np.array([why.text for why in Reason])[reason[rows]]}
    )
    for name in records.texts.keys() & set(FIELDS):
        frame[name] = records.texts[name].labels.take(pa.array(records.texts[name].codes[rows])).to_pandas()
    for name, amount in amounts.items():
        cells = zip(rows.tolist(), amount[rows].tolist(), strict=True)
        frame[name] = [records.unreadable[name].get(row, "" if x != x else repr(x)) for row, x in cells]
    broken = [(line, Reason.WRONG_NUMBER_OF_CELLS.text, " | ".join(cells)) for line, cells in records.ragged]
    if broken:
        frame = pd.concat(
            [frame, pd.DataFrame(broken, columns=["line", "reason", "cells"])], ignore_index=True
        )
    frame = frame.assign(file=plan.entry.table.name, line=frame["line"] + plan.first_line).sort_values("line")
    inert(frame.fillna("").reindex(columns=SET_ASIDE_COLUMNS)).to_csv(
        plan.path.with_suffix(".aside"), header=False, index=False, encoding="utf-8", lineterminator="\n"
    )


class Judged(NamedTuple):
    """A chunk, with its numbers read and a Reason for each row."""

    records: Parsed
    lookups: dict[str, Lookup]
    amounts: dict[str, Floats]
    charges: dict[str, Floats]
    reason: Ints
    firms: int
    """In all the chunks."""

    def codes(self, name: str, rows: slice | Ints, column: str | None = None) -> Ints:
        """The codes of some rows, by the lookup of that `name`."""
        count, lookup = len(self.reason[rows]), self.lookups.get(name)
        if lookup is None or (column or name) not in self.records.texts:
            return np.broadcast_to(lookup.codes[0] if lookup else 0, count)
        if not lookup.codes.any():
            return np.broadcast_to(np.int32(0), count)
        return lookup.codes.take(self.records.texts[column or name].codes[rows])

    def months(self, rows: slice | Ints) -> Ints:
        """From the date, or else from a column of months; 0 where neither tells."""
        month = self.codes("dated", rows, "year")
        return (
            np.where(month > 0, month, self.codes("month", rows)) if "month" in self.records.texts else month
        )


def judge(plan: ChunkPlan, rules: Rules) -> Judged:
    """Load a chunk, and find what becomes of each row."""
    records: Parsed = scratch.load(plan.path)
    firms, reasons = scratch.load(rules.firms)
    ranks = pc.index_in(records.texts["firm"].labels, firms).to_numpy()
    lookups = plan.lookups | {"firm": Lookup(ranks, reasons[ranks])}
    amounts = {
        name: own.read(plan.marks[name]) for name, own in records.amounts.items() if name in plan.marks
    }
    charges = _charges({name: amounts.pop(name) for name in CHARGES if name in amounts}, amounts["value"])
    reason = _reasons(records, lookups, amounts)
    reason[list(plan.cancelled)] = list(plan.cancelled.values())
    return Judged(records, lookups, amounts, charges, reason, len(firms))


def _surveyed(plan: ChunkPlan, rules: Rules, chunk: Judged, used: slice | Ints) -> survey.Part:
    """Rows that lack a key or a known firm are evidence too, since a total includes them."""
    texts, value, ranks = chunk.records.texts, chunk.amounts["value"], chunk.lookups["firm"].codes
    firm, lines = texts["firm"].codes, chunk.records.lines + plan.first_line
    counted = value
    if not isinstance(used, slice):
        counted = np.where(np.isin(chunk.reason, _PARTS_OF_TOTALS) & (value > 0), value, 0)
    rows, too_large = rules.sampling.rows(ranks, firm)
    rows = rows[counted[rows] > 0]
    sample = {name: chunk.codes(name, rows) for name in ("firm", "year")}
    sample |= {
        "year": np.array([*rules.years, 0])[sample["year"]],
        "month": chunk.months(rows),
        "value": value[rows],
    }
    breakdowns = {name: own for name, own in texts.items() if name.startswith("=")}
    tallies = survey.tallies_of({name[1:]: own for name, own in breakdowns.items()}, used, value[used])
    for name in texts.keys() & {"unit", "month", "currency", *(["year"] if sample["month"].any() else [])}:
        breakdowns[f"={plan.entry.called(plan.entry.positions[name])}"] = texts[name]
    keys = {name: texts[name] for name in ("product", "destination") if name in texts}
    labels = {
        name: own.labels.take(own.codes[rows]).to_pandas()
        for name, own in sorted((keys | breakdowns).items())
    }
    largest = survey.largest_firms(ranks, firm, counted, lines)
    kept = (
        set(ranks[chunk.lookups["firm"].reasons == Reason.USED].tolist())
        if not isinstance(used, slice)
        else largest
    )
    return survey.Part(
        pd.DataFrame(sample | labels),
        too_large,
        tallies,
        {rank: own for rank, own in largest.items() if rank in kept},
        float(counted.sum()),
        survey.count_nines(value[used]),
    )


def clean(plan: ChunkPlan, rules: Rules) -> Cleaned:
    """Account for a chunk's rows, and write the good ones in the order of their buckets."""
    chunk = judge(plan, rules)
    records, _, amounts, charges, reason, firms = chunk
    good = reason == Reason.USED
    used: slice | Ints = slice(None) if good.all() else np.flatnonzero(good)
    totals = {Reason.USED: (int(good.sum()), exact_total(amounts["value"][used]))}
    if not good.all() or records.ragged:
        if not rules.skip_bad_rows:
            _stop_at_unreadable(plan, records, reason)
        for why in np.unique(reason[~good]).tolist():
            value = amounts["value"][reason == why]
            totals[Reason(why)] = len(value), exact_total(value[np.isfinite(value)])
        if records.ragged:
            totals[Reason.WRONG_NUMBER_OF_CELLS] = len(records.ragged), Fraction(0)
        _write_set_aside(plan, records, reason, amounts)
    count = totals[Reason.USED][0]

    def codes(name: str) -> Ints:
        return chunk.codes(name, used)

    product, destination, year, firm = map(codes, ("product", "destination", "year", "firm"))
    month = chunk.months(used)
    columns: dict[str, np.ndarray] = {
        "key": rules.packing.pack(product, destination, year, firm),
        "digest": records.digests[used],
    }
    if rules.counted:
        columns["counter"] = np.zeros(count) if records.counter is None else records.counter[used]
    for name in rules.amounts:
        amount = (amounts | charges)[name][used] if name in amounts | charges else np.full(count, np.nan)
        columns[name] = amount if (amount > 0).all() else np.where(amount > 0, amount, np.nan)
    if rules.divisors is not None:
        divisors = _divisors(rules, year, month, codes("currency"))
        for name in columns.keys() & {"value", "freight", "freighted value"}:
            columns[name] = columns[name] / divisors
    products, pairs = len(rules.buckets.first), product
    if rules.units > 1:
        columns["unit"] = codes("unit").astype(np.int32)
        pairs = product.astype(np.int64) * rules.units + columns["unit"]

    def with_known(name: str, keys: Ints) -> Ints:
        unknown = np.isnan(columns[name]) if name in columns else np.ones(count, bool)
        return keys[~unknown] if unknown.any() else keys

    exporters = np.zeros(firms, bool)
    exporters[firm] = True
    scratch.save(np.packbits(exporters), plan.path.with_suffix(".exporters"))
    return Cleaned(
        Routed.write(
            columns, rules.buckets.of(product, firm), rules.buckets.total, plan.path.with_suffix(".rows")
        ),
        totals,
        np.bincount(product, minlength=products) > 0,
        np.bincount(destination),
        np.bincount(year * MONTHS + month, minlength=len(rules.years) * MONTHS).reshape(-1, MONTHS),
        _counted(with_known("quantity", pairs), products * rules.units),
        np.bincount(with_known("weight", product), minlength=products),
        {
            name: records.texts[name].labels.take(np.unique(records.texts[name].codes[used])).to_pylist()
            for name in records.texts.keys() & {"currency", "weighed in"}
        },
        _surveyed(plan, rules, chunk, used),
    )


def _charges(read: dict[str, Floats], value: Floats) -> dict[str, Floats]:
    """The freight, NaN where it is unreadable; and of a panel, the amounts that it was paid on."""
    with np.errstate(invalid="ignore"):
        if "cif" in read or "fob" in read:
            fob = np.where(read["fob"] > 0, read["fob"], np.nan) if "fob" in read else value
            read = {"freight": read.get("cif", value) - fob}
    return {name: np.where(np.isinf(amount), np.nan, amount) for name, amount in read.items()}


def _counted(keys: Ints, bound: int) -> tuple[Ints, Ints]:
    if bound > 2**22:
        return np.unique(keys, return_counts=True)
    counts = np.bincount(keys)
    return np.flatnonzero(counts), counts[counts > 0]


def _divisors(rules: Rules, year: Ints, month: Ints, currency: Ints) -> Floats:
    assert rules.divisors is not None
    divisors = rules.divisors[year, month, currency]
    for row in np.flatnonzero(np.isnan(divisors))[:1]:
        if not month[row] and not np.isnan(rules.divisors[year[row], :, currency[row]]).all():
            raise InputError(
                f"{rules.rates} has figures by month, and some records of {rules.years[year[row]]} have no "
                "month.\nAdd a row for that year with an empty month, or name a column of dates with --map "
                "year=COLUMN."
            )
        when = f"{rules.years[year[row]]}" + (f", month {month[row]}" if month[row] else "")
        raise InputError(
            f"{rules.rates} has no figure for some records of {when}.\nAdd one for each year, and for each "
            "month and currency if the table has them; or leave those records out with a filter."
        )
    return np.asarray(divisors)
