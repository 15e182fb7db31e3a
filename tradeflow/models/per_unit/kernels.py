"""The hot loops: resampling cells, reading their percentiles, and minimum distance.

A cell is a product and a destination. All cells' quantities lie in one array, `ordered`, ascending within
each cell; cell c is `ordered[offsets[c]:offsets[c + 1]]`. Cells are sorted by product. The parameters
`theta` are ln beta by product, ln b by destination, then ln gamma: one, or one per product.
"""

import math

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.compiled import kernel

LARGEST_STEP = 2.0
"""In logs. The criterion flattens as B goes to zero or infinity, where Gauss-Newton would leap."""
EFFECT_BOUND = 25.0
GAMMA_BOUND = 5.0
"""Bounds on the logs. At them, no percentile responds to the parameter any more."""
LEAST_DAMPING = 1e-9
"""Only products beta * b are identified. Some damping keeps the system definite without fixing an effect."""
MOST_DAMPING = 1e12
"""If so short a step along the gradient does not descend, the point is stationary to rounding error."""


@kernel
def resample(ordered: Floats, offsets: Ints, uniforms: Floats) -> Floats:
    """Draw each cell with replacement. Counting the draws of each rank leaves the result sorted."""
    total = len(ordered)
    counts = np.zeros(total, np.int32)
    for cell in range(len(offsets) - 1):
        first, size = offsets[cell], offsets[cell + 1] - offsets[cell]
        for row in range(first, first + size):
            counts[first + int(uniforms[row] * size)] += 1
    exhausted = np.zeros(total + 1, np.int32)  # How many ranks run out at each place of the result.
    place = 0
    for row in range(total):
        place += counts[row]
        exhausted[place] += 1
    drawn = np.empty(total)
    source = 0
    for row in range(total):
        source += exhausted[row]
        drawn[row] = ordered[source]
    return drawn


@kernel
def admit_firms(drawn: Ints, firm_start: Ints, rows: Ints, cell: Ints, places: Ints, counts: Ints) -> None:
    """Count each `drawn` firm once more in each of its cells that has `places` left.

    Firm f has the flows `rows[firm_start[f]:firm_start[f + 1]]`, and `cell` is in the order of `rows`.
    """
    for firm in drawn:
        for flow in range(np.uint64(firm_start[firm]), np.uint64(firm_start[firm + 1])):
            own = np.uint64(cell[flow])
            if places[own] > 0:  # Nearly always at first, and later nearly never, so a branch is cheap.
                places[own] -= 1
                counts[np.uint64(rows[flow])] += 1


@kernel
def spread_copies(lower: Floats, upper: Floats, counts: Ints, offsets: Ints, uniforms: Floats) -> Floats:
    """`counts` quantities for each flow, uniform between its `lower` and `upper`, sorted within cells.

    Each cell's counts sum to its size. Its ranges nearly ascend, so sorting by insertion moves little.
    """
    drawn = np.empty(len(counts))
    for cell in range(len(offsets) - 1):
        first = filled = offsets[cell]
        for row in range(first, offsets[cell + 1]):
            for _ in range(counts[row]):
                quantity, place = lower[row] + uniforms[filled] * (upper[row] - lower[row]), filled
                while place > first and drawn[place - 1] > quantity:
                    drawn[place] = drawn[place - 1]
                    place -= 1
                drawn[place] = quantity
                filled += 1
    return drawn


@kernel
def ordered_log_survival(offsets: Ints, exponentials: Floats) -> Floats:
    """ln(1 - p) at the sorted uniforms p of each cell, by Renyi's sums of exponential spacings."""
    result = np.empty(len(exponentials))
    for cell in range(len(offsets) - 1):
        total, end = 0.0, offsets[cell + 1]
        for row in range(offsets[cell], end):
            total -= exponentials[row] / (end - row)
            result[row] = total
    return result


