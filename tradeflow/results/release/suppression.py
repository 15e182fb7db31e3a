"""Which further figures to withhold, so that no target follows from the rest.

A target is safe if the true totals could be shifted, keeping every sum and every printed figure, so that it
moves by its protection level. Where they cannot, a linear program finds the shift that disturbs the fewest
figures, and those are withheld. Targets are taken from the largest down; then each withheld total that the
others have made needless is restored. The outcome has nothing to spare, but another might be smaller: the
smallest is NP-hard to find.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import milp
from scipy.sparse import csc_array, hstack, vstack
from scipy.sparse.csgraph import connected_components

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.results.release.cells import NONE, Cells, divisors, shown_by
from tradeflow.results.release.ledger import COUNT, Ledger, alike_columns
from tradeflow.results.release.targets import Target, Targets

FIGURES_PER_WHOLE = 20
"""The loss from withholding a total is its number of figures, and this many more for all the value."""
MARGIN = 1.01
"""Values get a little more than their protection level, so that no solver's tolerance decides the audit."""
_FAR = 100.0
"""No total need move by more than this many times the target's shift."""
_TINY = 1e-7
_NUISANCE = 1e-5


class Shift(NamedTuple):
    """A target, and how far it must be free to move: up if positive."""

    target: Target
    size: float


def _shifts(targets: list[Target]) -> list[Shift]:
    return [
        Shift(target, size * (1 if target.totals[0] % 3 == COUNT else MARGIN))
        for target in targets
        for size in (target.rise, -target.fall)
    ]


def _untold(ledger: Ledger, shown: Bools) -> Floats:
    """What a reader loses with each total. Of a whole, that is only what its released parts do not tell."""
    amounts, left = np.nan_to_num(ledger.amounts), np.full(len(shown), np.nan)
    for whole, parts, measures in ledger.sums:
        for measure in measures:
            totals, own = 3 * parts + measure, 3 * whole + measure
            left[own] = np.fmax(left[own], amounts[totals[~shown[totals]]].sum())
    return np.fmin(left, amounts)


