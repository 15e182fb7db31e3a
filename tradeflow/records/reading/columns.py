"""Which column holds which field: what the user said, and for the rest a stated rule."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from statistics import median
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tradeflow.arrays import Floats
from tradeflow.countries import resolve
from tradeflow.errors import InputError
from tradeflow.formats.dates import NO_DATE, AmbiguousDates, read_dates
from tradeflow.formats.header import is_figure
from tradeflow.formats.numbers import parse
from tradeflow.formats.raw import RawTable
from tradeflow.records.reading import vocabulary

REQUIRED = ("firm", "destination", "year", "value")
_MUST_BE_CLEAR = ("firm", "product", "destination", "value")
"""Where no rule decides between columns, these fields are refused, and the others take the leftmost."""
_ORDER = ("value", "year", "product", "destination", "firm", "quantity", "unit", "weight")
_MEASURES = {"quantity", "unit", "weight"}
_DECIMAL = re.compile(r" *(\d*[.,]\d+|\d{5,}) *")
_BESIDE = ("month", "currency", "direction", "weighed in")


class MissingColumn(InputError):
    """A table lacks a column that records must have. In a folder or a workbook, it may be no fault."""


class Column:
    """A column's heading, and what its first cells look like."""

    def __init__(self, table: RawTable, position: int) -> None:
        self.position, self.name, self._table = position, table.names[position], table
        self.plain = vocabulary.plain(self.name)

    @cached_property
    def cells(self) -> list[str]:
        """Those that hold something."""
        cells = (row[self.position].strip() for row in self._table.head)
        return [cell for cell in cells if cell not in ("", ".", "-", "NULL")]

    def says(self, pattern: re.Pattern[str]) -> bool:
        """Whether the heading has one of the pattern's words."""
        return pattern.search(self.plain) is not None

    def mostly(self, pattern: str) -> bool:
        """Whether at least half of the cells match."""
        return 2 * sum(re.fullmatch(pattern, cell) is not None for cell in self.cells) >= max(
            len(self.cells), 1
        )

    @property
    def numeric(self) -> bool:
        """Whether it holds numbers, perhaps with a currency sign."""
        return self.mostly(r"\D{0,4}\d[\d\s.,'eE+-]*\D{0,4}|[.,]\d+")

    @property
    def with_units(self) -> bool:
        """Whether its cells are like 100 BAG."""
        return self.mostly(r"[\d.,]+ ?[A-Za-z][A-Za-z .]*\d?") and not self.mostly(r"[\d.,]+[eE]\d")

    @cached_property
    def amounts(self) -> Floats:
        """One for each of the first rows; NaN unless it is positive."""
        values = parse(pa.array([row[self.position] for row in self._table.head], pa.string())).values
        return np.where(np.isfinite(values) & (values > 0), values, np.nan)

    @property
    def is_price(self) -> bool:
        """Whether, times a quantity or a weight, it gives another of the table's values."""

        def meaning(*fields: str) -> list[Floats]:
            names = enumerate(self._table.names)
            found = [
                i for i, name in names if i != self.position and vocabulary.fields_of(name) & set(fields)
            ]
            return [Column(self._table, position).amounts for position in found[:8]]

        totals = meaning("value")
        for count in meaning("quantity", "weight"):
            for total in totals:
                gaps = np.abs(self.amounts * count / total - 1)[count > 2]
                if np.count_nonzero(gaps < 0.01) > 0.8 * np.count_nonzero(~np.isnan(gaps)):
                    return True
        return False

    @property
    def names_countries(self) -> bool:
        """Whether it holds codes, or the names of countries."""
        if self.mostly(r"[A-Za-z]{2,3}|\d+"):
            return True
        return 2 * sum(resolve(cell) is not None for cell in self.cells[:20]) >= len(self.cells[:20])

    @property
    def dated(self) -> bool:
        """Whether it holds years or dates."""
        try:
            dates = read_dates([cell for cell in self.cells if not NO_DATE.fullmatch(cell)][:50])[0]
        except AmbiguousDates:
            return True
        return 2 * sum(map(bool, dates)) >= max(len(dates), 1) or self.short_years

    @property
    def short_years(self) -> bool:
        """Whether it holds years of two digits."""
        return self.says(vocabulary.YEAR) and self.mostly(r"\d\d?")

    @property
    def digits(self) -> float:
        """The usual number of digits in a cell, rounded up to an even one."""
        return (median([len(re.sub(r"\D", "", cell)) for cell in self.cells] or [0]) + 1) // 2


