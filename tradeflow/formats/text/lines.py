"""A text file as blocks of whole lines, in UTF-8 with plain line ends."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any, Self

from tradeflow.errors import InputError
from tradeflow.formats import limits
from tradeflow.formats.sources import Source
from tradeflow.formats.text import encodings

_SAMPLE_BYTES = 2**18


@dataclass(frozen=True)
class TextFile:
    """A source, and how its text is written."""

    source: Source
    encoding: encodings.Encoding
    old_mac: bool
    """Whether lines end in a carriage return alone."""
    note: str | None

    @classmethod
    def open(cls, source: Source, encoding: str | None) -> Self:
        """Detect what is not given."""
        start = source.start(_SAMPLE_BYTES)
        found = encodings.detect(start, encoding)
        if not found.wide and sum(byte < 9 for byte in start[:4096].rstrip(b"\0")) > 40:
            raise InputError(
                f"{source.name} is neither text nor a format that tradeflow reads.\n"
                "Save it as CSV, Parquet, Excel, Stata, SAS, SPSS or DBF."
            )
        note = None
        if not found.certain and encodings.foreign_lines(start):
            note = f"Not UTF-8, so read as {found.name}. If names look wrong, use --set encoding=NAME."
        return cls(source, found, start.count(b"\r") > 2 * start.count(b"\n"), note)

    def pieces(self, size: int) -> list[Any]:
        """Ranges of `size` bytes; or None for the whole, if a worker cannot start reading in the middle."""
        total = self.source.size
        if not self.source.plain or self.encoding.wide or self.old_mac or total <= size:
            return [None]
        return [(start, min(start + size, total)) for start in range(0, total, size)]

    def first_lines(self, count: int) -> list[str]:
        """Up to `count` lines, without their ends."""
        lines: list[str] = []
        size = 0
        for block in self.blocks(None, _SAMPLE_BYTES):
            lines += block.decode().split("\n")[:-1]
            size += len(block)
            if len(lines) >= count or size > 2 * limits.LINE_BYTES:
                break
        if not any(line.strip() for line in lines):
            raise InputError(f"{self.source.name} is empty.\nCheck that it was saved or copied in full.")
        return lines[:count]

    def blocks(self, piece: tuple[int, int] | None, size: int) -> Iterator[bytes]:
        """The lines that start within a range of bytes, or all of them. Each block ends with a line end."""
        try:
            with self.source.open() as stream:
                for block in self._stream(stream, size) if piece is None else self._range(stream, *piece):
                    yield self._plain(block)
        except UnicodeError:
            raise InputError(
                f"{self.source.name} is not valid {self.encoding.name} text throughout.\n"
                "Name its encoding with --set encoding=NAME, such as cp1252, or save it as UTF-8."
            ) from None

    def too_long(self) -> InputError:
        """The error for a line past the limit."""
        return InputError(
            f"{self.source.name} has a line of more than {limits.LINE_BYTES // 2**20} MB, which is the "
            "limit.\n"
            "Check that it is a table, and that its quotes are closed."
        )

    def _rest_of_line(self, stream: IO[bytes]) -> bytes:
        rest = stream.readline(limits.LINE_BYTES + 1)
        if len(rest) > limits.LINE_BYTES:
            raise self.too_long()
        return rest

    def _range(self, stream: IO[bytes], start: int, stop: int) -> Iterator[bytes]:
        if start:
            stream.seek(start - 1)
            start += len(self._rest_of_line(stream)) - 1
        if start < stop:
            stream.seek(stop - 1)
            stop += len(self._rest_of_line(stream)) - 1
            stream.seek(start)
            yield stream.read(stop - start)

    def _stream(self, stream: IO[bytes], size: int) -> Iterator[bytes]:
        decoder = codecs.getincrementaldecoder(self.encoding.name)() if self.encoding.wide else None
        rest = b""
        while data := stream.read(size):
            data = rest + (decoder.decode(data).encode() if decoder else data)
            end = data.rfind(b"\r", 0, -1) + 1 if self.old_mac else data.rfind(b"\n") + 1
            end += data[end : end + 1] == b"\n" and self.old_mac and end > 0
            rest = data[end:]
            if len(rest) > limits.LINE_BYTES:
                raise self.too_long()
            if end:
                yield data[:end]
        if decoder:
            decoder.decode(b"", final=True)
        if rest:
            yield rest

    def _plain(self, block: bytes) -> bytes:
        if b"\r" in block:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n" if self.old_mac else b" ")
        if not self.encoding.wide:
            block = self.encoding.to_utf8(block.removeprefix(codecs.BOM_UTF8))
        for litter in (codecs.BOM_UTF8, b"\0", b"\x1a"):
            if litter[:1] in block:
                block = block.replace(litter, b"")
        step = limits.LINE_BYTES // 8
        for start in range(0, len(block) - limits.LINE_BYTES, step):
            if block.find(b"\n", start, start + limits.LINE_BYTES) < 0:
                raise self.too_long()
        return block if block.endswith(b"\n") else block + b"\n"


def drop_lines(block: bytes, count: int) -> tuple[bytes, int]:
    """`block` without its first `count` lines, and how many it had to drop."""
    position = dropped = 0
    while dropped < count and position < len(block):
        position, dropped = block.index(b"\n", position) + 1, dropped + 1
    return block[position:] if position else block, dropped
