"""The groups and sums that the runs of one release declare, as one system of equations.

A total is one measure of one group, and has the number 3 * group + measure.
"""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import InputError
from tradeflow.results.exhibits import FIRMS, TOP_TWO
from tradeflow.results.relations import (
    ALL_FLOWS,
    ALL_LEFT_OUT,
    BY_FIRM,
    LEFT_OUT,
    PRODUCT,
    Groups,
    Parts,
    Quoted,
    Relation,
    sample_name,
)
from tradeflow.results.release.options import DisclosureOptions

VALUE, SQUARES, COUNT = range(3)
"""The measures, in the order of BY_FIRM."""
ALIKE = 1e-10
"""Sums of the same flows in another order differ by less than this share."""
_EXACT = 1e-13
"""The same for a difference of two sums, which is compared with every group and so must be stricter."""


class Group(NamedTuple):
    """Where a group is inferred from others, `firms` and `top_two_share` are the worst that they can be."""

    name: str
    value: float
    squares: float
    firms: float
    top_two_share: float
    run: str = ""

    @property
    def totals(self) -> tuple[float, float, float]:
        """By measure."""
        return self.value, self.squares, self.firms

    @property
    def top_two(self) -> float:
        """The most that its two largest firms can hold."""
        return self.value * (1.0 if math.isnan(self.top_two_share) else self.top_two_share)

    @property
    def fewest(self) -> float:
        return float(self.value > 0) if math.isnan(self.firms) else self.firms

    @property
    def empty(self) -> bool:
        return self.firms == 0 and not self.value


class Sum(NamedTuple):
    """A `Parts`, by the groups' numbers and without the empty ones."""

    whole: int
    parts: Ints
    measures: tuple[int, ...]


class Declared(NamedTuple):
    """One run's relations, and the marks of its records: runs that share a mark read the same records."""

    relations: Sequence[Relation]
    marks: frozenset[object]


def _alike(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=ALIKE)


def false_relation(run: str, problem: str) -> InputError:
    """The error for a run whose relations do not hold."""
    return InputError(f"In the run {run}, {problem}.\nMend the model's relations, and run it again.")


def _listed(groups: Groups, run: str) -> Iterator[Group]:
    support = groups.support[[FIRMS, TOP_TWO]] if isinstance(groups.support, pd.DataFrame) else groups.support
    squares = np.full(len(groups.names), np.nan) if groups.squares is None else groups.squares
    columns = [np.asarray(one, float) for one in (groups.values, squares)]
    columns += list(np.asarray(support, float).reshape(-1, 2).T)
    if any(len(column) != len(groups.names) for column in columns) or not (columns[0] >= 0).all():
        raise false_relation(
            run, f"the groups from {groups.names[0]!r} on need a support and a value of 0 or more each"
        )
    for name, *numbers in zip(groups.names, *(column.tolist() for column in columns), strict=True):
        yield Group(name, *numbers, run)  # type: ignore[call-arg]


def _made_of(name: str, parts: Sequence[Group], disjoint: bool, run: str) -> Group:
    value, counts = math.fsum(part.value for part in parts), [part.fewest for part in parts]
    tops = sorted(part.top_two for part in parts)
    squares = math.fsum(part.squares for part in parts) if disjoint else math.nan
    share = sum(tops[-2:] if disjoint else tops) / value if value else math.nan
    return Group(name, value, squares, sum(counts) if disjoint else max(counts, default=0), share, run)


def _groups_of(relations: Sequence[Relation], run: str) -> dict[str, Group]:
    groups: dict[str, Group] = {}
    for group in (group for one in relations if isinstance(one, Groups) for group in _listed(one, run)):
        known = groups.setdefault(group.name, group)
        if not _alike(known.value, group.value):
            raise false_relation(run, f"two groups with different values are both named {group.name!r}")
        if math.isnan(known.squares):
            groups[group.name] = known._replace(squares=group.squares)
    waiting = [one for one in relations if isinstance(one, Parts)]
    while waiting:
        ready = [all(name in groups for name in one.parts) for one in waiting]
        if not any(ready):
            lacking = next(name for name in waiting[0].parts if name not in groups)
            raise false_relation(run, f"{lacking!r} is a part of {waiting[0].whole!r}, but no Groups has it")
        for one, is_ready in zip(waiting, ready, strict=True):
            if is_ready and one.whole not in groups:
                parts = [groups[name] for name in one.parts]
                groups[one.whole] = _made_of(one.whole, parts, "firms" in one.adds, run)
        waiting = [one for one, is_ready in zip(waiting, ready, strict=True) if not is_ready]
    for name in (one.group for one in relations if isinstance(one, Quoted)):
        if name not in groups:
            raise false_relation(run, f"the text quotes {name!r}, but no Groups has it")
    return groups


