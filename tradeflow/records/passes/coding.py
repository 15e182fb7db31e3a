"""Between the first pass and the second: what only whole columns can tell, and the code of each label."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tradeflow.arrays import Ints
from tradeflow.countries import resolve, resolve_all
from tradeflow.errors import InputError, few
from tradeflow.formats import numbers
from tradeflow.formats.dates import NO_DATE, AmbiguousDates, Date, month_of, read_dates
from tradeflow.formats.words import TOTAL
from tradeflow.panel import product_codes
from tradeflow.panel.flows import AMOUNTS
from tradeflow.panel.labels import matches, missing_codes, pooled, tidy_texts
from tradeflow.records.options import RecordOptions
from tradeflow.records.passes import scratch
from tradeflow.records.passes.scan import Chunk
from tradeflow.records.reading import vocabulary
from tradeflow.records.reading.freight import CHARGES
from tradeflow.records.reading.inputs import Input, Remarks
from tradeflow.records.reasons import Reason
from tradeflow.records.side_tables.firms import listed_firms
from tradeflow.records.side_tables.revisions import read_families

_EPOCH = re.compile(r"19(04|60|70)\W?01\W?01|0?1\W0?1\W19(04|60|70)")
"""A count of zero days, which is no date if the others are all later."""
_YEAR_OR_MONTH = re.compile(r"(19|20)(0[1-9]|1[0-2])|")


class Scanned(NamedTuple):
    """An input, and its chunks in order."""

    entry: Input
    chunks: list[Chunk]

    @property
    def first_lines(self) -> list[int]:
        """The number, from 1, of each chunk's first line."""
        return np.cumsum([1] + [chunk.span for chunk in self.chunks])[:-1].tolist()

    def labels(self, name: str) -> list[str]:
        """The distinct labels of a column."""
        return sorted({label for chunk in self.chunks for label in chunk.labels.get(name, ())})

    def place(self, line: int, name: str) -> str:
        """For a message."""
        table = self.entry.table
        return f"{table.name}, {table.place} {line}, column {self.entry.heading(name)}"


class Lookup(NamedTuple):
    """For each of some labels, its code and the Reason for its rows."""

    codes: Ints
    reasons: Ints


class Coding(NamedTuple):
    """The sorted labels that a field ends up with, and each label as read: its code, and its Reason."""

    labels: list[str]
    codes: dict[str, tuple[int, Reason]]

    def lookup(self, labels: Sequence[str]) -> Lookup:
        """For one chunk's labels."""
        codes = np.array([self.codes[label] for label in labels], np.int32).reshape(-1, 2)
        return Lookup(codes[:, 0], codes[:, 1].astype(np.uint8))


def coding_of(final: Mapping[str, str], reasons: Mapping[str, Reason]) -> Coding:
    """From each label's final form, and the reasons for those that are set aside."""
    labels = sorted({new for old, new in final.items() if old not in reasons})
    rank = {label: code for code, label in enumerate(labels)}
    codes = {
        old: (0, reasons[old]) if old in reasons else (rank[new], Reason.USED) for old, new in final.items()
    }
    return Coding(labels, codes)


def all_labels(scans: Iterable[Scanned], name: str) -> list[str]:
    """A column's distinct labels in all the inputs."""
    return sorted({label for scanned in scans for label in scanned.labels(name)})


def decimal_marks(scanned: Scanned) -> dict[str, numbers.Mark]:
    """The mark of each amount: what its own cells prove, or else what the file's other numbers do."""
    entry = scanned.entry
    proofs: dict[str, dict[numbers.Mark, tuple[int, str]]] = {
        name: {} for name in (*AMOUNTS, *CHARGES) if name in entry.positions
    }
    doubts: dict[str, numbers.Example] = {}
    for chunk, first in zip(scanned.chunks, scanned.first_lines, strict=True):
        for name, shown in chunk.proofs.items():
            for mark, example in shown.items():
                proofs[name].setdefault(mark, (first + example.row, example.text))
        for name, example in chunk.doubts.items():
            doubts.setdefault(name, example._replace(row=first + example.row))
    remedy = "Say which is the decimal mark with --set decimal=point or --set decimal=comma."
    marks: dict[str, numbers.Mark] = {}
    charges = {name: proofs.pop(name) for name in CHARGES if name in proofs}
    for name, own in proofs.items():
        if len(own) > 1:
            (line, text), (other_line, other) = own["comma"], own["point"]
            raise InputError(
                f"{scanned.place(line, name)}: {text!r} needs a decimal comma, but {other!r} on "
                f"{entry.table.place} {other_line} needs a decimal point.\n{remedy}"
            )
        marks[name] = next(iter(own), "point")
        if not own and name in doubts:
            free = [
                i for i in range(len(entry.table.names)) if i not in map(entry.positions.get, entry.fields)
            ]
            near = {mark for shown in proofs.values() for mark in shown}
            near = near or numbers.marks_shown(row[i] for row in entry.table.head for i in free)
            inferred = numbers.infer_mark(doubts[name], near, entry.table.comma_separated)
            line, text = doubts[name]
            if inferred is None:
                sign = "comma" if "," in text else "point"
                raise InputError(
                    f"{scanned.place(line, name)}: the {sign} in {text!r} may mark decimals or thousands, "
                    f"and no number in the file tells which.\n{remedy}"
                )
            marks[name] = inferred
            why = "as the file's other numbers have" if near else "as is standard between commas"
            entry.notes.append(f"{entry.heading(name)} is read with a decimal {inferred}, {why}.")
    if any("comma" in own for own in proofs.values()):
        entry.notes.append("Numbers have a decimal comma.")
    for name, own in charges.items():  # One whose mark is in doubt gets none, and is not read.
        proven = set(own) or {mark for others in proofs.values() for mark in others}
        told = (
            numbers.infer_mark(doubts[name], proven, entry.table.comma_separated)
            if name in doubts
            else "point"
        )
        if len(own) < 2 and (known := next(iter(own), told)):
            marks[name] = known
        else:
            entry.notes.append(
                f"{entry.heading(name)} is not read, as its decimal mark is in doubt. {remedy}"
            )
    return marks


