"""Rows that a column marks as no part of the trade in question: cancelled, or of the other direction."""

import re
from collections.abc import Iterator, Mapping

from tradeflow.errors import few
from tradeflow.formats.words import fold
from tradeflow.panel.direction import Direction
from tradeflow.records.doubts.totals import dropping
from tradeflow.records.reading import vocabulary

_DIRECTIONS: dict[Direction, str] = {
    "imports": r"(re-?)?(import(?!ad|er|eur|ant|ateur).*|impo?r?|im ?\d+|arrivals?|inbound|inward"
    r"|introduc[ct].*|llegadas?|chegadas?|entradas?|arriv(ee|i)s?|acquis.*|eingang.*|einfuhr.*|invoer|przywoz"
    r"|dovoz|ithalat|импорт|ввоз|进口|輸入)",
    "exports": r"(re-?|domestic )?(export(?!ad|er|eur|ateur).*|expo?|ex ?\d+|dispatch(es)?|outbound|outward"
    r"|expedi[ct].*|sal?idas?|cessioni|spedizion[ei]|versend.*|ausfuhr.*|uitvoer|wywoz|vyvoz|ihracat|ekspor.*"
    r"|esport.*|экспорт|вывоз|出口|輸出)",
}
_LETTERS: dict[Direction, set[str]] = {"imports": {"i", "m", "im", "a"}, "exports": {"e", "x", "ex", "d"}}
"""These tell a direction only in a column that has nothing else."""
_PAIRS = ({"i", "e"}, {"m", "x"}, {"im", "ex"})
_CANCELLED = re.compile(
    r"(?<!not )(?<!no )(?<!non )(?<!nao )(?<!nicht )\b(cancel|ann?ul|void(ed)?$|invalid|storn|reject|rechaz"
    r"|rejeit|rejet|revo[kc]|withdrawn|deleted|iptal|dibatal|batal$|geannul|ungultig|zrusen|аннул|отмен)"
    r"|作废|撤销|取消"
)
_YES = {"y", "yes", "1", "true", "t", "x", "s", "si", "sim", "o", "oui", "j", "ja", "evet"}
_FEW = 12
"""A status has no more labels than this. A column with more holds descriptions."""


def _share(values: Mapping[str, float], labels: list[str]) -> str:
    return f"{sum(values[label] for label in labels) / sum(values.values()):.1%} of the value"


def _cancelled(heading: str, values: Mapping[str, float]) -> list[str]:
    if _CANCELLED.search(
        fold(heading).replace("_", " ")
    ):  # A flag, or the date or the reason of a cancellation.
        flags = [label for label in values if fold(label) in _YES]
        return flags or [label for label in values if len(label) > 5 and "" in values]
    return [label for label in values if len(label.split()) <= 4 and _CANCELLED.search(fold(label))]


def _direction(heading: str, values: Mapping[str, float], flow: Direction) -> str | None:
    other: Direction = "imports" if flow == "exports" else "exports"
    headed = "direction" in vocabulary.fields_of(heading)
    folded = {label: fold(label) for label in values if label}
    letters = set(folded.values()) in _PAIRS or (
        headed and set(folded.values()) <= set().union(*_LETTERS.values())
    )
    marked = {
        way: sorted(
            label
            for label, text in folded.items()
            if re.fullmatch(pattern, re.sub(r"^\d+\W+", "", text)) or (letters and text in _LETTERS[way])
        )
        for way, pattern in _DIRECTIONS.items()
    }
    if marked[other] and len(marked[other]) == len(folded):
        if headed or any(re.match("(im|ex)por", text) for text in folded.values()):
            return (
                f"The column {heading} marks the rows as {other} ({few(marked[other])}), and they are taken "
                f"for {flow}. Read them rightly with --set flow={other}."
            )
    elif marked[other] and (headed or marked[flow]):
        return (
            f"The column {heading} mixes {other} with {flow}: {few(marked[other])} has "
            f"{_share(values, marked[other])}, and all are taken for {flow}. Leave the {other} out with "
            f"{dropping(heading, marked[other])}."
        )
    elif (headed and len(folded) == 2 > len(marked[flow])) or (
        folded.keys() == {"1", "2"} and re.search("tipo.*operacion", fold(heading))
    ):
        shares = " and ".join(f"{label} ({_share(values, [label])})" for label in sorted(folded))
        return (
            f"The column {heading} has {shares}, and both are taken for {flow}. If one is {other}, leave it "
            f"out with {dropping(heading, ['CODE'])}."
        )
    return None


def other_rows(
    tallies: Mapping[str, Mapping[str, float]], flow: Direction, notes: list[str]
) -> Iterator[str]:
    """Warnings, from the value of each label by column. A status that is not understood adds to `notes`."""
    for heading, values in tallies.items():
        if direction := _direction(heading, values, flow):
            yield direction
        if len(values) <= _FEW and (cancelled := sorted(_cancelled(heading, values))):
            yield (
                f"The column {heading} marks some rows as cancelled ({few(cancelled)}): they have "
                f"{_share(values, cancelled)}, and are counted. Leave them out with "
                f"{dropping(heading, cancelled)}."
            )
        elif 1 < len(values) <= _FEW and "status" in vocabulary.fields_of(heading):
            shares = ", ".join(f"{label or 'empty'} ({_share(values, [label])})" for label in sorted(values))
            notes.append(
                f"Rows of every {heading} are used: {shares}. If any is cancelled, give "
                f"{dropping(heading, ['CODE'])}."
            )
