"""Tables as LaTeX. They need the packages booktabs, graphicx and longtable."""

import re
import unicodedata
from functools import cache

from tradeflow.results.exhibits import Table
from tradeflow.results.rendering.printed import Column, printed

LINES_ON_A_PAGE = 40
PARAGRAPH_WIDTH, NOTE_WIDTH = 30, 100
"""About how many characters fit a line of a wrapped cell, and of a note."""
TINY_LINE = 135
"""About how many digits of the smallest type fit a line."""
LONGEST_WORD = 16
WRAP_ABOVE = 45
"""A text column with longer cells becomes a paragraph."""

_SPECIAL = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": "$<$",
    ">": "$>$",
    "|": "$|$",
    # After a line break, a bracket or a star would be read as its argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "∞": r"$\infty$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "±": r"$\pm$",
    "\N{MULTIPLICATION SIGN}": r"$\times$",
    "\N{MINUS SIGN}": "$-$",
    "\N{EN DASH}": "--",
    "\N{EM DASH}": "---",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "²": "$^2$",
    "†": r"$\dagger$",
    "→": r"$\to$",
}
_SAFE_LETTERS = set("ßæÆøØœŒłŁ¿¡°£§")
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327")


@cache
def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isspace():
        return " "
    if " " <= character <= "~" or character in _SAFE_LETTERS:
        return character
    base, *accents = list(unicodedata.normalize("NFD", character))
    if character < "\u0180" and base.isascii() and base.isalpha() and _ACCENTS.issuperset(accents):
        return character
    name = unicodedata.name(character, "")
    if name.startswith("GREEK SMALL LETTER ") and name.count(" ") == 3 and not name.endswith("OMICRON"):
        return "$\\" + name.split()[-1].lower().replace("lamda", "lambda") + "$"
    return f"(U+{ord(character):04X})"


def escape(text: str) -> str:
    """`text` as pdfLaTeX must read it to print just that. What it has no glyph for becomes a code point."""
    return "".join(map(_character, text))


def _wraps(column: Column) -> bool:
    return not column.numeric and max(map(len, column.cells), default=0) > WRAP_ABOVE


def _height(columns: list[Column]) -> int:
    """About how many lines the rows take."""
    wrapped = [column.cells for column in columns if _wraps(column)]
    further = sum(max(map(len, row)) // PARAGRAPH_WIDTH for row in zip(*wrapped, strict=True))
    return len(columns[0].cells) + further


def _width(columns: list[Column]) -> int:
    """About how many characters a row takes, with the space between its columns."""
    return sum(2 + (PARAGRAPH_WIDTH if _wraps(c) else max(map(len, [c.heading, *c.cells]))) for c in columns)


def _shrunk(alignment: str, heading: list[str], rows: list[str]) -> list[str]:
    """A tabular that is no wider than the line."""
    box = r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%"
    return [box, rf"\begin{{tabular}}{{{alignment}}}", *heading, *rows, r"\bottomrule", r"\end{tabular}}"]


def _alignment(columns: list[Column]) -> str:
    width = min(0.4, 0.6 / max(1, sum(map(_wraps, columns))))
    return "".join(
        "r" if c.numeric else rf"p{{{width:.2f}\linewidth}}" if _wraps(c) else "l" for c in columns
    )


def _paragraph(text: str) -> str:
    """Ragged on the right, and with places to break a long word, such as a path."""
    pieces = re.split(rf"(?<=\S{{{LONGEST_WORD}}})(?=\S)", text)
    return r"\rightskip0pt plus1fil\relax " + r"\allowbreak{}".join(map(escape, pieces))


def _cells(column: Column) -> list[str]:
    cells = list(map(_paragraph if _wraps(column) else escape, column.cells))
    return [f"$-${cell[1:]}" if column.numeric and cell.startswith("-") else cell for cell in cells]


def to_latex(table: Table) -> str:
    """A float, shrunk to the line if need be; or a longtable, where there are more rows than fit a page."""
    columns = printed(table)
    alignment = _alignment(columns)
    heading = ["\\toprule", " & ".join(escape(column.heading) for column in columns) + r" \\", "\\midrule"]
    body = [" & ".join(row) + r" \\" for row in zip(*map(_cells, columns), strict=True)]
    caption = rf"\caption{{{escape(table.title)}}}\label{{tab:{table.name}}}"
    note = (
        [rf"\par\smallskip\noindent\parbox{{\linewidth}}{{\footnotesize {escape(table.note)}}}"]
        if table.note
        else []
    )
    long = _height(columns) + len(table.note) / NOTE_WIDTH > LINES_ON_A_PAGE
    if long and _width(columns) > TINY_LINE:  # A longtable cannot be shrunk, but a page of rows in it can.
        lines = [r"\begin{longtable}{@{}c@{}}", caption + r" \\"]
        rows = max(LINES_ON_A_PAGE * len(body) // _height(columns), 1)
        for start in range(0, len(body), rows):
            lines += [*_shrunk(alignment, heading, body[start : start + rows]), r"\\"]
        lines += [r"\end{longtable}", *note]
    elif long:
        size = r"\footnotesize" if len(columns) <= 7 else r"\tiny"
        lines = [rf"{{{size}\setlength{{\tabcolsep}}{{3pt}}", rf"\begin{{longtable}}{{{alignment}}}"]
        lines += [caption + r" \\", *heading, r"\endfirsthead", *heading, r"\endhead", *body]
        lines += [r"\bottomrule", r"\end{longtable}}", *note]
    else:
        lines = [r"\begin{table}[htbp]", r"\centering", caption, r"\smallskip"]
        lines += _shrunk(alignment, heading, body)
        lines += [*note, r"\end{table}"]
    return "\n".join([r"% Needs \usepackage{booktabs,graphicx,longtable}", *lines, ""])
