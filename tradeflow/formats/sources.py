"""From what a user names (files, folders, globs, URLs, archives) to streams of bytes."""

import bz2
import glob
import gzip
import io
import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from tradeflow.errors import InputError
from tradeflow.formats import limits, web
from tradeflow.formats.web import shown

_COMPRESSIONS = {b"\x1f\x8b": "gz", b"BZh": "bz2", b"\x28\xb5\x2f\xfd": "zst", b"\xfd7zXZ": "xz"}
_NOT_TABLES = re.findall(
    r"\S+",
    ".pdf .doc .docx .md .html .htm .png .jpg .jpeg .json .toml .yml .yaml .xml .log .do .r .py .ini .db "
    ".crc .tmp .bak .dbt .fpt .cdx .sas7bcat ",
)


@dataclass(frozen=True)
class Source:
    """One file, perhaps compressed, perhaps inside a zip archive."""

    location: str
    size: int
    """In bytes, as it is stored."""
    stamp: str
    """Changes when the file does; "" if that cannot be told."""
    member: str | None = None
    compression: str | None = None
    named: bool = True
    """Whether the user named this very file, and not a folder or an archive of several."""

    @property
    def name(self) -> str:
        """For messages. A URL loses its password and its query, which may hold a token."""
        return shown(self.location) + (f" ({self.member})" if self.member else "")

    @property
    def local(self) -> bool:
        """Whether it is on a disk."""
        return "://" not in self.location

    @property
    def plain(self) -> bool:
        """Whether it can be read from any position at little cost."""
        return self.local and not self.member and not self.compression

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Its contents, unpacked."""
        try:
            with ExitStack() as stack:
                stream = stack.enter_context(_open(self.location))
                if self.member:
                    archive = stack.enter_context(zipfile.ZipFile(stream))
                    stream = stack.enter_context(archive.open(self.member))
                if self.compression:
                    stream = io.BufferedReader(_Expanding(stream, self.compression, self.name))
                yield stream
        except (EOFError, zlib.error, zipfile.BadZipFile, gzip.BadGzipFile, lzma.LZMAError) as error:
            raise _damaged(self.name, error) from None

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """A path to its contents, for readers that need one."""
        if self.plain:
            yield Path(self.location)
            return
        with tempfile.TemporaryDirectory(prefix="tradeflow-") as folder:
            copy = Path(folder) / "copy"
            with self.open() as stream, copy.open("wb") as file:
                shutil.copyfileobj(stream, file)
            yield copy

    def start(self, count: int) -> bytes:
        """Its first `count` bytes."""
        with self.open() as stream:
            return stream.read(count)


def _damaged(name: str, error: object) -> InputError:
    return InputError(f"{name} is damaged or cut short ({error}).\nCopy or download it again.")


def _too_expansive(name: str) -> InputError:
    return InputError(
        f"{name} expands to more than {limits.EXPANSION} times its size, which is the limit.\n"
        "If it is a real table, unpack it yourself and name the result."
    )


class _Expanding(io.RawIOBase):
    """Decompresses a stream, up to the limit."""

    def __init__(self, packed: IO[bytes], compression: str, name: str) -> None:
        self._packed, self._name, self._given = packed, name, 0
        self._unpacked: Any
        if compression == "zst":
            self._unpacked = io.BufferedReader(_Zstandard(packed))
        else:
            self._unpacked = {"gz": gzip, "bz2": bz2, "xz": lzma}[compression].open(packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count: int = self._unpacked.readinto(buffer)
        except OSError as error:
            raise _damaged(self._name, error) from None
        self._given += count
        if self._given > max(limits.FREE_EXPANSION_BYTES, limits.EXPANSION * self._packed.tell()):
            raise _too_expansive(self._name)
        return count


class _Zstandard(io.RawIOBase):
    """The library's own stream reader takes a truncated file for a whole one."""

    def __init__(self, packed: IO[bytes]) -> None:
        import zstandard

        self._library, self._packed = zstandard, packed
        self._frame: Any = None
        self._ready = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while not self._ready:
            between = self._frame is None or self._frame.eof
            packed = (self._frame.unused_data if between and self._frame else b"") or self._packed.read(4096)
            if not packed:
                if between:
                    return 0
                raise EOFError("it ends inside a frame")
            if between:
                self._frame = self._library.ZstdDecompressor(max_window_size=2**31).decompressobj()
            try:
                self._ready = memoryview(self._frame.decompress(packed))
            except self._library.ZstdError as error:
                raise OSError(str(error)) from None
        count = min(len(buffer), len(self._ready))
        buffer[:count], self._ready = self._ready[:count], self._ready[count:]
        return count


@contextmanager
def _open(location: str) -> Iterator[IO[bytes]]:
    if "://" not in location or web.is_web(location):
        with (web.download(location) if web.is_web(location) else Path(location)).open("rb") as file:
            yield file
        return
    import fsspec

    system, path = fsspec.url_to_fs(location)
    with system.open(path, "rb") as remote:
        yield remote


