"""Which column holds which field: what the user said, and for the rest what headings and cells show."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from tradeflow.errors import InputError
from tradeflow.formats.header import is_figure
from tradeflow.formats.raw import RawTable
from tradeflow.records.options import FIELDS
from tradeflow.records.reading import vocabulary
from tradeflow.records.reading.cells import Column
from tradeflow.records.reading.rivals import Undecided, decide

REQUIRED = ("firm", "destination", "year", "value")
_ORDER = ("value", "year", "product", "destination", "firm", "quantity", "unit", "weight")
_MEASURES = {"quantity", "unit", "weight"}
_DECIMAL = re.compile(r" *(\d*[.,]\d+|\d{5,}) *")
_BESIDE = ("month", "currency", "weighed in")


class MissingColumn(InputError):
    """A table lacks a column that records must have. In a folder or a workbook, it may be no fault."""


_FITS: dict[str, Callable[[Column], bool]] = {
    "year": lambda c: (
        c.dated or c.plain in ("year", "date") or (not c.cells and not c.says(vocabulary.MONTH))
    ),
    "value": lambda c: (  # The value in a currency, and not the currency of the value.
        not c.says(vocabulary.MEANINGS["currency"].words) or (c.numeric and not c.mostly(r"\d{1,3}"))
    ),
    "quantity": lambda c: (
        c.numeric or c.with_units or c.plain == "quantity" or not (c.cells or "unit" in c.fields)
    ),
    "weight": lambda c: c.numeric or c.with_units or c.plain == "weight" or not c.cells,
    "unit": lambda c: not c.mostly(r"\d*[.,]\d+|\d{4,}") and not (c.numeric and "quantity" in c.fields),
}
"""What the cells must be like for a heading to count."""


class Choice(NamedTuple):
    """The position of each field's column, and the reasons and doubts for those that had rivals."""

    positions: dict[str, int]
    notes: list[str]
    warnings: list[str]


def recogniser(given: Mapping[str, str]) -> Callable[[Sequence[str]], int]:
    """A count of the fields that a row names, by which the header is told from titles and records."""
    named = {vocabulary.plain(name) or name for name in given.values() if name and not name.isdigit()}

    def recognise(cells: Sequence[str]) -> int:
        texts = [cell.strip() for cell in cells if cell and not is_figure(cell)]
        if 2 * len(texts) < sum(map(bool, cells)) or any(map(_DECIMAL.fullmatch, cells)):
            return 0  # A record, whatever words its descriptions hold.
        meanings = [found for text in texts if (found := vocabulary.fields_of(text))]
        known = min(len(meanings), len(frozenset().union(*meanings)))
        return known + 2 * len(named.intersection(vocabulary.plain(text) or text for text in texts))

    return recognise


def listing(table: RawTable) -> str:
    """The table's columns, for a message."""
    if table.has_header:
        shown = [name[:50] for name in table.names]
        return f"Its columns are: {', '.join(shown[:100])}{', ...' if len(shown) > 100 else ''}."
    first = table.head[0] if table.head else []
    shapes = (re.sub(r"[^\W\d]", "A", re.sub(r"\d", "9", cell.strip()[:14])) for cell in first[:100])
    looks = ", ".join(f"{number} ({shape})" for number, shape in enumerate(shapes, 1))
    return f"It seems to have no header, so its columns go by number, from 1. Their cells look like: {looks}."


def locate(table: RawTable, name: str) -> int | None:
    """The column with this name, however it is capitalised or accented, or with this number from 1."""
    for same in (
        lambda own: own == name,
        lambda own: (vocabulary.plain(own) or own) == (vocabulary.plain(name) or name),
    ):
        found = [position for position, own in enumerate(table.names) if same(own)]
        if len(found) > 1:
            numbers = " or ".join(str(position + 1) for position in found)
            raise InputError(
                f"{table.name} has {len(found)} columns called {name!r}.\nGive its number: {numbers}."
            )
        if found:
            return found[0]
    return int(name) - 1 if name.isdecimal() and 1 <= int(name) <= len(table.names) else None


