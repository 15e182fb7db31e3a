"""The first pass, on the workers: parse each piece of a file into codes and numbers, and save them.

Nothing is judged here that needs the whole column. The driver gets only each piece's distinct labels.
"""

import re
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import InputError
from tradeflow.formats import numbers
from tradeflow.formats.binary.typed import as_text
from tradeflow.formats.dates import TIME
from tradeflow.formats.header import filled, is_figure
from tradeflow.formats.raw import Batch, CutInsideQuotes, Wanted
from tradeflow.formats.words import TOTAL, is_remark
from tradeflow.panel.flows import AMOUNTS
from tradeflow.panel.labels import matches, rounded, tidy, tidy_texts
from tradeflow.records.passes import scratch
from tradeflow.records.reading.freight import CHARGES
from tradeflow.records.reading.inputs import Input
from tradeflow.records.reading.vocabulary import plain

KEYS = ("firm", "product", "destination", "year")
_PARTIAL_TOTAL = r"^(sub-?)?total\b|\btotal$"
_EXAMPLES = 5
_NUMBERS = (*AMOUNTS, *CHARGES)


class Coded(NamedTuple):
    """A text column as its distinct labels, and each row's position among them."""

    labels: pa.Array
    codes: Ints


class Parsed(NamedTuple):
    """The records of one batch, as they wait on disk."""

    texts: dict[str, Coded]
    """By field; a watched column is under =HEADING."""
    amounts: dict[str, numbers.Numbers]
    unreadable: dict[str, dict[int, str]]
    """For each amount, the text of the rows that are no number."""
    unwanted: Bools | None
    """The rows that a filter on a column leaves out."""
    digests: Ints
    """Equal for rows that are alike in all but their keys and amounts."""
    counter: Floats | None
    """The numbers that the file gives its rows, which the digests leave out."""
    lines: Ints
    ragged: Sequence[tuple[int, list[str]]]


class Chunk(NamedTuple):
    """What the driver learns of one batch. Lines count from 0 at its start."""

    path: Path
    rows: int
    span: int
    labels: dict[str, list[str]]
    """Of every text column but the firm, whose labels are in a file beside `path`."""
    counts: dict[str, Ints]
    proofs: dict[str, dict[numbers.Mark, numbers.Example]]
    doubts: dict[str, numbers.Example]
    """Here and in `proofs`, an example's row is its line."""
    passed: dict[str, tuple[int, list[int]]]
    """For each kind of row that is no record: how many, and the lines of the first."""
    negatives: int


def scan(entry: Input, piece: Any, stem: Path, mark: numbers.Mark | None, size: int) -> list[Chunk] | None:
    """Parse and save the batches of one piece. None if the piece was cut within quotes."""
    texts = {i for name, i in entry.positions.items() if name not in _NUMBERS} | {
        f.position for f in entry.filters
    }
    amounts = {i for name, i in entry.positions.items() if name in _NUMBERS}
    known = {entry.counter, *(entry.positions[name] for name in entry.fields)} - {None}
    marks = {i: "." if own == "point" else "," for i in amounts if (own := mark or entry.marks.get(i))}
    amounts |= set() if entry.counter is None else {entry.counter}
    wanted = Wanted(
        frozenset(texts | set(entry.watched)),
        frozenset(amounts),
        len(known) < len(entry.table.names),
        marks,
        entry.counter,
        frozenset(entry.positions[name] for name in ("firm", "product") if name in entry.positions),
    )
    try:
        return [
            _scan_batch(entry, batch, stem.with_name(f"{stem.name}-{number}"), mark)
            for number, batch in enumerate(entry.table.read(piece, wanted, size))
        ]
    except CutInsideQuotes:
        return None


def _coded(column: pa.Array, dates: bool = False) -> Coded:
    coded = column
    if not pa.types.is_dictionary(column.type):
        hashable = pa.types.is_string(column.type) or pa.types.is_primitive(column.type)
        coded = (column if hashable else as_text(column)).dictionary_encode(null_encoding="encode")
    chunks = getattr(coded, "chunks", [coded]) or [pa.array([], pa.string()).dictionary_encode()]
    labels = as_text(chunks[-1].dictionary)  # The chunks share it.
    kind = np.uint16 if len(labels) < 2**16 else np.int32
    codes: Ints = np.concatenate([chunk.indices.to_numpy() for chunk in chunks], dtype=kind, casting="unsafe")
    if dates:  # With their times, nearly every date would be distinct.
        days = pc.replace_substring_regex(labels, TIME, r"\1").dictionary_encode()
        if len(days.dictionary) < len(labels):
            codes = days.indices.to_numpy()[codes]
        labels = days.dictionary
    return Coded(tidy(labels), codes)


