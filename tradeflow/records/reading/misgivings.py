"""Warnings on tables whose columns are chosen: values that cannot be added up, and files that are unlike."""

import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

from tradeflow.errors import InputError, few
from tradeflow.formats.numbers import currency_signs
from tradeflow.formats.raw import RawTable
from tradeflow.records.reading import vocabulary
from tradeflow.records.reading.file_names import without_folder

Positions = Mapping[str, int]
"""From a field to its column."""


def on_values(table: RawTable, positions: Positions, imports: bool) -> Iterator[str]:
    """What the heading and the first rows show."""
    firm, product, value = positions["firm"], positions.get("product"), positions["value"]
    head, heading = table.head, table.names[value]
    if len(signs := currency_signs(row[value] for row in head)) > 1:
        yield (
            f"{heading} has several currency signs ({few(sorted(signs))}), and values are added as they are. "
            "Convert them to one currency first."
        )
    if vocabulary.CIF.search(vocabulary.plain(heading)) and not imports:
        yield (
            f"The value is {heading}, which includes freight. Exports are usually valued FOB: check that "
            "these are not imports (--set flow=imports)."
        )
    if product is None:
        return
    repeats = [
        one[value] == other[value]
        for one, other in pairwise(head)
        if one[firm] == other[firm] and one[product] != other[product] and re.search("[1-9]", one[value])
    ]
    if sum(repeats) >= max(3, len(repeats) / 3) and len({row[value] for row in head}) > 2:
        yield (
            f"{heading} often repeats over a firm's different products, as the total of a declaration "
            "would. If it is one, name the item's value with --map value=COLUMN."
        )


def on_unlike_files(tables: Sequence[tuple[RawTable, Positions]]) -> Iterator[str]:
    """Fields that only some have, or under other headings. Products in only some are refused."""
    for name in ("product", "quantity", "weight"):
        without = [without_folder(table.name) for table, positions in tables if name not in positions]
        if 0 < len(without) < len(tables):
            message = f"Some files have a column for the {name}, but not {few(without)}."
            if name == "product":
                raise InputError(
                    f'{message}\nList its names with --map "product=A|B", or do without: --map product=.'
                )
            yield message
    for name in ("firm", "value", "weight"):
        written = [table.names[positions[name]] for table, positions in tables if name in positions]
        headings = list({vocabulary.plain(heading): heading for heading in written}.values())
        if len(headings) > 1:
            yield (
                f"The {name} has different headings in different files ({few(headings)}). "
                "Check that they mean the same."
            )