def _may_hold_a_table(relative: str) -> bool:
    path = PurePosixPath(relative)
    hidden = any(part.startswith((".", "~$", "__MACOSX")) for part in path.parts)
    marker = path.name in ("_SUCCESS", "_metadata", "_common_metadata")
    return not hidden and not marker and path.suffix.lower() not in _NOT_TABLES


def _on_disk(location: str, skip: Callable[[Path], bool]) -> list[Source]:
    def source(path: Path, named: bool) -> Source:
        if not path.is_file():
            raise InputError(f"{path} is not a regular file. Save its contents to a file, and name that.")
        status = path.stat()
        return Source(str(path), status.st_size, f"{status.st_mtime_ns} {status.st_ino}", named=named)

    exact = Path(location).exists()
    matched = [location] if exact else sorted(glob.glob(location, recursive=True))  # noqa: PTH207
    found = []
    for path in map(Path, matched):
        if not path.is_dir():
            found += (
                [source(path, True)]
                if exact or not (path.name.startswith("~$") or any(map(skip, path.parents)))
                else []
            )
            continue
        for file in sorted(path.rglob("*")) if exact or "**" not in location else ():
            if (
                not any(map(skip, file.parents))
                and file.is_file()
                and _may_hold_a_table(file.relative_to(path).as_posix())
            ):
                found.append(source(file, False))
    if not found:
        problem = "No data file is in" if matched else "No file matches"
        raise InputError(
            f"{problem if matched or glob.has_magic(location) else 'There is no file'} {location}.\n"
            "Check the path."
        )
    return found


def _remote(url: str) -> list[Source]:
    import fsspec

    try:
        system, path = fsspec.url_to_fs(url)
        if glob.has_magic(path):
            entries, named = system.glob(path, detail=True), True
        elif system.isdir(path):
            entries, named = system.find(path, detail=True), False
        else:
            entries, named = {path: system.info(path)}, True
    except (ImportError, ValueError) as error:
        raise InputError(
            f"Cannot open {shown(url)}: {error}.\nInstall what fsspec needs for it, or download the file."
        ) from None
    except OSError:
        entries, named = {}, True
    scheme, _, rest = url.partition("://")
    host = rest.partition("/")[0]
    found = []
    for name, info in sorted(entries.items()):
        if info["type"] == "file" and (named or _may_hold_a_table(name[len(path) :].lstrip("/"))):
            marks = [info[key] for key in ("ETag", "mtime", "LastModified", "updated") if info.get(key)]
            hosted = scheme in ("ftp", "sftp", "ssh", "smb", "hdfs", "webhdfs")  # Their paths lack the host.
            address = f"{scheme}://{host}{name}" if hosted else system.unstrip_protocol(name)
            stamp = " ".join(map(str, marks))
            found.append(Source(url if name == path else address, info["size"] or 0, stamp, named=named))
    if not found:
        raise InputError(f"There is no file at {shown(url)}, or it cannot be reached.\nCheck the address.")
    return found


def find(location: str | Path, skip: Callable[[Path], bool] = lambda folder: False) -> list[Source]:
    """The files that a path, folder, glob or URL names. Folders that `skip` picks out are not searched."""
    text = str(location)
    if text.startswith("file://"):
        import fsspec

        text = fsspec.url_to_fs(text)[1]
    if web.is_web(text):
        return [Source(text, *web.size_and_stamp(text))]
    return _remote(text) if "://" in text else _on_disk(text, skip)


def unpack(source: Source) -> list[Source]:
    """The file with its compression recognised, or the members of a zip archive. A workbook stays whole."""
    start = source.start(8)
    for magic, compression in _COMPRESSIONS.items():
        if start.startswith(magic):
            return [replace(source, compression=compression)]
    if not start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return [source]
    try:
        with source.on_disk() as path, zipfile.ZipFile(path) as archive:
            entries, stored = (
                [entry for entry in archive.infolist() if not entry.is_dir()],
                path.stat().st_size,
            )
    except zipfile.BadZipFile as error:
        raise _damaged(source.name, error) from None
    if sum(entry.file_size for entry in entries) > max(
        limits.FREE_EXPANSION_BYTES, limits.EXPANSION * stored
    ):
        raise _too_expansive(source.name)
    if any(entry.filename in ("[Content_Types].xml", "content.xml") for entry in entries):
        return [source]
    entries = [entry for entry in entries if _may_hold_a_table(entry.filename)]
    readable = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
    for fault, holds in {
        "is an archive inside an archive": source.member is not None,
        "holds no data file": not entries,
        "has a password": any(entry.flag_bits & 1 for entry in entries),
        "is packed by a method that Python lacks": any(e.compress_type not in readable for e in entries),
    }.items():
        if holds:
            raise InputError(f"{source.name} {fault}.\nUnpack it, and name the files.")
    named = source.named and len(entries) == 1
    members = [replace(source, member=e.filename, size=e.compress_size, named=named) for e in entries]
    return [inner for member in sorted(members, key=lambda m: str(m.member)) for inner in unpack(member)]
