"""From the user's sources to tables of records, each with its columns chosen. Only their heads are read."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa

from tradeflow.errors import InputError, few, unknown
from tradeflow.formats.binary.spreadsheet import Sheet
from tradeflow.formats.binary.typed import Frame, is_frame
from tradeflow.formats.header import is_figure
from tradeflow.formats.numbers import Mark, parse
from tradeflow.formats.opening import open_tables
from tradeflow.formats.raw import HEAD_ROWS, RawTable, Reading
from tradeflow.formats.sources import Source, find, unpack
from tradeflow.panel.flows import AMOUNTS
from tradeflow.panel.storage import holds_panel
from tradeflow.records.options import FIELDS, RecordOptions
from tradeflow.records.reading import hints, misgivings, vocabulary
from tradeflow.records.reading.cells import Column, columns_of
from tradeflow.records.reading.columns import (
    REQUIRED,
    MissingColumn,
    choose,
    chosen_so_far,
    listing,
    locate,
    recogniser,
)
from tradeflow.records.reading.file_names import once_each, without_folder, years_in
from tradeflow.records.reading.fixed_widths import read_layout
from tradeflow.records.reading.freight import CHARGES, find_freight


@dataclass
class Remarks:
    """What the summary will say."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, notes: Sequence[str], warnings: Sequence[str]) -> None:
        """Take over those of one step."""
        self.notes += notes
        self.warnings += warnings


class Filter(NamedTuple):
    """A filter on a column's values."""

    position: int
    values: tuple[str, ...]
    keep: bool


@dataclass
class Input:
    """A table of records, and how to take them from it."""

    table: RawTable
    positions: dict[str, int]
    """From a field, or month, currency or `weighed in`, to its column."""
    filters: Sequence[Filter] = ()
    year: int | None = None
    """For a table without a year column."""
    date_format: str | None = None
    unit: str = ""
    """Of the quantity, where no column gives it."""
    weight_unit: str | None = None
    office: vocabulary.Office | None = None
    marks: dict[int, Mark] = field(default_factory=dict)
    """By column, the decimal mark that the first rows prove."""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    named: Collection[str] = ()
    """The fields whose columns the user named."""
    watched: Sequence[int] = ()
    """Other columns, whose labels may mark totals or rows that are no exports."""
    counter: int | None = None
    """A column that numbers the rows."""

    @property
    def fields(self) -> set[str]:
        """Those by which a workbook's sheets of records are told from its others."""
        return self.positions.keys() - set(CHARGES)

    def called(self, position: int) -> str:
        """How a setting names a column: by its heading, unless another has it too."""
        name = self.table.names[position]
        return name if self.table.names.count(name) == 1 else str(position + 1)

    def heading(self, name: str) -> str:
        """The name of a field's column."""
        return self.table.names[self.positions[name]]


def short(table: RawTable) -> str:
    """A table's name without its folder."""
    return without_folder(table.name)


def list_sources(sources: Sequence[Any]) -> list[Any]:
    """Each path, glob, folder and URL as its files; dataframes as they are.

    A panel's own files look like records, so a panel within a folder is passed over.
    """
    listed: list[Any] = []
    for source in sources:
        if isinstance(source, str | os.PathLike):
            listed += find(os.fspath(source), skip=cache(holds_panel))
        elif is_frame(source):
            listed.append(source)
        else:
            raise InputError(
                f"Cannot read records from a {type(source).__name__}.\n"
                "Give paths, or pandas, Dask or Arrow tables; or one Panel alone."
            )
    if not listed:
        raise InputError("There are no records to read. Name a panel or record files as the input.")
    return listed


def _year_of(table: RawTable, options: RecordOptions) -> int:
    if options.year is None:
        raise MissingColumn(
            f"{table.name} has no column that is plainly the year or the date. {listing(table)}\n"
            "Name it with --map year=COLUMN, or give the year with --set records.year=2020 (or =filename)."
        )
    if options.year != "filename":
        return options.year
    for name in ([table.sheet] if isinstance(table, Sheet) else []) + [short(table)]:
        if len(years := years_in(name)) == 1:
            return min(years)
    raise InputError(
        f"The name of {table.name} does not hold one year. Rename it, or use --set records.year=2020."
    )


def _filters(table: RawTable, positions: Mapping[str, int], options: RecordOptions) -> list[Filter]:
    filters = []
    for keep, chosen in ((True, options.keep), (False, options.drop)):
        for name, values in chosen.items():
            position = locate(table, name)
            position = positions.get(name) if position is None else position
            if position is None:
                raise InputError(f"{table.name} has no column {name!r} to filter on. {listing(table)}")
            filters.append(Filter(position, values, keep))
    return filters


