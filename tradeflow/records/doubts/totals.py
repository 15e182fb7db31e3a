"""Rows that add up other rows, and so double the value: found by arithmetic, and failing that by name."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Ints
from tradeflow.countries import resolve
from tradeflow.countries.blocs import is_world, members_of
from tradeflow.errors import few
from tradeflow.formats.words import TOTAL, fold
from tradeflow.records.doubts.sums import Cells, proven, tolerance, unit_of
from tradeflow.records.doubts.survey import Survey
from tradeflow.records.reading.inputs import short

_KEYS = ("product", "destination")
_ALL = r"_t|(total|all|tod[oa]s|tous|toutes|alle|tutt[ie]|insgesamt|ensemble)( [^\W\d]+){0,3}"
_MONTHLY_STEPS = 11
"""So many rises from month to month, with hardly a fall, do not happen by chance."""


class Found(NamedTuple):
    """A label that is the sum of some `parts`, in so many of its groups."""

    label: str
    parts: str
    hits: int
    groups: int


def dropping(heading: str, labels: Sequence[str]) -> str:
    """The setting that leaves some rows out."""
    return f'--set "drop.{heading}={",".join(labels)}"'


def _groups(rows: pd.DataFrame, keys: Sequence[str]) -> Ints:
    return rows.groupby(["firm", "year", *keys], sort=False, dropna=False).ngroup().to_numpy()


def _unlikely(name: str, labels: Sequence[str]) -> Bools:
    """The labels that may be a subtotal: any but a country or a product's code."""
    if name == "destination":
        return np.array([bool(label) and (label.isdigit() or not resolve(label)) for label in labels])
    return np.array([name != "product" or label[:1].isalpha() for label in labels])


def _find(rows: pd.DataFrame, name: str, groupings: Sequence[Ints]) -> Found | None:
    codes, distinct = pd.factorize(rows[name])
    if len(distinct) < 2:
        return None
    known, labels = codes >= 0, distinct.tolist()
    unlikely, year, value = _unlikely(name, labels), rows["year"].to_numpy(), rows["value"].to_numpy()
    for group in groupings:
        cells = Cells(group[known], codes[known], year[known], value[known])
        total = cells.total(unlikely) or cells.subtotal(unlikely)
        if total and (labels[total.label] or name not in _KEYS):
            members = total.members and few(sorted(labels[member] for member in total.members))
            return Found(labels[total.label], members or "the other labels", total.hits, total.groups)
    return None


def _all_totals(rows: pd.DataFrame) -> dict[str, list[Found]]:
    """By column. The surest is taken out first, since a total makes others of whatever goes with it."""
    keys = [name for name in _KEYS if name in rows]
    others = {
        name: tuple(key for key in keys if key != name) for name in rows if name in keys or name[0] == "="
    }
    groups = {own: _groups(rows, own) for own in {(), *others.values()}}
    totals: dict[str, list[Found]] = defaultdict(list)
    kept, suspects = np.ones(len(rows), bool), list(others)
    while True:
        left = rows if kept.all() else rows[kept]
        found = {
            name: total
            for name in suspects
            if (total := _find(left, name, [groups[own][kept] for own in dict.fromkeys((others[name], ()))]))
        }
        if not found:
            return totals
        name = max(found, key=lambda name: (found[name].hits / found[name].groups, name in keys))
        totals[name].append(found[name])
        kept &= (rows[name] != found[name].label).to_numpy()
        suspects = list(found)


def by_arithmetic(sample: pd.DataFrame, headings: Mapping[str, str]) -> tuple[list[str], set[str]]:
    """Warnings, and the labels that they name. `headings` are those of the fields."""
    warnings: list[str] = []
    totals = _all_totals(_without_coarse_codes(sample, headings, warnings))
    for name, (first, *rest) in totals.items():
        heading = name[1:] if name not in _KEYS else name if "|" in headings[name] else headings[name]
        labels = [total.label for total in rest]
        more = f" So {'are' if rest[1:] else 'is'} {few(labels)}." if rest else ""
        warnings.append(
            f"In the column {heading}, {first.label or 'an empty cell'} is a total: it equals the sum of "
            f"{first.parts} in {first.hits:,} of {first.groups:,} groups examined.{more} That value is "
            f"counted twice. Leave it out with {dropping(heading, [first.label, *labels])}."
        )
    return warnings, {total.label for own in totals.values() for total in own}


