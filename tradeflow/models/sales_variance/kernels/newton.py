"""One step of Newton's method."""

import math

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.compiled import kernel


@kernel
def newton_step(gradient: Floats, hessian: Floats, free: int, size: int) -> tuple[Floats, float, float, bool]:
    """An uphill step in the first `free` of `size` parameters; twice the gain that it promises; the
    information on the last free parameter, with the others profiled out; and whether the Hessian is concave.

    Where it is not, Cholesky's negative pivots change sign, which turns the step away from a saddle.
    """
    root, step = np.zeros((free, free)), np.zeros(size)
    concave, promise, pivot = True, 0.0, 0.0
    for p in range(free):
        for q in range(p + 1):
            pivot = -hessian[p, q]
            for r in range(q):
                pivot -= root[p, r] * root[q, r]
            if q < p:
                root[p, q] = pivot / root[q, q]
        smallest = 1e-12 * abs(hessian[p, p]) + 1e-14
        concave = concave and pivot > smallest
        root[p, p] = math.sqrt(max(abs(pivot), smallest))
        rest = gradient[p]
        for q in range(p):
            rest -= root[p, q] * step[q]
        step[p] = rest / root[p, p]
        promise += step[p] ** 2
    for p in range(free - 1, -1, -1):
        for q in range(p + 1, free):
            step[p] -= root[q, p] * step[q]
        step[p] /= root[p, p]
    return step, promise, pivot, concave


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
