"""Telling a file's text encoding, and turning its bytes into UTF-8."""

import codecs
import re
from typing import Any, NamedTuple

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = ("cp1252", "cp850", "mac_roman", "cp1254", "cp1250")
_LETTERS = "áéíóúñçãõâêôàèüöäßîïûëåøæœ"
_OWN_LETTERS = {"cp1254": "çğıöşüİ", "cp1250": "áąćčéęěíłńóöőřśšúůüűýźżž"}
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]")
"""An accented letter in UTF-8, which no Western code page would write."""
_LATIN_1 = "tradeflow-latin-1"
"""An error handler: cp1252 leaves five bytes undefined, which Latin-1 files may hold."""


def _as_latin_1(error: Any) -> tuple[str, int]:
    return chr(error.object[error.start]), error.start + 1


codecs.register_error(_LATIN_1, _as_latin_1)


class Encoding(NamedTuple):
    """A file's encoding."""

    name: str
    certain: bool
    """If not, each line is read as UTF-8 if it can be: files are often pasted together from several."""

    @property
    def wide(self) -> bool:
        """Whether a line end is anything but its one ASCII byte."""
        return self.name != "utf-8-sig" and "\n".encode(self.name) != b"\n"

    def to_utf8(self, block: bytes) -> bytes:
        """Whole lines in an encoding that is not wide. Raises UnicodeDecodeError only if it is certain."""
        if block.isascii():
            return block
        if self.certain:
            return block.decode(self.name).encode()
        if _is_utf8(block):
            return block
        return b"\n".join(
            line if line.isascii() or _is_utf8(line) else self._recode(line) for line in block.split(b"\n")
        )

    def _recode(self, line: bytes) -> bytes:
        stray_byte = self.name in _WESTERN and _UTF8_LETTER.search(line)
        return line.decode("utf-8" if stray_byte else self.name, _LATIN_1).encode()


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


def foreign_lines(start: bytes) -> bytes:
    """The lines of a file's `start` that are not UTF-8."""
    lines = re.sub(rb"[\x80-\xff]{1,3}\Z", b"", start).splitlines()  # It may end within a letter.
    return b"\n".join(line for line in lines if not _is_utf8(line) and not _UTF8_LETTER.search(line))


def _plausibility(sample: bytes, name: str) -> int:
    text = sample.decode(name, "replace")
    own = _OWN_LETTERS.get(name, _LETTERS)
    small, capitals = own.replace("İ", ""), re.sub("[A-Z]", "", own.upper())
    if name == "cp1250":  # These are the West's m³, £, ¿, Perù, Forlì and España.
        text = re.sub(r"(?<=[mM])ł\b|\b[Łż]|(?i:[ůě]\b|ń(?=[aeiou]))", "", text)
    letter = f"(?<![A-Z][A-Z])[{small}]|(?<![a-z])[{capitals}]"
    # One page's no-break space is another's letter: among digits it groups thousands, and is in no word.
    in_words = re.findall(rf"(?<![0-9])(?:{letter})|(?:{letter})(?=[A-Za-z])", text)
    return len(in_words) + len(re.findall("[0-9]\N{NO-BREAK SPACE}[0-9]", text))


def detect(start: bytes, given: str | None) -> Encoding:
    """From a byte-order mark, else the user's word, else the bytes themselves."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return Encoding(name, True) if name != "utf-8" else Encoding("cp1252", False)
    sample = start[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if given in (None, "utf-16") and max(even, odd) > len(sample) / 5 and min(even, odd) < len(sample) / 50:
        return Encoding("utf-16-be" if even > odd else "utf-16-le", True)
    if given:
        return Encoding(given, True)
    # Other alphabets' bytes may pair up like UTF-8 letters by chance, which leaves enough lines to judge by.
    foreign = foreign_lines(start)[:65536]
    runs = re.findall(rb"[\x80-\xff]+", foreign)
    if sum(map(len, runs)) > 2.5 * len(runs):  # Whole words of high bytes: not a Latin alphabet.
        from charset_normalizer import from_bytes

        pages = [
            "cp1251",
            "koi8_r",
            "cp1253",
            "cp1256",
            "cp1255",
            "cp874",
            "gb18030",
            "big5",
            "cp932",
            "cp949",
        ]
        if best := from_bytes(foreign, cp_isolation=pages).best():
            return Encoding(best.encoding, False)
    return Encoding(max(_WESTERN, key=lambda name: _plausibility(foreign, name)), False)