Rule = tuple[str, Callable[[Column], float]]
"""A reason, and a score by which the highest wins."""

_FILLED: Rule = ("a filled column before an empty one", lambda c: bool(c.cells))
_NUMBERS: Rule = ("numbers before text", lambda c: c.numeric)
_STATISTICAL: Rule = ("statistical before commercial units", lambda c: c.says(vocabulary.STATISTICAL))
_RULES: dict[str, list[Rule]] = {
    "firm": [
        ("the exporter before the declarant", lambda c: not c.says(vocabulary.DECLARANT)),
        (
            "an identifier before a name",
            lambda c: c.says(vocabulary.TAX_NUMBER) or c.says(vocabulary.IDENTIFIER),
        ),
        ("an identifier before a name", lambda c: not c.says(vocabulary.NAME)),
        ("a tax number before another identifier", lambda c: c.says(vocabulary.TAX_NUMBER)),
        ("the exporter before another party", lambda c: c.says(vocabulary.EXPORTER)),
    ],
    "product": [
        ("a code before a description", lambda c: c.mostly(r"\W{0,2}\d[\d. -]*\W?")),
        ("a tariff code before another", lambda c: c.says(vocabulary.TARIFF) and "sitc" not in c.plain),
        ("the longest code", lambda c: c.digits),
    ],
    "destination": [
        ("the destination before another country", lambda c: c.says(vocabulary.DESTINED)),
        ("a country before another place", lambda c: c.names_countries),
        ("the destination before the buyer's country", lambda c: not c.says(vocabulary.BUYER)),
        ("a country before another place", lambda c: c.says(vocabulary.COUNTRY) or c.mostly("[A-Z]{2,3}")),
        ("the final destination", lambda c: bool(re.search("final|ultim", c.plain))),
        ("letter codes before names, and names before numbers", lambda c: not c.mostly(r"\d+")),
        ("letter codes before names, and names before numbers", lambda c: c.mostly("[A-Z]{2,3}")),
        ("three letters before two", lambda c: c.mostly("[A-Z]{3}")),
    ],
    "year": [
        ("another date before that of payment", lambda c: not c.says(vocabulary.PAID)),
        ("the calendar year before the fiscal one", lambda c: not c.says(vocabulary.FISCAL)),
        ("a year before a date", lambda c: c.says(vocabulary.YEAR)),
        ("the date of shipment before another", lambda c: c.says(vocabulary.SHIPPED)),
    ],
    "value": [
        _NUMBERS,
        ("a value before a price", lambda c: not c.is_price),
        ("FOB before CIF", lambda c: not c.says(vocabulary.CIF)),
        ("dollars before local money", lambda c: c.says(vocabulary.DOLLARS) or not c.says(vocabulary.LOCAL)),
        ("FOB before another value", lambda c: c.says(vocabulary.FOB)),
        ("dollars before local money", lambda c: c.says(vocabulary.DOLLARS)),
        ("the item before the declaration's total", lambda c: "total" not in c.plain),
    ],
    "quantity": [_STATISTICAL, ("a count before a weight", lambda c: not c.says(vocabulary.KILOS))],
    "unit": [_STATISTICAL, ("a name before a number", lambda c: not c.numeric)],
    "weight": [
        ("net before gross", lambda c: c.says(vocabulary.NET) - c.says(vocabulary.GROSS)),
        ("the item before the declaration's total", lambda c: "total" not in c.plain),
        ("kilos before another unit", lambda c: c.says(vocabulary.KILOS)),
    ],
}
_FITS: dict[str, Callable[[Column], bool]] = {
    "year": lambda c: (
        c.dated or c.plain in ("year", "date") or (not c.cells and not c.says(vocabulary.MONTH))
    ),
    "quantity": lambda c: (
        c.numeric or c.plain == "quantity" or not (c.cells or "unit" in vocabulary.fields_of(c.name))
    ),
    "weight": lambda c: c.numeric or c.plain == "weight" or not c.cells,
    "unit": lambda c: (
        not c.mostly(r"\d*[.,]\d+|\d{4,}") and not (c.numeric and "quantity" in vocabulary.fields_of(c.name))
    ),
}
"""What the cells must be like for a heading to count."""