def dates_of(scanned: Scanned, remarks: Remarks) -> dict[str, Date | None]:
    """The year and month of each label in the year column."""
    entry, labels = scanned.entry, scanned.labels("year")
    empty = [label for label in labels if NO_DATE.fullmatch(label) and entry.date_format != "YY"]
    labels = [label for label in labels if label not in empty]
    try:
        dates, spelling = read_dates(labels, entry.date_format)
    except AmbiguousDates as doubt:
        text, one, other = doubt.args
        raise InputError(
            f"In {entry.table.name}, column {entry.heading('year')}, dates such as {text!r} may be {one} or "
            f"{other}, which give different years.\nSay which with --set date_format={one} or {other}."
        ) from None
    heading = vocabulary.plain(entry.heading("year"))
    if spelling := spelling or entry.date_format:
        entry.notes.append(f"{entry.heading('year')} is read as {spelling}.")
    elif any(labels) and all(map(_YEAR_OR_MONTH.fullmatch, labels)) and not vocabulary.YEAR.search(heading):
        remarks.warnings.append(
            f"{entry.heading('year')} is read as years, as in {labels[-1]}. If it holds a year and a month, "
            "use --set date_format=YYMM."
        )
    if all(re.fullmatch(r"\d{4}-(01-01|12-31)|(01/01|31/12|12/31)/\d{4}|", label) for label in labels):
        dates = [date and (date[0], 0) for date in dates]  # A year, stamped with its first or last day.
    years = {
        date[0] for label, date in zip(labels, dates, strict=True) if date and not _EPOCH.fullmatch(label)
    }
    for label, date in zip(labels, dates, strict=True):
        if date and _EPOCH.fullmatch(label) and years and min(years) > date[0] + 1:
            empty.append(label)
    return dict(zip(labels, dates, strict=True)) | dict.fromkeys(empty)


def months_of(scanned: Scanned) -> dict[str, int]:
    """The month of each label in a column of months, or of dates beside the year."""
    labels = scanned.labels("month")
    try:
        dates = read_dates(labels)[0]
    except AmbiguousDates:
        dates = [None] * len(labels)
    return {label: date[1] if date else month_of(label) for label, date in zip(labels, dates, strict=True)}


def year_coding(dates: Mapping[str, Date | None], years: Sequence[int], options: RecordOptions) -> Coding:
    """Each label's position in `years`."""
    codes = {}
    for label, date in dates.items():
        if date is None:
            codes[label] = (
                0,
                Reason.MISSING_YEAR
                if NO_DATE.fullmatch(label) or _EPOCH.fullmatch(label)
                else Reason.UNREADABLE_YEAR,
            )
        elif options.years and date[0] not in options.years:
            codes[label] = 0, Reason.FILTERED_BY_YEAR
        else:
            codes[label] = years.index(date[0]), Reason.USED
    return Coding([str(year) for year in years], codes)


def product_coding(
    scans: Sequence[Scanned], years: Sequence[int], options: RecordOptions, remarks: Remarks, clean: bool
) -> tuple[Coding, object]:
    """Restored codes, joined into families if there is a concordance; and the families' sizes.

    `clean` says that the codes come from a panel.
    """
    if "product" not in scans[0].entry.positions:
        if options.chapters or options.concordance:
            raise InputError(
                "Chapters and concordances need products. Name their column with --map product=COLUMN."
            )
        return Coding([""], {}), None
    labels = all_labels(scans, "product")
    missing = {"", "NA", *missing_codes(labels)}
    given = [label for label in labels if label not in missing]
    codes = {label: label for label in given}
    if not clean:
        codes, notes, warnings = product_codes.restore(given)
        remarks.add(notes, warnings)
    families = None
    if options.concordance and codes:
        recoding = read_families(options.concordance).recode(list(codes.values()), years)
        codes = {label: recoding.codes[code] for label, code in codes.items()}
        families = recoding.sizes
        remarks.add(recoding.notes, recoding.warnings)
    chapters = {f"{chapter:02}" for chapter in options.chapters}
    reasons = {
        label: Reason.FILTERED_BY_CHAPTER for label in codes if chapters and codes[label][:2] not in chapters
    }
    reasons |= {label: Reason.MISSING_PRODUCT for label in labels if label not in codes}
    return coding_of({label: codes.get(label, "") for label in labels}, reasons), families


