"""What must not follow from a release: small or dominated groups, and withheld parts taken together.

Two withheld destinations hide each other, but their sum follows from the total, and may be one firm's. A run
folder cannot say which parts share firms, so a sum of parts is a target unless bounds show that it passes.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.results.release.ledger import COUNT, SQUARES, Ledger, Sum

TOGETHER = "together they may be few firms, or dominated"


class Target(NamedTuple):
    """The sum of some totals of one measure, which must stay open from `fall` below it to `rise` above."""

    totals: tuple[int, ...]
    reason: str
    amount: float
    fall: float
    rise: float


class Targets:
    """`single` are targets whatever is released. Which sums of parts are depends on what is shown."""

    def __init__(self, ledger: Ledger) -> None:
        self.ledger = ledger
        self.secret: Bools = (ledger.objections != "") & (ledger.amounts > 0)
        in_a_sum = np.diff(ledger.equations.indptr) > 0
        self.single = [
            self._target((total,), ledger.objections[total])
            for total in np.flatnonzero(self.secret & in_a_sum).tolist()
        ]
        self._firms: Floats = np.array([group.fewest for group in ledger.groups])
        self._most_firms: Floats = np.nan_to_num(ledger.amounts[COUNT::3], nan=np.inf)
        self._top_two: Floats = np.array([group.top_two for group in ledger.groups])
        self._holding: dict[int, list[int]] = {}
        self._splitting: dict[int, list[Sum]] = {}
        for place, one in enumerate(ledger.sums):
            for part in one.parts.tolist():
                self._holding.setdefault(part, []).append(place)
            for measure in one.measures:
                self._splitting.setdefault(3 * one.whole + measure, []).append(one)
        self._judged: dict[tuple[int, ...], Target | None] = {}

    def _target(self, totals: tuple[int, ...], reason: str) -> Target:
        amount, level = (
            float(sum(self.ledger.amounts[total] for total in totals)),
            self.ledger.rules.protection,
        )
        if totals[0] % 3 == COUNT:
            return Target(totals, reason, amount, 1.0, 1.0)
        power = 2 if totals[0] % 3 == SQUARES else 1
        return Target(
            totals, reason, amount, amount * (1 - (1 - level) ** power), amount * ((1 + level) ** power - 1)
        )

    def _passes(self, groups: Ints, measure: int, within: int) -> bool:
        """Whether these groups pass together, by the worst that their own supports and their wholes' allow.

        Two firms hold no more of them than the sum of what two hold of each, nor more than two hold of any
        whole that has them. And they have every firm of that whole that its other parts cannot have.
        """
        member = np.zeros(len(self._firms), bool)
        member[groups] = True
        firms, every, covers = self._firms[groups].max(), self._top_two[groups].sum(), []
        for place in sorted({place for group in groups.tolist() for place in self._holding[group]}):
            whole, parts, measures = self.ledger.sums[place]
            inside, outside = parts[member[parts]], parts[~member[parts]]
            # Parts that add up only in their firms may be another year's, and larger than the whole.
            held = np.inf if measures == (COUNT,) else self._top_two[whole]
            firms = max(firms, self._firms[whole] - self._most_firms[outside].sum())
            if COUNT in measures:
                firms = max(firms, self._firms[inside].sum())
                held = min(held, np.sort(self._top_two[inside])[-2:].sum())
            covers.append((self._top_two[inside].sum() - held, held, inside))
        for _, held, inside in sorted(covers, key=lambda cover: -cover[0]):
            if (saved := self._top_two[inside[member[inside]]].sum() - held) > 0:
                every, member[inside] = every - saved, False
        share = min(every, self._top_two[within]) / self.ledger.amounts[3 * groups].sum()
        return not self.ledger.rules.objection(firms, 0.0 if measure == COUNT else min(share, 1.0))

    def _solved(self, shown: Bools) -> Bools:
        """With the totals that are the last unknown of some sum."""
        known, members = shown.copy(), abs(self.ledger.equations).sign()
        while (last := members @ ~known == 1).any():
            known |= members.T @ last > 0
        return known

    def _unknown_within(self, total: int, known: Bools, above: tuple[int, ...] = ()) -> Iterator[int]:
        """An unknown total, less whatever is known of its own parts."""
        for one in self._splitting.get(total, ()) if total not in above else ():
            parts = 3 * one.parts + total % 3
            if known[parts].any():
                for part in parts[~known[parts]].tolist():
                    yield from self._unknown_within(part, known, (*above, total))
                return
        yield total

    def together(self, shown: Bools) -> list[Target]:
        """In each sum: its secret parts, and what is left of it after all that is shown or can be solved."""
        found, solved = {}, self._solved(shown)
        for one in self.ledger.sums:
            for measure in one.measures:
                parts = 3 * one.parts + measure
                unions = [parts[self.secret[parts]].tolist()]
                for known in (shown, solved):
                    left = parts[~known[parts]].tolist()
                    unions += [left, [inner for part in left for inner in self._unknown_within(part, known)]]
                for union in {tuple(sorted(set(union))) for union in unions if len(set(union)) > 1}:
                    if union not in self._judged:
                        totals = np.array(union)
                        safe = not self.secret[totals].any() or self._passes(totals // 3, measure, one.whole)
                        self._judged[union] = None if safe else self._target(union, TOGETHER)
                    if target := self._judged[union]:
                        found[union] = target
        return [found[union] for union in sorted(found)]