class Choice(NamedTuple):
    """The position of each field's column, and the reasons for those that had rivals."""

    positions: dict[str, int]
    notes: list[str]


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


def _best(table: RawTable, field: str, rivals: list[Column], notes: list[str], coded: bool) -> Column:
    rules = [_FILLED, *_RULES.get(field, []), ("the field's own name", lambda c: c.plain == field)]
    if field == "destination" and coded:
        rules.insert(2, ("a code, since there is a table of codes", lambda c: c.mostly(r"\d+")))
    left, reasons = rivals, []
    for reason, score in rules if len(rivals) > 1 else ():
        scores = [score(column) for column in left]
        if min(scores) < max(scores):
            left = [column for column, own in zip(left, scores, strict=True) if own == max(scores)]
            reasons.append(reason)
    if len(left) > 1 and field in _MUST_BE_CLEAR:
        names = [column.name for column in left]
        example = names[0] if len(set(names)) == len(names) else str(left[0].position + 1)
        raise InputError(
            f"In {table.name}, the {field} could be {' or '.join(map(repr, names))}, and no rule decides.\n"
            f'Choose one, as in --map "{field}={example}".'
        )
    if len(rivals) > 1 and field in _RULES:
        others = ", ".join(column.name for column in rivals if column is not left[0])
        why = "; ".join(dict.fromkeys(reasons + ["the leftmost"] * (len(left) > 1)))
        notes.append(f"The {field} is {left[0].name} and not {others}: {why}.")
    return left[0]


def _usable(
    table: RawTable, field: str, rivals: list[Column], free: list[int], notes: list[str]
) -> list[Column]:
    """The amounts that are plain numbers; and of quantities, those that the table's units describe."""
    for column in rivals:
        if column.with_units:
            notes.append(f"{column.name} is not read, since its cells hold units as well as numbers.")
    rivals = [column for column in rivals if not column.with_units]
    units = [Column(table, i) for i in free if "unit" in vocabulary.fields_of(table.names[i])]
    kinds = {unit.says(vocabulary.STATISTICAL) for unit in units if _FITS["unit"](unit)}
    described = [column for column in rivals if column.cells and column.says(vocabulary.STATISTICAL) in kinds]
    return described if field == "quantity" and described else rivals


def choose(table: RawTable, given: Mapping[str, str], coded_countries: bool = False) -> Choice:
    """The columns of `table`. A field given as "" has none; a given quantity is used as it is."""
    positions = {field: _named(table, field, name) for field, name in given.items() if name}
    notes: list[str] = []
    for field in (*_ORDER, *_BESIDE):
        if field in given or (field in ("unit", "weight") and given.get("quantity")):
            continue
        if field == "unit" and "quantity" not in positions:
            continue
        free = [i for i in range(len(table.names)) if i not in positions.values()]
        rivals = [Column(table, i) for i in free if field in vocabulary.fields_of(table.names[i])]
        rivals = [column for column in rivals if _FITS.get(field, bool)(column)]
        if field in ("quantity", "weight"):
            rivals = _usable(table, field, rivals, free, notes)
        if field == "month" and not rivals:  # A date beside the year still tells which months are covered.
            dates = [Column(table, i) for i in free if "year" in vocabulary.fields_of(table.names[i])]
            rivals = [column for column in dates if column.dated and not column.says(vocabulary.YEAR)]
        if field == "direction":
            rivals = [column for i in free if _tells_direction(column := Column(table, i))] or rivals
        if rivals:
            positions[field] = _best(table, field, rivals, notes, coded_countries).position
    if "weight" not in positions:
        positions.pop("weighed in", None)
    elif "weighed in" in positions and "quantity" not in positions and not given.keys() & _MEASURES:
        positions["quantity"], positions["unit"] = positions.pop("weight"), positions.pop("weighed in")
        notes.append("The weight has a column of units, so it is read as the quantity.")
    if len({positions.get(field, field) for field in (*REQUIRED, "product")}) < 5:
        raise InputError("--map gives one column to two of firm, product, destination, year and value.")
    return Choice(positions, notes)


def _tells_direction(column: Column) -> bool:
    labels = set(column.cells)
    if not all(vocabulary.IMPORTS.match(label) or vocabulary.EXPORTS.match(label) for label in labels):
        return False
    return any(len(label) > 2 for label in labels) or {label.upper() for label in labels} in (
        {"I", "E"},
        {"M", "X"},
    )