@kernel
def _position(size: int, point: float, alpha: float) -> tuple[int, int, float]:
    """The two ranks (from zero) around a percentile and the weight of the upper, by Hyndman and Fan."""
    place = min(max(size * point + alpha + point * (1 - 2 * alpha) - 1, 0.0), size - 1.0)
    below = int(place + 1e-9)  # A place that is whole but for rounding must not trim its own firm.
    weight = place - below
    return below, min(below + 1, size - 1), weight if weight > 1e-9 else 0.0


@kernel
def read_percentiles(
    ordered: Floats, offsets: Ints, points: Floats, trim: float, alpha: float, in_logs: bool
) -> tuple[Floats, Ints, Ints]:
    """Log percentiles (cells, points) after trimming by value; the firms cut from below; the firms kept."""
    cells = len(offsets) - 1
    logs = np.empty((cells, len(points)))
    cut, kept = np.empty(cells, np.int64), np.empty(cells, np.int64)
    for cell in range(cells):
        first, last = offsets[cell], offsets[cell + 1] - 1
        low, high = first, last
        below, above, weight = _position(last - first + 1, trim, alpha)
        floor = ordered[first + below] + weight * (ordered[first + above] - ordered[first + below])
        below, above, weight = _position(last - first + 1, 1 - trim, alpha)
        ceiling = ordered[first + below] + weight * (ordered[first + above] - ordered[first + below])
        while low < high and ordered[low] < floor:
            low += 1
        while low < high and ordered[high] > ceiling:
            high -= 1
        cut[cell], kept[cell] = low - first, high - low + 1
        for j in range(len(points)):
            below, above, weight = _position(high - low + 1, points[j], alpha)
            lesser, greater = ordered[low + below], ordered[low + above]
            if in_logs:
                logs[cell, j] = (1 - weight) * math.log(lesser) + weight * math.log(greater)
            else:
                logs[cell, j] = math.log(lesser + weight * (greater - lesser))
    return logs, cut, kept


@kernel
def order_statistic_nodes(
    offsets: Ints, cut: Ints, kept: Ints, group: Ints, points: Floats, alpha: float, harmonic: Floats
) -> tuple[Ints, Ints, Floats]:
    """Where to evaluate the model so that it predicts a small cell's sample percentiles.

    The nodes are the mean of ln(1 - p) at the percentile's ranks, plus and minus its standard deviation.
    `harmonic` (2, firms + 1) holds the partial sums of 1/i and 1/i^2. Cells with the same size, trimming
    and `group` (their gamma) share a pattern, which saves most exponentials. Returns each cell's pattern,
    a cell of each pattern, and the nodes (patterns, points, 2).
    """
    cells = len(cut)
    pattern, example = np.empty(cells, np.int64), np.empty(cells, np.int64)
    nodes = np.empty((cells, len(points), 2))
    latest = np.zeros(harmonic.shape[1], np.int64)  # Chains of the patterns of each size, counted from one.
    earlier = np.empty(cells, np.int64)
    patterns = 0
    for cell in range(cells):
        size = offsets[cell + 1] - offsets[cell]
        link = latest[size]
        while link:
            other = example[link - 1]
            if cut[other] == cut[cell] and kept[other] == kept[cell] and group[other] == group[cell]:
                break
            link = earlier[link - 1]
        if link:
            pattern[cell] = link - 1
            continue
        for j in range(len(points)):
            below, above, weight = _position(kept[cell], points[j], alpha)
            more, fewer = size - cut[cell] - below - 1, size - cut[cell] - above - 1  # Firms above the rank.
            gap = harmonic[0, fewer] - harmonic[0, more]
            mean = harmonic[0, more] - harmonic[0, size] + weight * gap
            variance = harmonic[1, size] - (1 - weight) * harmonic[1, more] - weight * harmonic[1, fewer]
            spread = math.sqrt(variance + weight * (1 - weight) * gap * gap)
            nodes[patterns, j, 0], nodes[patterns, j, 1] = mean + spread, mean - spread
        pattern[cell], example[patterns], earlier[patterns] = patterns, cell, latest[size]
        patterns += 1
        latest[size] = patterns
    return pattern, example[:patterns], nodes[:patterns]