def _is_footnote(cells: list[str], width: int) -> bool:
    """Whether a row with the wrong number of cells is prose, and not a broken record."""
    first = next(cell for cell in cells if cell.strip())
    if len(cells) < width and (is_remark(first) or re.match(TOTAL, first, re.IGNORECASE)):
        return True
    if filled(cells) == 1:
        return not re.search(r"\d", first) or max(map(first.count, ",;\t|")) < 3
    figures = [
        cell for cell in cells if is_figure(cell) and not re.fullmatch(r"(19|20)\d\d\.?", cell.strip())
    ]
    return not figures and (is_remark(first) or (2 * len(cells) <= width and len(first.split()) > 2))


def _non_records(
    entry: Input, texts: dict[str, Coded], amounts: dict[str, numbers.Numbers]
) -> dict[str, Bools]:
    """Blank rows, footnotes, repeated headers and totals. A real firm called Total has all its keys."""
    keys, value = [name for name in KEYS if name in texts], amounts["value"].values
    blank = {name: np.asarray(pc.equal(texts[name].labels, ""), bool) for name in keys}
    total = {name: matches(texts[name].labels, TOTAL) for name in keys}
    if not any(flags.any() for flags in (*blank.values(), *total.values())) and not np.isinf(value).any():
        return {}

    def rows(flags: dict[str, Bools], names: Sequence[str]) -> Ints:
        return np.sum([flags[name][texts[name].codes] for name in names], axis=0, dtype=np.int8)

    blanks, others = rows(blank, keys), keys[1:]
    begins = {name: matches(texts[name].labels, _PARTIAL_TOTAL) for name in keys}
    headings = dict(zip(keys, tidy_texts(map(entry.heading, keys)), strict=True))
    named = {name: matches(texts[name].labels, f"^{re.escape(headings[name])}$") for name in keys}
    bare = np.logical_and.reduce([np.isnan(amounts[name].values) for name in AMOUNTS if name in amounts])
    totals = (rows(total, others) > 0) | ((rows(total, ["firm"]) + rows(begins, others) > 0) & (blanks > 0))
    totals |= (rows(begins, ["firm"]) > 0) & (blanks > 1)
    totals |= (blanks == len(keys)) | (rows(begins, [name for name in others if name != "product"]) > 0)
    kinds = {"blank": bare & (blanks == len(keys))}
    kinds["titles or footnotes"] = bare & (blanks == len(keys) - 1)
    kinds["repeated headers"] = np.isinf(value) & (rows(named, keys) >= 2)
    kinds["totals"] = totals & ~np.logical_or.reduce(list(kinds.values()))
    return kinds


def _refuse_other_header(entry: Input, raw: dict[str, pa.Array], rows: Ints) -> None:
    """Files that were pasted together must have their columns in one order."""
    for name, column in raw.items() if len(rows) and entry.table.has_header else ():
        cells = as_text(column.take(rows)).unique().to_pylist() if name in entry.fields else []
        if any(plain(cell) not in plain(entry.heading(name)) for cell in cells):
            raise InputError(
                f"{entry.table.name} has a second header, with another name in the place of "
                f"{entry.heading(name)}.\nGive the files that were pasted together as separate files."
            )


def _refuse_rounded(entry: Input, name: str, coded: Coded) -> None:
    lost = np.flatnonzero(rounded(coded.labels))
    if len(lost):
        example = f", such as {coded.labels[lost[0]]}," if name == "product" else ""
        raise InputError(
            f"In {entry.table.name}, the {name} codes in column {entry.heading(name)}{example} were stored "
            "as float numbers and have lost digits, so different codes may have become one.\n"
            "Export them again from the original, as text (in Stata: string, long or double)."
        )


def _unwanted(entry: Input, batch: Batch) -> Bools | None:
    def key(label: str) -> str:
        return label.lstrip("0") or "0" if label.isdigit() else label.casefold()

    unwanted = np.zeros(len(batch.lines), bool) if entry.filters else None
    for position, values, keep in entry.filters:
        labels, codes = _coded(batch.columns[position])
        listed = set(map(key, tidy_texts([*values, ", ".join(values)])))  # A label may hold a comma.
        unwanted |= np.array([(key(label) in listed) != keep for label in labels.to_pylist()], bool)[codes]
    return unwanted


