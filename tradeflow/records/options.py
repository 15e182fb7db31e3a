"""How to read and clean customs records."""

import codecs
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeInt, field_validator

from tradeflow.settings import InputPath, Settings

FIELDS = ("firm", "product", "destination", "year", "value", "quantity", "unit", "weight", "freight")
FILTERS = ("years", "chapters", "destinations", "firms", "keep", "drop")

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}


class RecordOptions(Settings):
    """The settings of `ingest`, and of a job's [records] table."""

    flow: Literal["exports", "imports"] | None = None
    """By default exports. With imports, the firm is the importer and the partner is the origin."""
    bad_rows: Literal["stop", "skip"] = "stop"
    """What to do with an unreadable row: stop, or skip it and count it."""
    encoding: str | None = None
    """The text encoding, such as utf-8, cp1252 or cp1250. By default it is detected."""
    separator: str | None = None
    """The character between columns, or tab. By default it is detected."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark: point or comma. By default each column decides."""
    header: NonNegativeInt | None = None
    """The line that holds the column names, or 0 if none does. By default it is detected."""
    sheet: str | None = None
    """The sheet of a workbook, by name or by number from 1. By default, those that hold records."""
    layout: InputPath | None = None
    """For fixed-width files: a table with each column's name, and its width or its start and end."""
    date_format: str | None = None
    """How dates are written, such as YYMM, DD/MM/YY or days1960. By default the whole column decides."""
    year: Annotated[int, Field(ge=1900, le=2100)] | Literal["filename"] | None = None
    """The year of files with no year column; or filename, to take it from each file's or sheet's name."""
    unknown_firms: tuple[str, ...] | None = None
    """The labels that pool many firms, and are set aside. By default, the usual words for "unknown"."""
    country_scheme: Literal["auto", "iso", "comtrade", "none"] = "auto"
    """Whose codes numeric destinations are: auto, iso or comtrade; none leaves every label as it is."""
    country_codes: InputPath | None = None
    """Your own table of destinations: a code, then the country's name or ISO code."""
    home: str | None = None
    """The exporting country. Exports to it stay in the panel, and a note gives their share."""
    concordance: tuple[InputPath, ...] = ()
    """Correlation tables between revisions of the product codes, which are then joined into families."""
    attributes: InputPath | None = None
    """A table of firm-years (firm, year, and any of domestic_sales, total_sales, employment, sector)."""
    exchange_rates: InputPath | None = None
    """A table of year and rate, and optionally month and currency. Values are divided by the rate."""
    deflator: InputPath | None = None
    """A table of year and deflator. Values are put in the prices of the year whose index is 1 or 100."""
    years: tuple[int, ...] = ()
    """Keep these years, such as 2016,2018-2020."""
    chapters: tuple[Annotated[int, Field(ge=0, le=99)], ...] = ()
    """Keep these two-digit chapters, such as 1-24,64."""
    destinations: tuple[str, ...] = ()
    """Keep these destinations."""
    firms: InputPath | None = None
    """Keep the firms in this file: one identifier on each line, or a table with a firm column."""
    keep: dict[str, tuple[str, ...]] = {}
    """Keep the rows where a column has one of some values: keep.COLUMN=A,B."""
    drop: dict[str, tuple[str, ...]] = {}
    """Leave out the rows where a column has one of some values: drop.COLUMN=A,B."""
    scratch: InputPath | None = None
    """A folder for temporary files, which every worker can reach. By default, the panel's own."""

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(name or "utf-8")
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError("there is no such encoding; try utf-8, cp1252, latin-1 or utf-16") from None

    @field_validator("separator")
    @classmethod
    def _one_character(cls, text: str | None) -> str | None:
        separator = text and _SEPARATORS.get(text.lower(), text)
        if separator is not None and (len(separator) != 1 or separator in '"\r\n'):
            raise ValueError("give one character, or tab")
        return separator

    @field_validator("decimal", mode="before")
    @classmethod
    def _mark_by_name(cls, mark: Any) -> Any:
        return {".": "point", "dot": "point", ",": "comma"}.get(mark, mark) if isinstance(mark, str) else mark

    @field_validator("date_format")
    @classmethod
    def _has_a_year(cls, text: str | None) -> str | None:
        if text in (None, "days1900", "days1960", "days1970"):
            return text
        for directive, letters in {"%Y": "YYYY", "%y": "YY", "%m": "MM", "%b": "MM", "%d": "DD"}.items():
            text = text.replace(directive, letters)
        text = re.sub("MMM+|MON", "MM", text.upper()).replace("A", "Y")
        if "YY" not in text or not re.fullmatch(r"(YYYY|YY|MM|DD|[-/. ])+", text):
            raise ValueError("write it with YYYY or YY, MM and DD; or as days1900, days1960 or days1970")
        return text

    @field_validator("years", "chapters", mode="before")
    @classmethod
    def _ranges(cls, items: Any) -> Any:
        listed: list[Any] = []
        for item in items:
            span = re.fullmatch(r"(\d{1,4}) *- *(\d{1,4})", item) if isinstance(item, str) else None
            if span and int(span[1]) > int(span[2]):
                raise ValueError("write a range from its lower end")
            listed += range(int(span[1]), int(span[2]) + 1) if span else [item]
        return listed

    @field_validator("keep", "drop", mode="before")
    @classmethod
    def _lists(cls, columns: Any) -> Any:
        if not isinstance(columns, Mapping):
            raise ValueError("name the column too, as in keep.COLUMN=A,B")
        return {
            name: given if isinstance(given, list | tuple) else [v.strip() for v in str(given).split(",")]
            for name, given in columns.items()
        }