def _lacking(
    table: RawTable,
    every: Sequence[Column],
    positions: Mapping[str, int],
    lacking: list[str],
    inbound: str | None,
) -> MissingColumn:
    wanted = [name for name in (*REQUIRED, "product") if name not in positions]
    likely = hints.likely_columns(every, positions.values(), wanted)
    flags = [f'--map "{name}={heading}"' for name, heading in likely.items()]
    remedy = f"Name it with {' '.join(f'--map {name}=COLUMN' for name in lacking)}."
    remedy += f" To judge by the cells: {' '.join(flags)}." if flags else ""
    if inbound:
        remedy = f"It seems to hold imports: {inbound}. If so, give --set flow=imports. If not:\n{remedy}"
    if len(table.names) == 1 and max(map(table.names[0].count, ",;")) > 2:
        remedy += " Each line seems to be one quoted cell: split it into columns, and save it again."
    elif len(table.names) < 3:
        remedy += (
            " If it is not split rightly, use --set separator=CHARACTER, or layout=FILE for fixed widths."
        )
    return MissingColumn(
        f"{table.name} has no column that is plainly the {' or the '.join(lacking)}. {listing(table)}"
        f"{chosen_so_far(table, positions)}\n{remedy}"
    )


def prepare(table: RawTable, columns: Mapping[str, str], options: RecordOptions) -> Input:
    """Choose a table's columns."""
    office = vocabulary.office_of(table.names, None if table.has_header else table.head[0])
    if office and not table.has_header:
        table.names = [office.names.get(position, name) for position, name in enumerate(table.names)]
    imports = options.flow == "imports"
    every = columns_of(table, imports)
    positions, notes, warnings = choose(table, every, columns, options.country_codes is not None)
    inbound = None if imports else hints.signs_of_imports(table, positions.get("destination"))
    if lacking := [name for name in REQUIRED if name not in positions and name != "year"]:
        raise _lacking(table, every, positions, lacking, inbound)
    if inbound and options.flow is None:
        warnings.append(
            f"{short(table)} seems to hold imports, and is read as exports: {inbound}. "
            "Say which with --set flow=imports or --set flow=exports."
        )
    if "product" not in {*positions, *columns}:
        for name in hints.likely_columns(every, positions.values(), ["product"]).values():
            notes.append(f'No product is read. If {name} holds product codes, give --map "product={name}".')
    if "freight" not in columns:
        positions |= find_freight(table, positions, notes)
    found = Input(
        table,
        positions,
        _filters(table, positions, options),
        office=office,
        warnings=warnings,
        named=set(columns),
    )
    found.counter = hints.row_counter(every, positions)
    found.watched = hints.watched(every, [*positions.values(), found.counter])
    found.notes = [*table.notes, *([f"The layout is {office.name}."] if office else []), *notes]
    if "year" not in positions:
        found.year = _year_of(table, options)
    else:
        dates = every[positions["year"]]
        monthly = dates.says(vocabulary.YEAR_AND_MONTH) and dates.mostly(r"\d?\d(0[1-9]|1[0-2])")
        found.date_format = options.date_format or (
            "YYMM" if monthly else "YY" if dates.short_years else None
        )
    if vocabulary.SCALED.search(vocabulary.plain(found.heading("value"))):
        found.notes.append(
            f"{found.heading('value')} seems to be in thousands or millions, and is not rescaled."
        )
    for position in (positions[name] for name in (*AMOUNTS, *CHARGES) if name in positions):
        if len(proofs := parse(pa.array([row[position] for row in table.head], pa.string())).proofs) == 1:
            found.marks[position] = next(iter(proofs))
    if "quantity" in positions:
        heading = vocabulary.plain(found.heading("quantity"))
        found.unit = "kg" if vocabulary.KILOS.search(heading) and not re.search(r"\d", heading) else ""
    if "weight" in positions:
        in_kilos = vocabulary.KILOS.search(vocabulary.plain(found.heading("weight"))) or office
        found.weight_unit = "kg" if in_kilos else "weight"
    return found


def _has_figures(table: RawTable) -> bool:
    return any(is_figure(cell) for row in table.head for cell in row)


