"""Small dense linear programs: minimise c . x subject to A x <= b and x >= 0.

A dual simplex in numba solves them; HiGHS takes any on which it stalls or fails its own check.
"""

from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel
from tradeflow.errors import ConvergenceError

OPTIMAL, EMPTY, UNBOUNDED, UNSURE = 0, 1, 2, 3
TOLERANCE = 1e-9
"""For programs scaled so that their entries are about one."""
SAFE_PIVOT = 1e-7
"""A smaller pivot may be rounding error, and would swamp the tableau with it."""


class Solutions(NamedTuple):
    """Of P programs in n variables."""

    status: Ints
    value: Floats
    """(P,): minus infinity if unbounded, NaN if empty."""
    x: Floats
    """(P, n): meaningful only where the status is OPTIMAL."""


@kernel
def _pivot(table: Floats, row: int, column: int, basic: Ints, free: Ints) -> None:
    inverse = 1 / table[row, column]
    table[row, column] = 1.0
    width = table.shape[1]
    for other in range(width):
        table[row, other] *= inverse
    for line in range(len(table)):
        factor = table[line, column]
        if line != row and factor != 0:
            table[line, column] = 0.0
            for other in range(width):
                table[line, other] -= factor * table[row, other]
    basic[row], free[column] = free[column], basic[row]


@kernel
def _iterate(table: Floats, basic: Ints, free: Ints) -> int:
    """Pivot from a dual-feasible tableau to a feasible one. After `patience` pivots, by Bland's rule."""
    rows, size = len(basic), len(free)
    patience = 2 * (rows + size)
    for step in range(10 * patience):
        row, worst_cap, worst = -1, 0.0, 0.0
        for line in range(rows):
            cap = table[line, size + 1] if abs(table[line, size + 1]) > TOLERANCE else 0.0
            if cap < 0 or (cap == 0 and table[line, size] < -TOLERANCE):
                if step >= patience:
                    better = row < 0 or basic[line] < basic[row]
                else:
                    better = cap < worst_cap or (cap == worst_cap and table[line, size] < worst)
                if better:
                    row, worst_cap, worst = line, cap, table[line, size]
        if row < 0:
            return OPTIMAL
        column, least, doubtful = -1, np.inf, False
        for other in range(size):
            entry = table[row, other]
            if entry < -SAFE_PIVOT:
                ratio = max(table[rows, other], 0.0) / -entry
                if ratio < least - 1e-12:
                    column, least = other, ratio
                elif ratio <= least + 1e-12 and (
                    free[other] < free[column] if step >= patience else entry < table[row, column]
                ):
                    column = other
            elif entry < -1e-12:
                doubtful = True
        if column < 0:
            return UNSURE if doubtful or worst_cap < 0 else EMPTY
        _pivot(table, row, column, basic, free)
    return UNSURE


@kernel
def _solve(
    matrix: Floats, limits: Floats, objectives: Floats, status: Ints, value: Floats, x: Floats
) -> None:
    """One more row, sum(x) <= M, makes the start dual feasible. M stays a symbol, larger than any number:
    each right-hand side is a constant and a multiple of M, and a value that depends on M is unbounded.
    """
    rows, size = matrix.shape
    table = np.zeros((rows + 2, size + 2))
    basic, free = np.zeros(rows + 1, np.int64), np.zeros(size, np.int64)
    for program in range(len(limits)):
        table.fill(0)
        steepest = int(np.int64(0))  # A bare 0 would make numba compile _pivot once more, for that literal.
        for column in range(size):
            for row in range(rows):
                table[row, column] = matrix[row, column]
            table[rows, column], table[rows + 1, column] = 1.0, objectives[program, column]
            free[column] = column
            if objectives[program, column] < objectives[program, steepest]:
                steepest = column
        for row in range(rows):
            table[row, size], basic[row] = limits[program, row], size + row
        table[rows, size + 1], basic[rows] = 1.0, size + rows
        if objectives[program, steepest] < 0:
            _pivot(table, rows, steepest, basic, free)
        status[program], value[program] = _iterate(table, basic, free), np.nan
        if status[program] != OPTIMAL:
            continue
        if table[rows + 1, size + 1] > TOLERANCE:
            status[program], value[program] = UNBOUNDED, -np.inf
            continue
        cap = 0.0  # The least M that keeps this vertex feasible.
        for row in range(rows + 1):
            if table[row, size + 1] > TOLERANCE:
                cap = max(cap, -table[row, size] / table[row, size + 1])
        value[program] = 0.0
        for row in range(rows + 1):
            if basic[row] < size:
                x[program, basic[row]] = max(table[row, size] + cap * table[row, size + 1], 0.0)
                value[program] += objectives[program, basic[row]] * x[program, basic[row]]
        for row in range(rows):  # Check the answer against the program as it was given.
            excess = -limits[program, row]
            for column in range(size):
                excess += matrix[row, column] * x[program, column]
            if not excess <= 100 * TOLERANCE:
                status[program] = UNSURE


def simplex(matrix: Floats, limits: Floats, objectives: Floats) -> Solutions:
    """The compiled solver alone, for `matrix` (m, n) with each row of `limits` (P, m) and `objectives`."""
    found = Solutions(np.empty(len(limits), np.int64), np.empty(len(limits)), np.zeros(objectives.shape))
    program = [np.require(array, float, ["C", "W"]) for array in (matrix, limits, objectives)]
    _solve(program[0], program[1], program[2], *found)
    return found


def highs(matrix: Floats, limits: Floats, objective: Floats) -> tuple[int, float, Floats]:
    """One program's status, value and solution, by HiGHS."""
    from scipy.optimize import linprog

    # Presolve may only say "empty or unbounded", and the two are different results here.
    settings = {"presolve": False, "primal_feasibility_tolerance": TOLERANCE}
    for method in ("highs-ds", "highs-ipm"):
        found = linprog(objective, A_ub=matrix, b_ub=limits, method=method, options=settings)
        if found.status == 0:
            return OPTIMAL, found.fun, found.x
        if found.status in (2, 3):
            status, value = (EMPTY, np.nan) if found.status == 2 else (UNBOUNDED, -np.inf)
            return status, value, np.zeros(len(objective))
    raise ConvergenceError(
        f"Neither the simplex nor HiGHS solved a bound's linear program: {found.message}\n"
        "Look in the table of moments for entries of extreme size."
    )


def solve(matrix: Floats, limits: Floats, objectives: Floats) -> Solutions:
    """As `simplex`, with HiGHS behind it, so that no status is UNSURE."""
    found = simplex(matrix, limits, objectives)
    for program in np.flatnonzero(found.status == UNSURE):
        answer = highs(matrix, limits[program], objectives[program])
        found.status[program], found.value[program], found.x[program] = answer
    return found