@kernel
def evaluate(
    theta: Floats,
    product: Ints,
    destination: Ints,
    sigma: Floats,
    observed: Floats,
    pairs: Ints,
    pattern: Ints,
    pattern_gamma: Ints,
    nodes: Floats,
    terms: Floats,
) -> float:
    """The criterion. `destination` and `pattern_gamma` are positions in `theta`; `sigma` is by cell.

    Fills `terms` (cells, 5) with half the gradient in ln B and ln gamma, and the Gauss-Newton terms BB,
    B-gamma and gamma-gamma.
    """
    points = observed.shape[1]
    powers = np.empty((len(nodes), points, 4))
    for shared in range(len(nodes)):
        inverse_gamma = math.exp(-theta[pattern_gamma[shared]])
        for j in range(points):
            for side in range(2):
                exponent = nodes[shared, j, side] * inverse_gamma
                powers[shared, j, side] = math.exp(exponent)
                powers[shared, j, 2 + side] = exponent * powers[shared, j, side]
    error, by_cost, by_gamma = np.empty(points), np.empty(points), np.empty(points)
    criterion = 0.0
    for cell in range(len(product)):
        cost, shared = math.exp(theta[product[cell]] + theta[destination[cell]]), pattern[cell]
        half = 0.5 * sigma[cell]
        for j in range(points):
            one, two = powers[shared, j, 0] + cost, powers[shared, j, 1] + cost
            scale = half / (one * two)
            error[j] = -half * math.log(one * two) - observed[cell, j]
            by_cost[j] = -scale * cost * (one + two)
            by_gamma[j] = scale * (powers[shared, j, 2] * two + powers[shared, j, 3] * one)
        squares = slope_b = slope_g = bb = bg = gg = 0.0
        for pair in range(len(pairs)):
            upper, lower = pairs[pair, 0], pairs[pair, 1]
            residual = error[upper] - error[lower]
            b, g = by_cost[upper] - by_cost[lower], by_gamma[upper] - by_gamma[lower]
            squares += residual * residual
            slope_b += residual * b
            slope_g += residual * g
            bb += b * b
            bg += b * g
            gg += g * g
        criterion += squares
        terms[cell, 0], terms[cell, 1] = slope_b, slope_g
        terms[cell, 2], terms[cell, 3], terms[cell, 4] = bb, bg, gg
    return criterion


