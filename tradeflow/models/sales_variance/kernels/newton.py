"""One step of Newton's method."""

import math

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.compiled import kernel


@kernel
def newton_step(
    gradient: Floats, hessian: Floats, free: int, size: int
) -> tuple[Floats, float, Floats, bool]:
    """An uphill step in the first `free` of `size` parameters; twice the gain that it promises; the upper
    Cholesky factor of the information; and whether the Hessian is concave. The factor's last rows are those
    of the last free parameters, with the others profiled out. It is not filled below the diagonal.

    Where it is not, Cholesky's negative pivots change sign, which turns the step away from a saddle.
    """
    root, step = np.empty((free, free)), np.zeros(size)
    concave, promise, end = True, 0.0, np.uint64(free)
    for p in range(free):
        step[p] = gradient[p]
    for p in range(free):
        begin, after = np.uint64(p), np.uint64(p + 1)
        for q in range(begin, end):
            root[p, q] = -hessian[p, q]
        for group in range(p // 4):  # Four rows at a time spare three stores in four.
            r = 4 * group
            a, b, c, d = root[r, p], root[r + 1, p], root[r + 2, p], root[r + 3, p]
            row, one, two, three, four = root[p], root[r], root[r + 1], root[r + 2], root[r + 3]
            for q in range(begin, end):
                row[q] -= a * one[q] + b * two[q] + (c * three[q] + d * four[q])
        for r in range(p - p % 4, p):
            a, row, one = root[r, p], root[p], root[r]
            for q in range(begin, end):
                row[q] -= a * one[q]
        pivot, smallest = root[p, p], 1e-12 * abs(hessian[p, p]) + 1e-14
        concave = concave and pivot > smallest
        root[p, p] = diagonal = math.sqrt(max(abs(pivot), smallest))
        step[p] = solved = step[p] / diagonal
        promise += solved**2
        for q in range(after, end):
            root[p, q] /= diagonal
            step[q] -= solved * root[p, q]
    for p in range(free - 1, -1, -1):
        rest = step[p]
        for q in range(np.uint64(p + 1), end):
            rest -= root[p, q] * step[q]
        step[p] = rest / root[p, p]
    return step, promise, root, concave


@kernel
def shorten(step: Floats, longest_last: float, longest: float) -> None:
    """Scale `step` in place, until its last entry is within `longest_last` and every one within `longest`."""
    if abs(step[-1]) > longest_last:
        step *= longest_last / abs(step[-1])
    move = 0.0
    for entry in step:
        move = max(move, abs(entry))
    if move > longest:
        step *= longest / move