def _some(column: np.ndarray | None, rows: Ints) -> Any:
    return None if column is None else column[rows]


def _scan_batch(entry: Input, batch: Batch, path: Path, mark: numbers.Mark | None) -> Chunk:
    raw = {name: batch.columns[position] for name, position in entry.positions.items()}
    for amount, unit in (("quantity", "unit"), ("weight", "weighed in")):
        if unit in raw and entry.positions[unit] == entry.positions.get(amount):
            raw[amount], raw[unit] = numbers.apart_from_units(raw[amount])
    raw |= {f"={entry.called(position)}": batch.columns[position] for position in entry.watched}
    texts = {name: _coded(raw[name], name in ("year", "month")) for name in raw if name not in _NUMBERS}
    amounts = {name: numbers.parse(raw[name], mark) for name in _NUMBERS if name in raw}
    kinds = _non_records(entry, texts, amounts)
    if "repeated headers" in kinds:
        _refuse_other_header(entry, raw, np.flatnonzero(kinds["repeated headers"]))
    footnotes = [line for line, cells in batch.ragged if _is_footnote(cells, len(entry.table.names))]
    passed = {kind: batch.lines[rows].tolist() for kind, rows in kinds.items() if kind != "blank"}
    passed["titles or footnotes"] = passed.get("titles or footnotes", []) + footnotes
    proofs = {
        name: {
            own: example._replace(row=int(batch.lines[example.row])) for own, example in parsed.proofs.items()
        }
        for name, parsed in amounts.items()
    }
    doubts = {
        name: parsed.doubt._replace(row=int(batch.lines[parsed.doubt.row]))
        for name, parsed in amounts.items()
        if parsed.doubt
    }
    lines, digests, unwanted = batch.lines, batch.digests, _unwanted(entry, batch)
    counter = None if entry.counter is None else numbers.parse(batch.columns[entry.counter]).values
    if kinds and (gone := np.logical_or.reduce(list(kinds.values()))).any():
        rows = np.flatnonzero(~gone)
        lines = lines[rows]
        digests, unwanted, counter = (_some(column, rows) for column in (digests, unwanted, counter))
        raw = {name: raw[name].take(rows) for name in amounts}
        for name, (labels, codes) in texts.items():
            used, codes = np.unique(codes[rows], return_inverse=True)
            texts[name] = Coded(labels.take(used), codes.astype(np.int32))
        for name, parsed in amounts.items():
            amounts[name] = numbers.Numbers(
                parsed.values[rows], None if parsed.if_comma is None else parsed.if_comma[rows]
            )
    for name in ("firm", "product"):
        if name in texts:
            _refuse_rounded(entry, name, texts[name])
    labels = {name: coded.labels.to_pylist() for name, coded in texts.items() if name != "firm"}
    digests = np.zeros(len(lines), np.uint32) if digests is None else digests
    for name in labels.keys() - {"product", "destination"}:
        own = np.array([zlib.crc32(f"{name} {label}".encode()) for label in labels[name]], np.uint32)
        digests = digests + own[texts[name].codes]
    labels = {name: own for name, own in labels.items() if name in entry.positions}
    unreadable = {}
    for name, parsed in amounts.items():
        bad = np.flatnonzero(np.isinf(parsed.values))
        unreadable[name] = dict(zip(bad.tolist(), map(str, raw[name].take(bad).to_pylist()), strict=True))
    skipped = set(footnotes)
    ragged = [(line, cells) for line, cells in batch.ragged if line not in skipped]
    scratch.save(Parsed(texts, amounts, unreadable, unwanted, digests, counter, lines, ragged), path)
    scratch.save(texts["firm"].labels, path.with_suffix(".firms"))
    counts: dict[str, Ints] = {
        name: np.bincount(texts[name].codes, minlength=len(labels[name]))
        for name in labels.keys() & {"product"}
    }
    told = {kind: (len(found), sorted(found)[:_EXAMPLES]) for kind, found in passed.items() if found}
    return Chunk(
        path,
        len(lines),
        batch.span,
        labels,
        counts,
        proofs,
        doubts,
        told,
        int(np.count_nonzero(amounts["value"].values < 0)),
    )