@kernel
def _solve_definite(matrix: Floats, vector: Floats) -> None:
    """Cholesky on the lower triangle, in place; `vector` becomes the solution, or NaN if not definite."""
    size = len(vector)
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(rest) if i == j else rest / matrix[j, j]
        for k in range(i):
            vector[i] -= matrix[i, k] * vector[k]
        vector[i] /= matrix[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            vector[i] -= matrix[k, i] * vector[k]
        vector[i] /= matrix[i, i]


@kernel
def _damped(curvature: float, slope: float, damping: float) -> float:
    """Half the slope stands in for the curvature that Gauss-Newton misses where B nears a boundary."""
    return (curvature + 0.5 * abs(slope)) * (1 + damping) + 1e-100


@kernel
def newton_step(
    terms: Floats, first_cell: Ints, destination: Ints, destinations: int, damping: float, step: Floats
) -> None:
    """Fill `step` with the damped Gauss-Newton step.

    A product's own parameters (ln beta, and ln gamma if it has one) meet no other product's. They are
    eliminated, which leaves one equation per destination, and one for a common gamma.
    """
    products = len(first_cell) - 1
    last, gammas = destinations, products + destinations
    own = 1.0 if len(step) > gammas + 1 else 0.0
    common = 1 - own
    matrix, vector = np.zeros((last + 1, last + 1)), np.zeros(last + 1)
    for cell in range(len(terms)):
        n = destination[cell] - products
        vector[n] -= terms[cell, 0]
        vector[last] -= common * terms[cell, 1]
        matrix[n, n] += terms[cell, 2]
        matrix[last, n] += common * terms[cell, 3]
        matrix[last, last] += common * terms[cell, 4]
    for n in range(last + 1):
        matrix[n, n] = _damped(matrix[n, n], vector[n], damping)
    alone = np.empty((products, 3))  # The product's step if nothing else moved, and its response to gamma.
    response = np.empty((len(terms), 2))  # Of the product's two parameters, to the cell's destination.
    for k in range(products):
        slope_b = slope_g = bb = bg = gg = 0.0
        for cell in range(first_cell[k], first_cell[k + 1]):
            slope_b += terms[cell, 0]
            slope_g += own * terms[cell, 1]
            bb += terms[cell, 2]
            bg += terms[cell, 3]
            gg += terms[cell, 4]
        bb, gg = _damped(bb, slope_b, damping), own * _damped(gg, slope_g, damping) + common
        inverse = 1 / (bb * gg - own * bg * bg)
        alone[k, 0] = -(gg * slope_b - own * bg * slope_g) * inverse
        alone[k, 1] = -own * (bb * slope_g - bg * slope_b) * inverse
        alone[k, 2] = common * bg * inverse
        matrix[last, last] -= bg * alone[k, 2]
        vector[last] -= common * bg * alone[k, 0]
        for cell in range(first_cell[k], first_cell[k + 1]):
            n, with_beta, with_gamma = destination[cell] - products, terms[cell, 2], own * terms[cell, 3]
            response[cell, 0] = (gg * with_beta - bg * with_gamma) * inverse
            response[cell, 1] = own * (bb * with_gamma - bg * with_beta) * inverse
            vector[n] -= with_beta * alone[k, 0] + with_gamma * alone[k, 1]
            matrix[last, n] -= with_beta * alone[k, 2]
            for other in range(first_cell[k], cell + 1):
                overlap = with_beta * response[other, 0] + with_gamma * response[other, 1]
                matrix[n, destination[other] - products] -= overlap
    _solve_definite(matrix, vector)
    for n in range(last + 1):
        step[products + n] = vector[n]
    for k in range(products):
        beta, gamma = alone[k, 0] - alone[k, 2] * vector[last], alone[k, 1]
        for cell in range(first_cell[k], first_cell[k + 1]):
            beta -= response[cell, 0] * vector[destination[cell] - products]
            gamma -= response[cell, 1] * vector[destination[cell] - products]
        step[k] = beta
        if own:
            step[gammas + k] = gamma


@kernel
def minimise(
    theta: Floats,
    product: Ints,
    destination: Ints,
    sigma: Floats,
    observed: Floats,
    pairs: Ints,
    pattern: Ints,
    pattern_gamma: Ints,
    nodes: Floats,
    first_cell: Ints,
    destinations: int,
    tolerance: float,
    most_steps: int,
) -> tuple[float, int, bool]:
    """Levenberg-Marquardt from `theta`, which it overwrites: the criterion, the steps, and convergence."""
    terms, trial_terms = np.empty((len(product), 5)), np.empty((len(product), 5))
    step, trial = np.empty(len(theta)), np.empty(len(theta))
    effects = len(first_cell) - 1 + destinations
    best = evaluate(theta, product, destination, sigma, observed, pairs, pattern, pattern_gamma, nodes, terms)
    damping = 1e-4
    for steps in range(1, most_steps + 1):
        newton_step(terms, first_cell, destination, destinations, damping, step)
        for i in range(len(theta)):
            bound = EFFECT_BOUND if i < effects else GAMMA_BOUND
            move = 0.0 if math.isnan(step[i]) else min(max(step[i], -LARGEST_STEP), LARGEST_STEP)
            trial[i] = min(max(theta[i] + move, -bound), bound)
        value = evaluate(
            trial, product, destination, sigma, observed, pairs, pattern, pattern_gamma, nodes, trial_terms
        )
        if value < best:
            settled = best - value <= tolerance * best and damping < 1
            best, terms, trial_terms = value, trial_terms, terms
            for i in range(len(theta)):
                theta[i] = trial[i]
            if settled:
                return best, steps, True
            damping = max(damping / 5, LEAST_DAMPING)
        else:
            damping = max(damping * 8, 1e-4)
            if damping > MOST_DAMPING:
                return best, steps, math.isfinite(best)
    return best, most_steps, False
