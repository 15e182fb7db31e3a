"""One unit for each product, so that kilos are never added to pieces."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Ints

OWN, WEIGHT, UNKNOWN = 0, 1, 2
"""Where a merged flow's quantity comes from."""

_SPELLINGS = {
    "kg": "kg kgs kgm kn k kilo kilos kilogram kilograms kilogramme kilogrammes kilogramo kilogramos "
    "quilo quilos quilograma quilogramas",
    "u": "u un und unid unit units unidad unidades unidade unité unités no nos nmb number adet",
    "t": "t tm tne tonne tonnes tonelada toneladas",
    "pairs": "prs pair pairs par pares paire paires",
    "pcs": "pc pcs piece pieces pieza piezas pièce pièces peça peças",
    "l": "l lt ltr litre litres liter liters litro litros",
}
_NO_BETTER = ("kg", "", "t", "tn", "ton", "tons", "mts", "g", "gr", "gms", "lb", "lbs")
"""These tell no more than kilos do, and so must outnumber them."""
_USUAL = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def unit_name(label: str) -> str:
    """A unit's label, spelled in one way."""
    plain = re.sub(r"(?<=grama|gramo) (l[ií]quido|neto)$", "", label.lower().removesuffix("."))
    return _USUAL.get(plain, plain)


def choose_unit(rows: Mapping[str, int], weighed: int) -> str | None:
    """The unit that a product's quantities are kept in, or None to use its weight.

    `rows` counts its rows with a quantity in each unit, and `weighed` those with a weight. The commonest
    supplementary unit wins, unless weight is known for more than twice as many rows.
    """
    kilos = rows.get("kg", 0)
    rivals = [unit for unit in rows if unit not in _NO_BETTER or rows[unit] > kilos]
    best = min(rivals, key=lambda unit: (-rows[unit], unit), default=None)
    if best is not None and 2 * rows[best] >= max(kilos, weighed):
        return best
    return "kg" if kilos > weighed else None


class Level(NamedTuple):
    """A panel's products at some number of digits."""

    products: list[str]
    units: list[str]
    group: Ints
    """For each product at full length, its position in `products`."""
    source: Ints
    """For each product at full length: OWN, WEIGHT or UNKNOWN."""
    mixed: int
    """How many of `products` join codes with different units."""

    @property
    def merges(self) -> bool:
        """Whether any two codes become one."""
        return len(self.products) < len(self.group)


def cut(code: str, digits: int | None) -> str:
    """A product code at `digits`. A product that is named and not numbered stays whole, except at 0."""
    return code[:digits] if not digits or code[:1].isdigit() else code


def level_of(
    codes: Sequence[str], units: Sequence[str], flows: Sequence[int], digits: int | None, weight: str | None
) -> Level:
    """Cut `codes` to `digits`. `weight` is the unit of the panel's weights, if it has them.

    Codes of one unit keep it. Codes of different units are measured by weight; without weights, in the
    unit of most flows, and a flow with a part in another unit has no quantity.
    """
    members = defaultdict(list)
    for position, code in enumerate(codes):
        members[cut(code, digits)].append(position)
    products, chosen, mixed = sorted(members), [], 0
    group, source = np.empty(len(codes), np.int32), np.full(len(codes), OWN, np.int8)
    for number, product in enumerate(products):
        own = members[product]
        votes: Counter[str] = Counter()
        for position in own:
            group[position] = number
            votes[units[position]] += flows[position]
        unit = min(votes, key=lambda name: (-votes[name], name))
        if len(votes) > 1 or (weight and unit == "" and len(own) > 1):
            mixed += 1
            unit = weight or unit
            source[own] = WEIGHT if weight else [OWN if units[i] == unit else UNKNOWN for i in own]
        chosen.append(unit)
    return Level(products, chosen, group, source, mixed)