def _without_coarse_codes(
    rows: pd.DataFrame, headings: Mapping[str, str], warnings: list[str]
) -> pd.DataFrame:
    """Chapters or headings that are listed beside the longest codes, and add them up."""
    if "product" not in rows:
        return rows
    digits = {label: re.sub(r"[. ]", "", label) for label in rows["product"].unique()}
    even = {label: code.zfill(len(code) + len(code) % 2) * code.isdigit() for label, code in digits.items()}
    codes = rows["product"].map(even).astype("str")
    lengths, found = codes.str.len(), []
    for length in sorted(set(lengths) - {0, lengths.max()}):
        part = rows.assign(code=codes.str[:length], coarse=lengths == length)[
            lengths.isin([length, lengths.max()])
        ]
        group, coarse, value = (
            _groups(part, ["destination", "code"]),
            part["coarse"],
            part["value"].to_numpy(),
        )
        above, below, terms = (np.bincount(group, own) for own in (value * coarse, value * ~coarse, ~coarse))
        hit = (above > 0) & (np.abs(above - below) <= tolerance(above, terms.astype(int), unit_of(value)))
        if hit.sum() >= 0.8 * np.count_nonzero(above * below) and proven(above[hit], terms[hit] > 1):
            found.append(length)
    if found:
        listed = sorted(set(rows["product"][lengths.isin(found)]))
        warnings.append(
            f"In the column {headings['product']}, the codes of {few(found)} digits are totals: each equals "
            "the sum of the longer codes under it, so that value is counted twice. Remove their rows, as "
            f"with {dropping('product', listed[:30])}."
        )
    return rows[~lengths.isin(found)]


def of_firms(survey: Survey) -> Iterator[str]:
    """A firm that equals all the others of its file, once or at several levels. It is never named."""
    for entry, parts in survey.files.values():
        sums: Counter[int] = Counter()
        for part in parts:
            sums.update({rank: own for rank, (own, _) in part.firms.items()})
        for rank, largest in sums.most_common(1) if len(sums) > 2 else ():
            rest = sum(part.value for part in parts) - largest
            levels = round(largest / rest) if rest > 0 else 0
            if (
                1 <= levels <= 4
                and abs(largest / rest - levels) < 2e-5
                and proven(np.array([largest]), np.ones(1, bool))
            ):
                line = next(filter(None, (part.firms.get(rank, (0, 0))[1] for part in parts)), 1)
                heading = entry.heading("firm")
                yield (
                    f"In {short(entry.table)}, the {heading} on {entry.table.place} {line} is a total: its "
                    f"value is {'' if levels == 1 else f'{levels} times '}the sum of all the other firms'. "
                    f"Leave it out with {dropping(heading, ['LABEL'])}."
                )


def by_name(
    labelled: Mapping[str, Mapping[str, float]], destinations: Mapping[str, float], named: set[str]
) -> Iterator[str]:
    """Words for "all", and blocs beside their members, that the sums did not prove: parts may be withheld.

    `labelled` has the value of each label, by column. A label smaller than its supposed parts is no total.
    """
    for heading, values in {"destination": destinations, **labelled}.items():
        whole = sum(values.values())
        for label in (label for label in values if label not in named and len(values) > 1):
            everything = re.fullmatch(_ALL, fold(label)) or re.match(TOTAL, label, re.IGNORECASE)
            members = sorted(members_of(label) & values.keys()) if heading == "destination" else []
            parts = sum(values[member] for member in members) or whole - values[label]
            if (heading == "destination" and is_world(label)) or (
                (everything or members) and values[label] >= parts * (0.9 if members else 0.3)
            ):
                yield (
                    f"The {heading} {label} may be a total of {few(members) if members else 'the others'}. "
                    f"Leave it out with {dropping(heading, [label])}."
                )


def over_months(sample: pd.DataFrame, heading: str) -> Iterator[str]:
    """A value that only rises from month to month within a year, as a sum for the year so far does."""
    dated = sample[sample["month"] > 0]
    keys = ["firm", "year", *(name for name in _KEYS if name in sample)]
    steps = dated.groupby([*keys, "month"])["value"].sum().groupby(keys).diff().dropna()
    rises = steps[steps > 0]
    if rises.nunique() >= _MONTHLY_STEPS and (steps < 0).sum() <= len(rises) / 50:
        yield (
            f"{heading} rises from month to month in {len(rises):,} of {len(steps):,} cases examined, as a "
            "cumulative total for the year to date would. If it is one, keep each year's last month alone, "
            "or name the month's own value with --map value=COLUMN."
        )