class Ledger:
    """Runs on the same records share the groups that they have in common."""

    def __init__(self, runs: Mapping[str, Declared], rules: DisclosureOptions) -> None:
        self.rules, self.several = rules, len(runs) > 1
        self.groups: list[Group] = []
        self.sums: list[Sum] = []
        self.numbers: dict[str, dict[str, int]] = {}
        """By run and name."""
        own = {run: _groups_of(declared.relations, run) for run, declared in runs.items()}
        self.families = self._families(runs, own)
        """The sets of runs whose records overlap."""
        for family in self.families:
            self._enter(family, own)
            for run in family:
                for one in runs[run].relations:
                    if isinstance(one, Parts):
                        self._add_parts(run, one, own[run])
            if len(family) > 1:
                self._nest_products(family)
                self._add_differences(family)
        distinct = {(one.whole, one.parts.tobytes(), one.measures): one for one in self.sums}
        self.sums = list(distinct.values())

    def _passes(self, group: Group) -> bool:
        return not self.rules.objection(group.firms, group.top_two_share)

    def _families(self, runs: Mapping[str, Declared], own: Mapping[str, dict[str, Group]]) -> list[list[str]]:
        families: list[tuple[list[str], set[object]]] = []
        for run, declared in runs.items():
            marks = set(declared.marks)
            if self.several:
                marks |= {(one.name, one.firms, one.value) for one in own[run].values() if self._passes(one)}
            joined = [family for family in families if family[1] & marks]
            families = [family for family in families if not family[1] & marks]
            members = [member for family in joined for member in family[0]]
            families.append(([*members, run], marks.union(*(family[1] for family in joined))))
        return [members for members, _ in families]

    def _enter(self, family: Sequence[str], own: Mapping[str, dict[str, Group]]) -> None:
        """Groups of two runs are one if their values agree, and either their names or their many firms."""
        earlier: dict[str | float, list[int]] = {}
        for run in family:
            numbers = self.numbers[run] = {}
            for name, group in own[run].items():
                like = earlier.get(name, []) + (earlier.get(group.firms, []) if self._passes(group) else [])
                number = next(
                    (n for n in like if _alike(self.groups[n].value, group.value)), len(self.groups)
                )
                if number == len(self.groups):
                    self.groups.append(group)
                else:  # Either may know the support, where the other has only a bound.
                    known = self.groups[number]
                    self.groups[number] = known._replace(
                        squares=np.fmax(known.squares, group.squares),
                        firms=np.fmax(known.firms, group.firms),
                        top_two_share=np.fmin(known.top_two_share, group.top_two_share),
                    )
                numbers[name] = number
            for name, number in numbers.items():
                for key in (name, self.groups[number].firms):
                    earlier.setdefault(key, []).append(number)

    def _add_parts(self, run: str, parts: Parts, own: Mapping[str, Group]) -> None:
        whole, members = own[parts.whole], [own[name] for name in parts.parts if not own[name].empty]
        measures = []
        for measure in map(BY_FIRM.index, parts.adds):
            total, added = whole.totals[measure], math.fsum(part.totals[measure] for part in members)
            if math.isnan(total + added):
                continue
            if not math.isclose(total, added, rel_tol=10 * ALIKE):
                raise false_relation(
                    run, f"the parts of {parts.whole!r} do not add up to its {BY_FIRM[measure]}"
                )
            measures.append(measure)
        numbers = self.numbers[run]
        self._add(numbers[parts.whole], [numbers[part.name] for part in members], tuple(measures))

    def _add(self, whole: int, parts: Sequence[int], measures: tuple[int, ...] = (VALUE,)) -> None:
        if parts and whole not in parts:
            self.sums.append(Sum(whole, np.sort(parts), measures))

    def _nest_products(self, family: Sequence[str]) -> None:
        """Runs at different `digits`: a code is the sum of the other run's longer codes."""
        finest = {}
        for run in family:
            codes = {name: n for name, n in self.numbers[run].items() if name.startswith(PRODUCT)}
            inner = {name[:length] for name in codes for length in range(len(PRODUCT) + 1, len(name))}
            finest[run] = {name: n for name, n in codes.items() if name not in inner}
        for coarse, fine in ((finest[a], finest[b]) for a in family for b in family if a != b):
            within: dict[int, list[int]] = {}
            for name, number in fine.items():
                for length in range(len(PRODUCT) + 1, len(name) + 1):
                    if name[:length] in coarse:
                        within.setdefault(coarse[name[:length]], []).append(number)
            for whole, parts in within.items():
                if _alike(self.groups[whole].value, math.fsum(self.groups[part].value for part in parts)):
                    self._add(whole, parts)

    def _nested_pairs(self, family: Sequence[str]) -> dict[tuple[int, int], None]:
        """Groups of different runs of which the first may lie within the second.

        They have one name, or are left out by one rule at two thresholds, or are a sample and its year.
        """
        named: dict[str, set[int]] = {}
        for name, number in (item for run in family for item in self.numbers[run].items()):
            key = re.sub(r"\d[\d.,e+]*", "", name) if name.startswith(LEFT_OUT) else name
            named.setdefault(key, set()).add(number)
        named.pop(ALL_LEFT_OUT, None)  # It differs by what the samples do.
        pairs = [
            pair
            for numbers in named.values()
            for pair in combinations(sorted(numbers, key=lambda number: self.groups[number].value), 2)
        ]
        summed = {(part, one.whole) for one in self.sums for part in one.parts.tolist()}
        for name in (name for name in named if name.endswith(sample_name())):
            wholes = named.get(name.removesuffix(sample_name()).rstrip(", ") or ALL_FLOWS, ())
            pairs += [(one, whole) for one in named[name] for whole in wholes if (one, whole) not in summed]
        return dict.fromkeys(pairs)

    def _add_differences(self, family: Sequence[str]) -> None:
        """What lies between nested groups has at least the firms that the smaller lacks, and its largest two
        hold no more than the larger's do. Unless that is enough to pass, it is a group to protect.
        If some run declares a group of just that value, it is that one.
        """
        in_a_sum = {int(n) for one in self.sums if VALUE in one.measures for n in (one.whole, *one.parts)}
        declared = sorted({number for run in family for number in self.numbers[run].values()})
        values = np.array([self.groups[number].value for number in declared])
        for pair in self._nested_pairs(family):
            small, large = (self.groups[number] for number in pair)
            gap = large.value - small.value
            knowable = all(number in in_a_sum or self._passes(self.groups[number]) for number in pair)
            if not knowable or small.empty or gap <= ALIKE * large.value:
                continue
            label = (
                f"{large.name}, less {'the same' if small.name == large.name else small.name} in {small.run}"
            )
            between = Group(label, gap, math.nan, large.firms - small.firms, large.top_two / gap, large.run)
            same = [declared[place] for place in np.flatnonzero(np.abs(values - gap) < _EXACT * large.value)]
            if same := [number for number in same if number not in pair]:
                self._add(pair[1], [pair[0], min(same, key=lambda number: self._passes(self.groups[number]))])
            elif not self._passes(between):
                self.groups.append(between._replace(firms=math.nan, top_two_share=math.nan))
                self._add(pair[1], [pair[0], len(self.groups) - 1])

    @cached_property
    def amounts(self) -> Floats:
        """Every total's true amount."""
        return np.array([group.totals for group in self.groups], float).reshape(-1)

    @cached_property
    def objections(self) -> np.ndarray:
        """For every total, why it may not be known; or nothing. Domination does not make a count secret."""
        reasons = np.full((len(self.groups), 3), "", object)
        for number, group in enumerate(self.groups):
            if not group.empty:
                reasons[number] = self.rules.objection(group.firms, group.top_two_share)
                reasons[number, COUNT] = self.rules.objection(group.firms, 0.0)
        return reasons.reshape(-1)

    @cached_property
    def equations(self) -> csc_array:
        """(sums, totals): a row for each sum and measure, which the totals make zero."""
        rows = [
            3 * np.append(one.parts, one.whole) + measure for one in self.sums for measure in one.measures
        ]
        lengths = np.array([len(row) for row in rows], int)
        signs = np.ones(lengths.sum())
        signs[np.cumsum(lengths) - 1] = -1
        places = np.repeat(np.arange(len(rows)), lengths), np.concatenate([np.empty(0, int), *rows])
        return csc_array((signs, places), shape=(len(rows), 3 * len(self.groups)))

    def label(self, totals: Iterable[int]) -> str:
        """Some totals of one measure, in words."""
        first, *others = map(int, totals)
        group = self.groups[first // 3]
        measure = ("value", "sum of squares", "number of firms")[first % 3]
        more = f" and {len(others):,} more together" if len(others) > 1 else ""
        more = f" and {self.groups[others[0] // 3].name} together" if len(others) == 1 else more
        return f"{measure} of {group.name}{more}{f' ({group.run})' if self.several else ''}"


def alike_columns(equations: csc_array) -> Ints:
    """A number for each total, which those that enter the same sums in the same way share."""
    equations.sum_duplicates()
    ends, kinds = equations.indptr.tolist(), dict[tuple[bytes, bytes], int]()
    return np.array(
        [
            kinds.setdefault((equations.indices[a:b].tobytes(), equations.data[a:b].tobytes()), len(kinds))
            for a, b in pairwise(ends)
        ],
        int,
    )