def _named(table: RawTable, field: str, name: str) -> int:
    for spelling in (name, *name.split("|")):
        if (position := locate(table, spelling.strip())) is not None:
            return position
    raise MissingColumn(
        f"{table.name} has no column {name!r}. {listing(table)}\n"
        f"Correct --map {field}=COLUMN. Where files name it differently, list the names as A|B."
    )


def chosen_so_far(table: RawTable, positions: Mapping[str, int]) -> str:
    """A sentence for a refusal, since a wrong choice of one column may be what hides another."""
    chosen = ", ".join(f"{field}={table.names[positions[field]]}" for field in FIELDS if field in positions)
    return f" The columns chosen are {chosen}." if chosen else ""


def _usable(field: str, rivals: list[Column], free: Sequence[Column]) -> list[Column]:
    """Plain numbers before those like 100 BAG; and of quantities, those that the table's units describe."""
    rivals = [column for column in rivals if not column.with_units] or rivals
    kinds = {c.says(vocabulary.STATISTICAL) for c in free if "unit" in c.fields and _FITS["unit"](c)}
    described = [column for column in rivals if column.cells and column.says(vocabulary.STATISTICAL) in kinds]
    return described if field == "quantity" and described else rivals


def _rivals(field: str, free: Sequence[Column]) -> list[Column]:
    rivals = [column for column in free if field in column.fields and _FITS.get(field, bool)(column)]
    if field in ("quantity", "weight"):
        return _usable(field, rivals, free)
    if field == "month" and not rivals:  # A date beside the year still tells which months are covered.
        return [c for c in free if "year" in c.fields and c.dated and not c.says(vocabulary.YEAR)]
    return rivals or [column for column in free if column.name == field in ("firm", "destination")]


def choose(
    table: RawTable, columns: Sequence[Column], given: Mapping[str, str], coded_countries: bool
) -> Choice:
    """Among a table's `columns`. A field given as "" has none; a given quantity is used as it is."""
    choice = Choice({field: _named(table, field, name) for field, name in given.items() if name}, [], [])
    positions = choice.positions
    for field in (*_ORDER, *_BESIDE):
        measure = positions.get({"unit": "quantity", "weighed in": "weight"}.get(field, ""))
        if measure is not None and not given.get(field) and columns[measure].with_units:
            positions[field] = measure
            choice.notes.append(f"{table.names[measure]} is read as a number and its unit.")
            continue
        if field in given or (field in ("unit", "weight") and given.get("quantity")):
            continue
        if field in ("unit", "weighed in") and measure is None:
            continue
        if rivals := _rivals(field, [c for c in columns if c.position not in positions.values()]):
            try:
                decision = decide(field, rivals, columns, coded_countries)
            except Undecided as tie:
                raise _undecided(table, field, tie.args, positions) from None
            positions[field] = decision.column.position
            choice.notes.extend(decision.notes)
            choice.warnings.extend(decision.warnings)
    if "weighed in" in positions and "quantity" not in positions and not given.keys() & _MEASURES:
        positions["quantity"], positions["unit"] = positions.pop("weight"), positions.pop("weighed in")
        choice.notes.append("The weight has units of its own, so it is read as the quantity.")
    if len({positions.get(field, field) for field in (*REQUIRED, "product")}) < 5:
        raise InputError("--map gives one column to two of firm, product, destination, year and value.")
    return choice


def _undecided(
    table: RawTable, field: str, tied: Sequence[Column], positions: Mapping[str, int]
) -> InputError:
    names = [column.name for column in tied]
    example = names[0] if len(set(names)) == len(names) else str(tied[0].position + 1)
    return InputError(
        f"In {table.name}, the {field} could be {' or '.join(map(repr, names))}, and no rule decides: they "
        f'differ.{chosen_so_far(table, positions)}\nChoose one, as in --map "{field}={example}".'
    )
