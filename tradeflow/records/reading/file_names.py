"""What a file's name tells, and so which files repeat another."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Sequence

from tradeflow.formats.sources import Source


def without_folder(name: str) -> str:
    """A folder's name may have brackets. Those with a slash between them hold an archive's member."""
    return re.sub(r"^(?:[^(]|\([^(/\\]*\))*[/\\]", "", name)


def years_in(name: str) -> frozenset[int]:
    """The years in the name of a file or a sheet, alone or at the start of a date."""
    return frozenset(map(int, re.findall(r"(?<!\d)((?:19|20)\d\d)(?:[01]\d(?:[0-3]\d)?)?(?!\d)", name)))


def _digest(file: Source) -> bytes:
    with file.open() as stream:
        return hashlib.file_digest(stream, "sha256").digest()  # type: ignore[call-overload]


def _same(one: Source, other: Source) -> bool:
    if (one.location, one.member) == (other.location, other.member):
        return True
    return not (one.plain and other.plain and one.size != other.size) and _digest(one) == _digest(other)


def once_each(files: Sequence[Source], dated_by_name: bool) -> tuple[list[Source], list[str]]:
    """The files that repeat no other, under any name and compressed or not; and a warning for the rest.

    Equal contents are other records if the names give them another year, or another KEY=VALUE folder.
    """
    alike: dict[object, list[Source]] = defaultdict(list)
    kept, warnings = [], []
    for file in files:
        name, partition = without_folder(file.name), re.findall(r"[^/\\]*=[^/\\]*(?=[/\\])", file.name)
        start = hashlib.sha256(file.start(2**16)).digest()
        earlier = alike[start, years_in(name) if dated_by_name else None, *partition]
        twin = next((other for other in earlier if _same(other, file)), None)
        if twin is None:
            earlier.append(file)
            kept.append(file)
        else:
            same = "" if twin.name == file.name else f" (it is the same as {without_folder(twin.name)})"
            warnings.append(f"{name} is given twice{same}, and is read once.")
    return kept, warnings
