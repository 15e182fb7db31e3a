"""The table that says where the columns of a fixed-width file lie."""

from pathlib import Path

from tradeflow.errors import InputError
from tradeflow.formats.raw import Span
from tradeflow.formats.table import read_side_table
from tradeflow.formats.words import heading_key

_HEADINGS = {
    "name": "name column field variable campo nombre nome nom",
    "start": "start from begin position inicio desde posicion debut",
    "end": "end to stop fin hasta fim",
    "width": "width length size largo longitud ancho tamanho longueur",
    "decimals": "decimals decimales decimais",
}
_NEEDS = (
    "It needs a row for each column, with its name, and either its width or its start and end. "
    "A line's first character is 1, and the end is included."
)


def read_layout(path: Path) -> list[Span]:
    """The columns in the table's order. Names may repeat, as those of fillers do."""
    table = read_side_table(path)
    columns = {
        role: table.rows[name].tolist()
        for name in table.rows
        for role, headings in _HEADINGS.items()
        if heading_key(name) in headings.split()
    }
    if not columns.get("name") or not columns.keys() & {"end", "width"}:
        raise InputError(f"Cannot use {path} as a layout.\n{_NEEDS}")
    layout, stop = [], 0
    for row, name in enumerate(columns["name"]):
        try:
            start = int(columns["start"][row]) - 1 if "start" in columns else stop
            stop = int(columns["end"][row]) if "end" in columns else start + int(columns["width"][row])
            decimals = int(columns["decimals"][row] or 0) if "decimals" in columns else 0
            if not 0 <= start < stop:
                raise ValueError
        except ValueError:
            raise InputError(f"{table.place(row)}: cannot use {name!r} in a layout.\n{_NEEDS}") from None
        layout.append(Span(name, start, stop, decimals))
    return layout
