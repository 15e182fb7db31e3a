"""A panel as the input of another, and what --map can still change in it."""

from collections.abc import Mapping

from tradeflow.errors import InputError
from tradeflow.formats.raw import RawTable
from tradeflow.panel.panel import Panel
from tradeflow.records.reading.freight import FREIGHTED
from tradeflow.records.reading.inputs import Input
from tradeflow.records.reading.vocabulary import plain

_OPTIONAL = ("product", "quantity", "weight", "freight")


def remapped(panel: Panel, columns: Mapping[str, str]) -> dict[str, str]:
    """What `columns` change in a panel: it can do without a field, or take its weight for the quantity."""
    made = panel.summary.columns

    def names(field: str, given: str) -> bool:
        own = [field, *made.get(field, field).split("|")]
        return not set(map(plain, own)).isdisjoint(map(plain, [given, *given.split("|")]))

    changes = {}
    for field, given in columns.items():
        if not given and field in _OPTIONAL:
            if field in made or (field == "freight" and panel.has(field)):
                changes[field] = ""
        elif field == "quantity" and panel.has("weight") and names("weight", given):
            changes[field] = "weight"
        elif not (names(field, given) if given else field not in made):
            listed = ", ".join(f"{name}={heading}" for name, heading in made.items())
            raise InputError(
                f"The input is a panel, so --map {field}={given} cannot choose a column: it was made with "
                f"{listed}.\nIngest the record files again with that --map, or leave it out."
            )
    return changes


def panel_input(
    panel: Panel, table: RawTable, weight_unit: str | None, columns: Mapping[str, str]
) -> tuple[Input, dict[str, str]]:
    """How to read the panel's `table` of flows; and the headings that its fields had in the files."""
    changes = remapped(panel, columns)
    changes |= {"unit": ""} if "quantity" in changes else {}
    fields = ["destination" if name == panel.words.partner else name for name in table.names]
    places = {field: position for position, field in enumerate(fields)}
    taken = {field: changes.get(field, field) for field in places if field not in FREIGHTED}
    if taken.get("freight"):
        taken |= {name: f"freighted {taken[field]}" for name, field in FREIGHTED.items() if taken.get(field)}
    entry = Input(table, {field: places[source] for field, source in taken.items() if source})
    entry.weight_unit = weight_unit if taken.get("weight") else None
    entry.unit = (weight_unit or "") if changes.get("quantity") else ""
    made = panel.summary.columns
    headings = made | {field: made.get(source, "") for field, source in changes.items()}
    return entry, {field: heading for field, heading in headings.items() if heading}
