"""Choosing among columns whose headings fit one field: by their cells first, and then by stated rules."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from tradeflow.records.reading import evidence, vocabulary
from tradeflow.records.reading.cells import Column

_MUST_BE_CLEAR = ("firm", "product", "destination", "value")
"""Where nothing decides between columns that differ, these fields are refused. Others take the leftmost."""
_MATERIAL = {"firm": 0.2, "product": 0.2, "destination": 0.2, "year": 0.2, "value": 0.1, "weight": 0.1}
"""A disagreement that is warned of. Names vary in spelling, and a shipment may fall in the next year.

Quantities are not here: in different units they always disagree, and either will do.
"""


class Rule(NamedTuple):
    """A reason, and a score by which the highest wins."""

    reason: str
    score: Callable[[Column], float]
    sure: bool = False
    """Whether it shows that the loser is something else. If not, it is a mere preference."""


def _saying(pattern: re.Pattern[str]) -> Callable[[Column], bool]:
    return lambda column: column.says(pattern)


def _not_saying(pattern: re.Pattern[str]) -> Callable[[Column], bool]:
    return lambda column: not column.says(pattern)


_FILLED = Rule("a filled column before an empty one", lambda c: bool(c.cells), sure=True)
_STATISTICAL = Rule("statistical before commercial units", _saying(vocabulary.STATISTICAL))
_NOT_TOTAL = Rule("a heading without the word total", lambda c: "total" not in c.plain)
_NOT_RUNNING = Rule(
    "a period's own figure before a cumulative one", _not_saying(vocabulary.RUNNING), sure=True
)
_CODE_FIRST = Rule("a code, since there is a table of codes", lambda c: c.mostly(r"\d+"))
_RULES: dict[str, list[Rule]] = {
    "firm": [
        Rule("the firm before the declarant", _not_saying(vocabulary.DECLARANT), sure=True),
        Rule("the firm before its group", _not_saying(vocabulary.GROUP), sure=True),
        Rule(
            "an identifier before a name",
            lambda c: c.says(vocabulary.TAX_NUMBER) or c.says(vocabulary.IDENTIFIER),
        ),
        Rule("a heading that does not say name", _not_saying(vocabulary.NAME)),
        Rule("a tax number before another identifier", _saying(vocabulary.TAX_NUMBER)),
        Rule("the trader before another party", _saying(vocabulary.EXPORTER)),
    ],
    "product": [
        Rule("a code before a description", lambda c: c.coded, sure=True),
        Rule(
            "a tariff code before another",
            lambda c: c.says(vocabulary.TARIFF) and "sitc" not in c.plain,
            sure=True,
        ),
        Rule("the longest code", lambda c: c.digits),
    ],
    "destination": [
        Rule("a heading that names the partner", _saying(vocabulary.DESTINED), sure=True),
        Rule("a country before another place", lambda c: c.may_be_countries, sure=True),
        Rule("where the goods go before where they are traded", _not_saying(vocabulary.BUYER), sure=True),
        Rule("another country before that of dispatch", _not_saying(vocabulary.DISPATCHED), sure=True),
        Rule(
            "a country before another place", lambda c: c.says(vocabulary.COUNTRY) or c.mostly("[A-Z]{2,3}")
        ),
        Rule("the final one", lambda c: bool(re.search("final|ultim", c.plain)), sure=True),
        Rule("letters before numbers", lambda c: not c.mostly(r"\d+")),
        Rule("letter codes before names", lambda c: c.mostly("[A-Z]{2,3}")),
        Rule("three letters before two", lambda c: c.mostly("[A-Z]{3}")),
    ],
    "year": [
        Rule("another date before that of payment", _not_saying(vocabulary.PAID), sure=True),
        Rule("the calendar year before the fiscal one", _not_saying(vocabulary.FISCAL), sure=True),
        Rule("a year before a date", _saying(vocabulary.YEAR)),
        Rule("the date of shipment before another", _saying(vocabulary.SHIPPED)),
    ],
    "value": [
        Rule("numbers before text", lambda c: c.numeric, sure=True),
        _NOT_RUNNING,
        Rule("a value before one for each unit", _not_saying(vocabulary.EACH)),
        Rule("a value that is not CIF", _not_saying(vocabulary.CIF), sure=True),
        Rule(
            "dollars, or no other money in its heading",
            lambda c: c.says(vocabulary.DOLLARS) or not c.says(vocabulary.LOCAL),
        ),
        Rule("FOB before another value", _saying(vocabulary.FOB)),
        Rule("a heading that says dollars", _saying(vocabulary.DOLLARS)),
        _NOT_TOTAL,
    ],
    "quantity": [_NOT_RUNNING, _STATISTICAL, Rule("a count before a weight", _not_saying(vocabulary.KILOS))],
    "unit": [_STATISTICAL, Rule("a name before a number", lambda c: not c.numeric)],
    "weight": [
        _NOT_RUNNING,
        Rule("net before gross", lambda c: c.says(vocabulary.NET) - c.says(vocabulary.GROSS), sure=True),
        _NOT_TOTAL,
        Rule("kilos before another unit", _saying(vocabulary.KILOS), sure=True),
    ],
}


class Undecided(Exception):
    """Nothing separates the columns, which are its arguments, and they differ."""


class Decision(NamedTuple):
    """The column, and what the user should be told."""

    column: Column
    notes: list[str]
    warnings: list[str]


def _rules(field: str, rivals: Sequence[Column], coded: bool) -> list[Rule]:
    def bare(column: Column) -> bool:
        return column.plain in vocabulary.OWN_NAMES.get(field, (field,))

    def plain_enough(column: Column) -> bool:
        """A bare name yields to `firm_id` or `value_usd`, and not to `value_usd_last_year`."""
        shorter = [rival for rival in rivals if bare(rival) and rival.plain in column.plain.split()]
        return field not in ("firm", "year", "value") or not any(
            vocabulary.unexplained(column.plain.replace(rival.plain, ""))
            and rival.cells
            and evidence.disagreement(field, column, rival) > _MATERIAL[field]
            for rival in shorter
        )

    own = _RULES.get(field, [])
    if field == "destination" and coded:
        own = [own[0], _CODE_FIRST, *own[1:]]
    first = next((place for place, rule in enumerate(own) if not rule.sure), len(own))
    name = "the field's own name"
    return [_FILLED, *own[:first], Rule(name, plain_enough), *own[first:], Rule(name, bare, sure=True)]


def _plainly_other(field: str, winner: Column, loser: Column) -> bool:
    """Whether the two headings together leave no doubt, though the rule that decided is a preference."""
    if field == "value" and winner.says(vocabulary.DOLLARS) and not loser.says(vocabulary.DOLLARS):
        return loser.says(vocabulary.LOCAL) or winner.says(vocabulary.FOB)
    marks = (vocabulary.DOLLARS, vocabulary.FOB, vocabulary.IDENTIFIER, vocabulary.TAX_NUMBER)
    return winner.plain == field and not any(map(loser.says, marks))


def _by_cells(field: str, left: list[Column], columns: Sequence[Column], reasons: list[str]) -> list[Column]:
    for test in evidence.TESTS.get(field, ()):
        faults = {
            column: next(filter(None, (test(column, r, columns) for r in left if r is not column)), None)
            for column in left
        }
        if not all(faults.values()):
            left = [column for column in left if not faults[column]]
            reasons += filter(None, faults.values())
    return left


def _doubt(field: str, winner: Column, loser: Column, reason: str) -> str:
    table = winner.table
    where = "" if table.sampled_whole else f" in {len(table.sample):,} rows that were looked at"
    name = loser.name if table.names.count(loser.name) == 1 else loser.position + 1
    return (
        f"The {field} is {winner.name} by a mere preference ({reason}), and {loser.name} disagrees with it: "
        f"{evidence.extent(field, winner)} against {evidence.extent(field, loser)}{where}. "
        f'For the other, give --map "{field}={name}"; naming either ends this warning.'
    )


def decide(field: str, rivals: list[Column], columns: Sequence[Column], coded: bool) -> Decision:
    """One of the `rivals`, which are among a table's `columns`. `coded`: there is a table of countries."""
    if len(rivals) == 1:
        return Decision(rivals[0], [], [])
    reasons: list[str] = []
    passed_over: dict[Column, str] = {}
    left = _by_cells(field, rivals, columns, reasons)
    for reason, score, sure in _rules(field, left, coded):
        scores = {column: score(column) for column in left}
        if losers := [column for column in left if scores[column] < max(scores.values())]:
            left = [column for column in left if column not in losers]
            passed_over |= {} if sure else dict.fromkeys(losers, reason)
            reasons.append(reason)
    if field in ("firm", "product"):
        for column in [one for one in left if any(evidence.groups(one, other) for other in left)]:
            left.remove(column)
            passed_over[column] = f"{column.name} is coarser"
            reasons.append(passed_over[column])
    winner = left[0]
    if left[1:]:
        agree = not any(evidence.disagreement(field, winner, other) for other in left[1:])
        if not agree and field in _MUST_BE_CLEAR:
            raise Undecided(*left)
        reasons.append("the leftmost" + ", of columns that agree" * agree)
        passed_over |= dict.fromkeys(left[1:], "the leftmost")
    others = ", ".join(column.name for column in rivals if column is not winner)
    note = f"The {field} is {winner.name} and not {others}: {'; '.join(dict.fromkeys(reasons))}."
    warnings = [
        _doubt(field, winner, loser, reason)
        for loser, reason in passed_over.items()
        if field in _MATERIAL
        and not _plainly_other(field, winner, loser)
        and evidence.disagreement(field, winner, loser) > _MATERIAL[field]
    ]
    return Decision(winner, [note] if field in _RULES else [], warnings)
