"""Stata, SAS and SPSS files, read some rows at a time."""

import mmap
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from tradeflow.errors import InputError
from tradeflow.formats.binary.typed import as_text, batch_of, from_pandas, head_of
from tradeflow.formats.raw import HEAD_ROWS, Batch, RawTable, Reading, Wanted
from tradeflow.formats.sources import Source

_PROGRAMS = {"dta": "Stata", "sas7bdat": "SAS", "xport": "SAS transport", "sav": "SPSS"}
_CELL_BYTES = 8
_CARD = 80
_DAYS_TO_1970 = 3653
_STATA_PERIODS = {"%tm": 12, "%tq": 4, "%th": 2, "%tw": 52}
"""How many there are in a year. Stata counts them from 1960."""
_CLOCKS = {
    r"%t?d": 1,
    r"%t[cC]": 86_400_000,
    r"(DATETIME|DATEAMPM|DT[A-Z]+|[BE]8601D[TN])[\d.]*$": 86_400,
    r"(DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQ)[BCDNPS]?|MONYY|YYMON|[BE]8601DA)[\d.]*$": 1,
}
"""Stata's and SAS's date formats, and their ticks in a day since 1960. pyreadstat converts only a few."""


class Statistical(RawTable):
    """A data set of a statistics package."""

    def __init__(self, source: Source, kind: str, reading: Reading) -> None:
        self._source, self._kind, self._encoding = source, kind, reading.encoding
        with source.on_disk() as path:
            top, about = self._rows(path, None, 0, HEAD_ROWS)
            self._count = self._rows(path, None, 0, 0, metadataonly=True)[1].number_rows or 0
            if kind == "xport":
                self._require_whole_rows(path, sum(about.variable_storage_width.values()))
        self._stored = list(top.columns)
        head = head_of([self._column(top, about, name, text=True) for name in self._stored])
        super().__init__(source.name, source.size * (1 if source.plain else 6), self._stored, head)

    def _cut_short(self) -> InputError:
        return InputError(
            f"{self._source.name} is a {_PROGRAMS[self._kind]} file that is cut short.\nCopy or download it "
            "again."
        )

    def _require_whole_rows(self, path: Path, width: int) -> None:
        """A transport file does not count its rows. It ends with a whole one, and blanks up to 80 bytes."""
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            rest = (len(data) - data.find(b"HEADER RECORD*******OBS") - _CARD) % max(width, 1)
            if len(data) % _CARD or data[len(data) - rest :].strip(b" \0"):
                raise self._cut_short()

    def _rows(self, path: Path, names: list[str] | None, start: int, count: int, **more: Any) -> Any:
        import pyreadstat

        read = getattr(pyreadstat, f"read_{self._kind}")
        problem: Exception | None = None
        for encoding in [self._encoding] if self._encoding else [None, "WINDOWS-1252"]:
            try:
                return read(
                    str(path), usecols=names, row_offset=start, row_limit=count, encoding=encoding, **more
                )
            except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, ValueError, OverflowError) as error:
                problem = problem or error
        raise InputError(
            f"Cannot read {self._source.name} as a {_PROGRAMS[self._kind]} file ({problem}).\n"
            "Save it again, or export it as CSV."
        )

    def _column(self, rows: Any, about: Any, name: str, text: bool, distinct: bool = False) -> pa.Array:
        column = from_pandas(rows[name], not text)
        numeric = pa.types.is_floating(column.type) or pa.types.is_integer(column.type)
        if not text or not numeric:
            return column
        shown = str(about.original_variable_types.get(name)).replace("%-", "%")
        ticks = next((count for pattern, count in _CLOCKS.items() if re.match(pattern, shown)), None)
        if ticks and self._kind != "sav":
            days = np.floor(column.to_numpy(zero_copy_only=False) / ticks) - _DAYS_TO_1970
            known = np.abs(days) < 100_000
            return pa.array(np.where(known, days, 0).astype(np.int32), mask=~known).cast(pa.date32())
        if periods := _STATA_PERIODS.get(shown[:3]):
            dates = [
                ""
                if n is None
                else f"{1960 + int(n) // periods}" + f"-{int(n) % 12 + 1:02}" * (periods == 12)
                for n in column.to_pylist()
            ]
            return pa.array(dates, pa.string())
        if about.readstat_variable_types[name] == "float":
            column = column.cast(pa.float32(), safe=False)
        labels = {
            f"{code:.0f}": label
            for code, label in about.variable_value_labels.get(name, {}).items()
            if not isinstance(code, str) and not (distinct and code < 0)  # A code for missing stays one.
        }
        # `encode` numbers its labels from 1. Long codes are real ones, and their labels are descriptions.
        encoded = all(str(number) in labels for number in range(1, len(labels)))
        if labels and (max(map(len, labels)) < 4 or (encoded and "1" in labels)):
            if distinct:
                uses = Counter(labels.values())
                labels = {
                    code: f"{label} ({code})" if uses[label] > 1 else label for code, label in labels.items()
                }
            coded = as_text(column).dictionary_encode()
            named = [labels.get(code, code) for code in coded.dictionary.to_pylist()]
            return pa.array(named, pa.string()).take(coded.indices)
        return column

    def _step(self, size: int) -> int:
        return max(size // (_CELL_BYTES * len(self.names)), 1)

    def pieces(self, size: int) -> list[Any]:
        if (
            not self._source.plain or not self._count or self._kind != "dta"
        ):  # Only Stata's rows can be sought.
            return [None]
        return list(range(0, self._count, self._step(size)))

    def read(self, piece: Any, wanted: Wanted, size: int) -> Iterator[Batch]:
        positions = range(len(self.names)) if wanted.digest else wanted.columns
        start, step = piece or 0, self._step(size)
        with self._source.on_disk() as path:
            while True:
                rows, about = self._rows(path, [self._stored[i] for i in positions], start, step)
                if len(rows):
                    columns = {
                        i: self._column(
                            rows, about, self._stored[i], i in wanted.texts, i in wanted.identifiers
                        )
                        for i in positions
                    }
                    yield batch_of(columns, wanted)
                if len(rows) < min(step, self._count - start):
                    raise self._cut_short()
                start += step
                if piece is not None or len(rows) < step or start == self._count:
                    return
