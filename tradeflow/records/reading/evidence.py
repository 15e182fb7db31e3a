"""What the cells show of two columns that might hold one field: that one cannot, or how far they differ.

Each test takes a column, its rival and all the table's columns. It says why the column is not the field,
or gives None. None of them needs the language of the headings.
"""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.records.reading import vocabulary
from tradeflow.records.reading.cells import Column

Test = Callable[[Column, Column, Sequence[Column]], str | None]

_MOST = 0.8
"""The share of rows in which a relation must hold. The rest may be totals, or misprints."""
_SPARSE = 0.75
"""A column filled in fewer rows than this, for each of its rival's, would lose too many."""
_STEADY = 0.15
"""The mean deviation of the log of a ratio that is an exchange rate, over the years of one file."""
_NO_DOLLARS = 4
"""No currency is worth this many dollars, so the larger of two sums that differ by more is not in dollars."""
_FACTORS = 30
"""So many columns are tried as a quantity or a rate."""
_OTHER_THINGS = (
    vocabulary.DECLARANT,
    vocabulary.GROUP,
    vocabulary.BUYER,
    vocabulary.DISPATCHED,
    vocabulary.CIF,
)


def _known(numbers: Floats) -> Floats:
    return numbers[~np.isnan(numbers)]


def _spread(logs: Floats) -> float:
    """The mean deviation from the median, without the farthest tenth. Too few numbers have no bound."""
    if len(logs := _known(logs)) < 3:
        return np.inf
    return float(np.sort(np.abs(logs - np.median(logs)))[: len(logs) - len(logs) // 10].mean())


def _factors(columns: Sequence[Column], *apart: Column) -> list[Column]:
    """The columns that may be a quantity or a rate, those that are called so first."""
    free = [
        column
        for column in columns
        if column not in apart and column.fields <= {"quantity", "weight", "unit"}
    ]
    return [column for column in sorted(free, key=lambda c: not c.fields)[:_FACTORS] if column.numeric]


def _sparse(column: Column, rival: Column, _: Sequence[Column]) -> str | None:
    """A fuller rival must be able to stand in: a broker is no firm, however well the column is kept."""

    def filled(one: Column) -> int:
        return sum(not re.fullmatch(r"[0.,]*", label) for label in one.labels)

    if filled(column) >= _SPARSE * filled(rival):
        return None
    if filled(column) and any(rival.says(other) and not column.says(other) for other in _OTHER_THINGS):
        return None
    able = {"product": "coded", "value": "numeric", "destination": "may_be_countries"}
    if all(getattr(rival, able[field]) for field in able.keys() & rival.fields & column.fields):
        return f"{column.name} is {'often' if filled(column) else 'always'} empty or zero"
    return None


def _check_digit(column: Column, rival: Column, _: Sequence[Column]) -> str | None:
    single = max(map(len, column.labels), default=0) == 1 < max(map(len, rival.labels), default=0)
    fewer = len(set(column.labels)) < len(set(rival.labels))
    return f"{column.name} has one character, as a check digit does" if single and fewer else None


def _no_countries(column: Column, rival: Column, _: Sequence[Column]) -> str | None:
    fits = rival.names_countries and rival.varied
    return f"{column.name} does not hold countries" if fits and not column.may_be_countries else None


def _one_country(column: Column, rival: Column, _: Sequence[Column]) -> str | None:
    fits = rival.may_be_countries and rival.varied and not column.says(vocabulary.DESTINATION)
    return f"{column.name} is nearly all one country" if fits and not column.varied else None


def _price(column: Column, rival: Column, columns: Sequence[Column]) -> str | None:
    """Times a count it gives the rival: closely, or in other money, or as an average price would."""
    ratio = np.log(rival.amounts / column.amounts)
    for count in _factors(columns, column, rival):
        logs = np.log(count.amounts)
        dollars = column.says(vocabulary.DOLLARS) and not rival.says(vocabulary.DOLLARS)
        if not count.fields and (
            dollars or count.says(vocabulary.RATE) or not _STEADY < _spread(logs) < np.inf
        ):
            continue
        gaps = np.abs(_known((ratio - logs)[count.amounts > 2]))
        exact = np.count_nonzero(gaps < 0.01) > _MOST * len(gaps)
        if exact or _spread(ratio - logs) < min(_STEADY, _spread(ratio) / 4):
            return f"{column.name} goes as {rival.name} over {count.name}, as a price does"
    return None


def _running_sum(column: Column, rival: Column, _: Sequence[Column]) -> str | None:
    """Less the rival, it is nothing or what it was in another row, in whatever order the rows are."""
    before, sums = _known(column.amounts - rival.amounts), np.sort(_known(column.amounts))
    slack = 1e-9 * sums.max(initial=0) + 0.011 * bool((sums % 1).any())
    later = before[np.abs(before) > slack]
    if len(later) < 3 or len(set(later)) < 3:
        return None

    def found(amounts: Floats) -> float:
        return float(
            np.mean(np.searchsorted(sums, amounts + slack, "right") > np.searchsorted(sums, amounts - slack))
        )

    by_chance = max(
        found(later + step) for step in (1, 10, 100, 1000)
    )  # Small or round numbers are all there.
    return (
        f"{column.name} is a running sum of {rival.name}" if found(later) >= _MOST > 2 * by_chance else None
    )


def _group_sum(column: Column, rival: Column, _: Sequence[Column]) -> str | None:
    """The rows that share one of its amounts are a declaration, and the rival's amounts add up to it."""
    both = ~np.isnan(column.amounts + rival.amounts)
    totals, group, rows = np.unique(column.amounts[both], return_inverse=True, return_counts=True)
    adds_up = np.isclose(np.bincount(group, rival.amounts[both]), totals, rtol=1e-3)[rows > 1]
    if len(adds_up) and adds_up.mean() >= _MOST:
        return f"{column.name} is the sum of {rival.name} over several rows"
    return None


def _other_money(column: Column, rival: Column, columns: Sequence[Column]) -> str | None:
    """It is the rival at some rate, and the rival is known to be in dollars."""
    ratio = np.log(column.amounts / rival.amounts)
    if len(_known(ratio)) < 3 or column.says(vocabulary.DOLLARS):
        return None
    rate = float(np.exp(np.nanmedian(ratio)))
    stated = rate > _NO_DOLLARS and any(column.all_dollars for column in columns)
    if not (stated or rival.says(vocabulary.DOLLARS)) or rival.says(vocabulary.SCALED):
        return None
    for factor in _factors(columns, column, rival):
        logs = np.log(factor.amounts)
        for sign, word in ((1, "times"), (-1, "over")):
            gaps = np.abs(_known(ratio - sign * logs))
            if (
                not factor.fields
                and np.count_nonzero(gaps < 0.002) > _MOST * len(gaps)
                and abs(rate - 1) > 0.01
            ):
                return f"{column.name} is {rival.name} {word} {factor.name}"
    # Without a rate to show it, a tax or a rebate in dollars is as steady a share as a conversion is.
    own = " ".join(word for word in rival.plain.split() if word not in column.plain.split())
    converted = stated or column.says(vocabulary.LOCAL) or not vocabulary.unexplained(own)
    if converted and _spread(ratio) < _STEADY and not 2 / 3 < rate < 1.5:
        return f"{column.name} is {rival.name} at a steady rate, and so is not in dollars"
    return None


TESTS: dict[str, list[Test]] = {
    "firm": [_sparse, _check_digit],
    "product": [_sparse],
    "destination": [_sparse, _no_countries, _one_country],
    "year": [_sparse],
    "value": [_running_sum, _group_sum, _price, _sparse, _other_money],
    "quantity": [_running_sum, _group_sum],
    "weight": [_running_sum, _group_sum],
}


def _unmatched(one: Sequence[object], other: Sequence[object]) -> float:
    """The share of rows that break a one-to-one match of two columns' labels."""
    pairs = Counter(zip(one, other, strict=True))
    matched = []
    for side in (0, 1):
        commonest = {pair[side]: rows for pair, rows in reversed(pairs.most_common())}
        matched.append(sum(commonest.values()))
    return 1 - min(matched) / len(one) if one else 0.0


def groups(column: Column, rival: Column) -> bool:
    """Whether each of the rival's labels lies within one of the column's, which has fewer."""
    pairs = set(zip(column.labels, rival.labels, strict=True))
    return len(set(column.labels)) < len(set(rival.labels)) == len(pairs)


def disagreement(field: str, one: Column, other: Column) -> float:
    """A share of the rows, or of the amount: 0 where either column gives the same records."""
    if field in ("value", "quantity", "weight"):
        first, second = np.nan_to_num(one.amounts), np.nan_to_num(other.amounts)
        return float(np.abs(first - second).sum() / (max(first.sum(), second.sum()) or 1))
    if field == "year":
        differ = [a != b for a, b in zip(one.years, other.years, strict=True) if a and b]
    elif field == "product" and one.coded and other.coded:
        codes = ([re.sub(r"\D", "", label).lstrip("0") for label in c.labels] for c in (one, other))
        differ = [not (a.startswith(b) or b.startswith(a)) for a, b in zip(*codes, strict=True)]
    elif field == "destination" and one.names_countries and other.names_countries:
        differ = [a != b for a, b in zip(one.countries, other.countries, strict=True) if a and b]
    else:
        return _unmatched(one.labels, other.labels)
    return sum(differ) / max(len(differ), 1)


def extent(field: str, column: Column) -> str:
    """What a column comes to in the sample, for a message that names no firm."""
    if field in ("value", "quantity", "weight"):
        return f"{np.nansum(column.amounts):,.2f}"
    if field == "year" and (years := sorted(set(filter(None, column.years)))):
        return str(years[0]) + (f" to {years[-1]}" if years[1:] else "")
    return f"{len(set(column.labels) - {''}):,} labels"