def destination_coding(
    scans: Sequence[Scanned], options: RecordOptions, remarks: Remarks, clean: bool
) -> Coding:
    """ISO-3 codes where a label surely names a country, and otherwise the label."""
    labels = all_labels(scans, "destination")
    final, missing = {label: label for label in labels}, {"", *missing_codes(labels)}
    if not clean or options.country_codes or options.country_scheme != "auto":
        resolution = resolve_all(
            [label for label in labels if label not in missing], options.country_scheme, options.country_codes
        )
        final |= resolution.codes
        remarks.add(resolution.notes, resolution.warnings)
    reasons = {label: Reason.MISSING_DESTINATION for label in labels if label in missing}
    if options.destinations:
        known = {label.casefold(): code for label, code in final.items()}
        wanted = {name: known.get(name.casefold()) or resolve(name) or name for name in options.destinations}
        if absent := [name for name, code in wanted.items() if code not in final.values()]:
            remarks.warnings.append(f"The records have no destination {few(absent)}, which the filter names.")
        reasons |= {
            old: Reason.FILTERED_BY_DESTINATION for old, new in final.items() if new not in wanted.values()
        }
    return coding_of(final, reasons)


def firm_coding(
    scans: Sequence[Scanned], options: RecordOptions, remarks: Remarks, clean: bool
) -> tuple[pa.Array, Ints]:
    """The sorted identifiers, and what becomes of each one's rows."""
    parts = [pa.array([], pa.string())]
    for chunk in (chunk for scanned in scans for chunk in scanned.chunks):
        parts.append(scratch.load(chunk.path.with_suffix(".firms")))
        if sum(map(len, parts[1:])) > 2**22 + len(parts[0]):
            parts = [pa.chunked_array(parts).unique()]
    firms = pa.chunked_array(parts).unique().sort()

    def among(labels: Iterable[str]) -> np.ndarray:
        return np.asarray(
            pc.is_in(pc.utf8_lower(firms), pa.array([s.lower() for s in labels], pa.string())), bool
        )

    reasons = np.full(len(firms), Reason.USED, np.uint8)
    if options.unknown_firms is not None:
        reasons[among(tidy_texts(options.unknown_firms))] = Reason.POOLED_UNKNOWN_FIRM
    elif not clean:
        reasons[pooled(firms)] = Reason.POOLED_UNKNOWN_FIRM
    reasons[np.asarray(pc.equal(firms, ""), bool)] = Reason.MISSING_FIRM
    if options.firms:
        reasons[~among(listed_firms(options.firms))] = Reason.FILTERED_BY_FIRM
    if not clean:
        _check_firms(firms.filter(reasons == Reason.USED), remarks)
    return firms, reasons


def _without(labels: pa.Array, marks: str) -> pa.Array:
    for mark in marks:
        labels = pc.replace_substring(labels, mark, "")
    return labels


def _check_firms(firms: pa.Array, remarks: Remarks) -> None:
    bare = _without(pc.utf8_lower(firms), " .,")
    bare = pc.if_else(pc.greater(pc.binary_length(bare), 8), _without(bare, "-/"), bare)
    if twins := len(firms) - len(pc.ascii_ltrim(bare, "0").unique()):
        remarks.warnings.append(
            f"{twins:,} firm identifiers differ from another only in case, punctuation or leading zeros. "
            "They count as different firms; make them alike in the files if they are not."
        )
    if pc.any(pc.equal(firms, "NA")).as_py():
        remarks.warnings.append(
            "One firm's identifier is what R writes for a missing one. It is kept as one firm; if it pools "
            "many, list it in --set unknown_firms."
        )
    if matches(firms, TOTAL).any():
        remarks.warnings.append(
            "One firm's name is a word for a total. Its rows have every key, so they are kept; if they are "
            "subtotals, list that word in --set unknown_firms."
        )


def product_rows(scans: Sequence[Scanned], products: Coding) -> Ints:
    """About how many rows each product has, by which the partitions are planned."""
    rows = np.zeros(max(len(products.labels), 1), np.int64)
    for chunk in (chunk for scanned in scans for chunk in scanned.chunks):
        if "product" not in chunk.labels:
            rows[0] += chunk.rows
            continue
        codes, reasons = products.lookup(chunk.labels["product"])
        np.add.at(rows, codes, chunk.counts["product"] * (reasons == Reason.USED))
    return rows