class _Search:
    """Totals that enter the same sums are of one kind, and the programs have a variable for each kind."""

    def __init__(self, ledger: Ledger, cells: Cells, targets: Targets) -> None:
        self.cells, self.targets, self.amounts = cells, targets, np.nan_to_num(ledger.amounts)
        self.kind = alike_columns(ledger.equations)
        kinds = ledger.equations[:, np.unique(self.kind, return_index=True)[1]]
        in_target = csc_array(np.tile([[0.0, 1.0]], kinds.shape[1]))
        rising = vstack([kinds[:, np.arange(2 * kinds.shape[1]) // 2], in_target])
        self.columns = hstack([-rising, rising], "csc")
        """Falling, then rising: each kind outside a target and within it. The last row sums the target."""
        links = abs(kinds)
        self.system = connected_components(links.T @ links, directed=False)[1][self.kind]
        """Totals that no chain of sums joins are in different systems."""
        self.rows, self.sums_of = ledger.equations.tocsr(), np.split(kinds.indices, kinds.indptr[1:-1])
        largest = np.full(len(self.amounts), _TINY)
        np.maximum.at(largest, self.system, self.amounts)
        self.largest = largest[self.system]
        self.fixed = np.array([place is None for place in cells.places], bool)
        self.about = np.array([cells.readings.total, cells.readings.over, cells.tied])
        self.withheld: dict[int, Shift] = {}
        self.proofs: dict[Shift, set[int]] = {}
        """For each shift that is known to be free, the kinds that move with it."""
        self.single = _shifts(targets.single)
        self._single_totals = np.array([shift.target.totals[0] for shift in self.single], int)
        self._single_sizes = np.array([shift.size for shift in self.single])
        self.utmost = self._room(self.fixed)
        self.untold = _untold(ledger, shown_by(cells.readings, len(self.amounts)))
        self._update()

    def _room(self, printed: Bools) -> Floats:
        """(2, totals): how far each may fall and rise unseen. What a printed figure is divided by may not."""
        total, over, low, high = readings = self.cells.readings.where(printed)
        room, divisor = (
            np.array([self.amounts, np.full(len(self.amounts), np.inf)]),
            divisors(readings, self.amounts),
        )
        np.minimum.at(room[0], total, self.amounts[total] - low * divisor)
        np.minimum.at(room[1], total, high * divisor - self.amounts[total])
        room[:, over[over != NONE]] = 0
        return np.maximum(room, 0)

    def _update(self) -> None:
        withheld = np.zeros(len(self.amounts) + 1, bool)  # The last is for NONE.
        withheld[list(self.withheld)] = True
        self.printed = self.fixed | ~withheld[self.about].any(axis=0)
        self.room = self._room(self.printed)
        about = self.about[:, self.printed]
        self.figures = np.bincount(about[about != NONE], minlength=len(self.amounts))

    def _open_shifts(self) -> list[Shift]:
        """Those without a proof, less the many that other totals of the same kind can make up for."""
        totals, size = self._single_totals, np.abs(self._single_sizes)
        side, kind = (self._single_sizes > 0).astype(int), self.kind[totals]
        unbounded = np.isinf(self.room)
        finite = np.where(unbounded, 0, self.room)
        spare, endless = (
            np.array([np.bincount(self.kind, row) for row in part])[1 - side, kind] - part[1 - side, totals]
            for part in (finite, unbounded)
        )
        easy = (self.room[side, totals] >= size) & ((spare >= size) | (endless > 0))
        readings = self.cells.readings.where(self.printed)
        shifts = [self.single[place] for place in np.flatnonzero(~easy)]
        shifts += _shifts(self.targets.together(shown_by(readings, len(self.amounts))))
        # Values come first, since withholding one takes its second moments with it.
        return sorted(
            (shift for shift in shifts if shift not in self.proofs),
            key=lambda shift: (shift.target.totals[0] % 3, -abs(shift.size)),
        )

    def _loss(self, totals: Ints) -> Floats:
        return self.figures[totals] + FIGURES_PER_WHOLE * self.untold[totals] / self.largest[totals]

    def _within_one_sum(self, shift: Shift) -> list[int] | None:
        """As `_in_the_way`, where one sum settles it without a program; otherwise None.

        It does if other totals of the target's kind can make up for the shift; or if the whole sum cannot,
        and the cheapest of its totals to withhold is of that kind.
        """
        own, side, size = np.array(shift.target.totals), int(shift.size > 0), abs(shift.size)
        kind = self.kind[own[0]]
        if (self.kind[own] != kind).any() or self.room[side, own].sum() < size:
            return None
        for row in self.sums_of[kind]:
            totals, signs = (
                part[slice(*self.rows.indptr[row : row + 2])] for part in (self.rows.indices, self.rows.data)
            )
            outside = ~np.isin(totals, own, kind="table")
            # The other parts move against the target, and the whole with it.
            sides = np.where(signs == signs[~outside][0], 1 - side, side)[outside]
            totals = totals[outside]
            room, alike = self.room[sides, totals], self.kind[totals] == kind
            if room[alike].sum() >= size:
                self.proofs[shift] = {int(kind)}
                return []
            if (lacking := size - room.sum()) > _TINY * size and (np.abs(signs) == 1).all():
                gain = np.minimum(self.utmost[sides, totals] - room, lacking)
                best = np.argmin(self._loss(totals) / np.maximum(gain, _TINY * size))
                if alike[best] and gain[best] == lacking:
                    return [int(totals[best])]
        return None

    def _in_the_way(self, shift: Shift) -> list[int] | None:
        """The totals to withhold next for this shift: none if it is free, and None if nothing would help."""
        if (settled := self._within_one_sum(shift)) is not None:
            return settled
        own = np.array(shift.target.totals)
        members = np.flatnonzero(np.isin(self.system, self.system[own]))
        keys, pool = np.unique(2 * self.kind[members] + np.isin(members, own), return_inverse=True)
        room, utmost = (
            np.minimum(one[:, members] / abs(shift.size), _FAR) for one in (self.room, self.utmost)
        )
        gain, loss = np.where(utmost - room > _TINY, utmost - room, 0), self._loss(members)
        free, paid = (np.array([np.bincount(pool, side) for side in part], float) for part in (room, gain))
        prices = np.full((2, len(keys)), 1 / _TINY)
        for side in (0, 1):
            np.minimum.at(prices[side], pool, loss / np.clip(gain[side], _TINY, 1))
        # Free moves cost a little too, so that a proof moves few kinds and outlasts changes to the others.
        costs, limits = np.append(np.full(free.size, _NUISANCE), prices), np.append(free, paid)
        used = np.flatnonzero(limits > 0)
        if not len(used):
            return None
        columns = self.columns[:, np.tile(np.append(keys, keys + self.columns.shape[1] // 2), 2)[used]]
        goal = np.append(np.zeros(columns.shape[0] - 1), np.sign(shift.size))
        solved = milp(
            costs[used],
            constraints=(columns, goal, goal),
            bounds=(0, limits[used]),
            options={"presolve": False},
        )
        if not solved.success:
            return None
        moves, chosen = np.bincount(used, solved.x, len(limits)).reshape(4, -1), []
        for side, place in zip(*np.nonzero(moves[2:] > 10 * _TINY), strict=True):
            able = np.flatnonzero((pool == place) & (gain[side] > 0))
            best = np.argmin(loss[able] / np.minimum(gain[side, able], moves[2 + side, place]))
            chosen.append(int(members[able[best]]))
        if not chosen:
            self.proofs[shift] = set((keys // 2)[moves.any(axis=0)].tolist())
        return chosen

    def protect(self) -> None:
        """Withholding changes what is left of each sum, so there may be new targets after each round."""
        while shifts := self._open_shifts():
            for shift in shifts:
                while totals := self._in_the_way(shift):
                    self.withheld |= dict.fromkeys(totals, shift)
                    self._update()
                self.proofs.setdefault(shift, set())  # If nothing helps, the audit will say so.

    def _in_doubt(self, first: Shift) -> Iterator[Shift]:
        yield first
        yield from self._open_shifts()

    def restore(self) -> None:
        """Try to do without each withheld total, from the largest down."""
        for total in sorted(self.withheld, key=lambda total: (total % 3, -self.amounts[total])):
            room, proofs, reason = self.room, self.proofs, self.withheld.pop(total)
            self._update()
            tighter = set(self.kind[(self.room < room).any(axis=0)].tolist())
            self.proofs = {shift: kinds for shift, kinds in proofs.items() if not kinds & tighter}
            if exposed := next((one for one in self._in_doubt(reason) if self._in_the_way(one) != []), None):
                self.withheld[total], self.proofs = exposed, proofs | self.proofs
                self._update()


def further_cells(ledger: Ledger, cells: Cells, targets: Targets) -> dict[int, Target]:
    """The cells to withhold, by their places in `cells`, each with a target that it protects."""
    if not targets.single:
        return {}
    search = _Search(ledger, cells, targets)
    search.protect()
    search.restore()
    return {
        cell: next(
            search.withheld[total].target for total in search.about[:, cell] if total in search.withheld
        )
        for cell in np.flatnonzero(~search.printed).tolist()
    }