def _from_one_file(
    tables: list[RawTable], named: bool, columns: Mapping[str, str], options: RecordOptions, remarks: Remarks
) -> list[Input]:
    """A file's tables of records: its only one, or the sheets that have the fields of the fullest."""
    found, problems = [], []
    recognise = recogniser(columns)
    for table in [table for table in tables if not table.hidden] or tables:
        if (len(tables) > 1 or not named) and table.head and not _has_figures(table):
            problems.append(
                (0, table, MissingColumn(f"{table.name} holds no numbers.\nName a file of records."))
            )
            continue
        try:
            found.append(prepare(table, columns, options))
        except MissingColumn as problem:
            problems.append((recognise(table.names), table, problem))
    if not found:
        known, table, lack = max(problems, key=lambda entry: entry[0])
        like_records = known >= 3 or not table.has_header or len(table.head) > HEAD_ROWS // 2
        if named or (len(table.names) > 3 and like_records and _has_figures(table)):
            raise InputError(str(lack))
        remarks.warnings.append(f"{short(table)} does not seem to hold records, and is not read.")
        return []
    best = max(found, key=lambda entry: (len(entry.fields), entry.table.size))
    chosen = [entry for entry in found if entry.fields == best.fields]
    if len(tables) > 1:
        read = [entry.table for entry in chosen]
        sheets = [repr(table.sheet) for table in read if isinstance(table, Sheet)]
        remarks.notes.append(f"Of {len(tables)} sheets, the records are on {few(sheets, 12)}.")
        usable = [entry.table for entry in found]
        if doubtful := [
            short(table)
            for table in tables
            if table not in read and (table in usable or recognise(table.names) >= 4) and _has_figures(table)
        ]:
            remarks.warnings.append(
                f"Not read, though it may hold records: {few(doubtful)}. "
                "Choose a sheet with --set sheet=NAME."
            )
    return chosen


def open_inputs(
    listed: Sequence[Any], columns: Mapping[str, str], options: RecordOptions, remarks: Remarks
) -> list[Input]:
    """The tables of records in what `list_sources` gave."""
    for name in columns:
        if name not in FIELDS:
            raise unknown("field", name, FIELDS)
    reading = Reading(
        options.encoding,
        options.separator,
        options.header,
        options.sheet,
        read_layout(options.layout) if options.layout else None,
        recogniser(columns),
    )
    side_tables = {str(path) for paths in options.files().values() for path in paths}
    files = [entry for entry in listed if isinstance(entry, Source)]
    files = [
        member for file in files if file.named or file.location not in side_tables for member in unpack(file)
    ]
    files, repeated = once_each(files, dated_by_name=options.year == "filename")
    remarks.warnings += repeated
    inputs = []
    for file in files:
        inputs += _from_one_file(open_tables(file, reading), file.named, columns, options, remarks)
    frames = [entry for entry in listed if not isinstance(entry, Source)]
    for number, frame in enumerate(frames, 1):
        table = Frame(frame, "the dataframe" if len(frames) == 1 else f"dataframe {number}")
        inputs += _from_one_file([table], True, columns, options, remarks)
    if not inputs:
        for file in sorted(files, key=lambda file: file.size)[-1:]:  # The largest says what is lacking.
            _from_one_file(open_tables(file, reading), True, columns, options, remarks)
        raise InputError("No file holds records. Name the record files themselves.")
    if options.year is not None and all(entry.year is None for entry in inputs):
        raise InputError(
            "The setting year is for files without a year column, and these have "
            f"{inputs[0].heading('year')}.\n"
            "To keep some years, use --set years=2019,2020. To disregard the column, add --map year=."
        )
    remarks.warnings += misgivings.on_unlike_files([(entry.table, entry.positions) for entry in inputs])
    for entry in inputs:
        remarks.warnings += entry.warnings
        remarks.warnings += misgivings.on_values(entry.table, entry.positions, options.flow == "imports")
    return inputs


def mapping_of(inputs: Sequence[Input]) -> dict[str, str]:
    """From each field to its column's name; to A|B where files differ."""
    names = {name: dict.fromkeys(e.heading(name) for e in inputs if name in e.positions) for name in FIELDS}
    return {name: "|".join(headings) for name, headings in names.items() if headings}


def guess_columns(
    sources: Sequence[Any], columns: Mapping[str, str] | None = None, options: RecordOptions | None = None
) -> tuple[dict[str, str], list[str]]:
    """The mapping that an ingest would use, and its reasons, from the files' heads. A panel needs none."""
    if len(sources) == 1 and isinstance(sources[0], str | os.PathLike) and holds_panel(Path(sources[0])):
        return {}, []
    remarks = Remarks()
    inputs = open_inputs(list_sources(sources), columns or {}, options or RecordOptions(), remarks)
    notes = [*remarks.notes, *(note for entry in inputs for note in entry.notes), *remarks.warnings]
    return mapping_of(inputs), list(dict.fromkeys(notes))
