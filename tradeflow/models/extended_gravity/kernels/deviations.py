"""Compiled loops over firms' histories.

`before`, `now` and `after` are the bundles of three years running. A deviation is a row of 14 numbers: the
observed path's gross profit less the deviation's, then the same for the weights on the 13 parameters.
"""

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.compiled import kernel

PROFIT, FIXED, SUNK, BASIC, FIXED_GRAVITY, SUNK_GRAVITY, EXTENDED, COUNT = 0, 1, 2, 3, 4, 7, 10, 14
WIDTH, MOMENTS = 14, 26
FRACTION = 2.0**32
"""Sums over firms are kept as integers, a whole part and a count of 1 / FRACTION, so that they do not
depend on which firms share a partition."""
GRID = 2.0**24
"""Sums by pair of countries are integers too, in 1 / GRID. Only covariances use them."""


@kernel
def _add_exactly(total: Ints, values: Floats, times: int) -> None:
    """Add `values` to `total` (2, n), and set them to zero."""
    for index in range(len(values)):
        if values[index] != 0:
            whole = np.floor(values[index])
            total[0, index] += times * int(whole)
            total[1, index] += times * int((values[index] - whole) * FRACTION + 0.5)
            values[index] = 0


@kernel
def cross_products(rows: Floats, starts: Ints, times: Ints) -> Ints:
    """The upper triangle of rows' rows as an exact sum (2, K * K). Group g counts `times[g]` times."""
    width = rows.shape[1]
    total, own = np.zeros((2, width * width), np.int64), np.zeros(width * width)
    for group in range(len(times)):
        for row in range(starts[group], starts[group + 1]):
            for first in range(width):
                if rows[row, first] != 0:
                    for second in range(first, width):
                        own[first * width + second] += rows[row, first] * rows[row, second]
        _add_exactly(total, own, times[group])
    return total


@kernel
def _count_links(bundle: Bools, links: Bools, counts: Floats) -> int:
    """Fill `counts` (4, N) with each country's links into the bundle, and return the bundle's size."""
    size = 0
    counts.fill(0)
    for member in range(len(bundle)):
        if bundle[member]:
            size += 1
            for trait in range(4):
                for country in range(len(bundle)):
                    counts[trait, country] += links[trait, country, member]
    return size


@kernel
def _single_moves(
    before: Bools,
    now: Bools,
    after: Bools,
    profit: Floats,
    gravity: Bools,
    links: Bools,
    discount: float,
    known: Floats,
    moves: Floats,
    entrants: Ints,
) -> tuple[int, int, int]:
    """Fill `moves` (N, 14) with the deviation that drops each country of `now`, or adds each other one.

    `known` (2, 4, N) gets the links into `before` and `now`, and `entrants` next year's entries. Returns
    the sizes of `before`, of `now` and of `entrants`.
    """
    size_before, size_now = _count_links(before, links, known[0]), _count_links(now, links, known[1])
    entries, exports_after = 0, False
    for country in range(len(now)):
        exports_after |= after[country]
        if after[country] and not now[country]:
            entrants[entries] = country
            entries += 1
    for country in range(len(now)):
        sign, member = (1.0, 1) if now[country] else (-1.0, 0)
        # Serving it costs an entry now if it is new, and saves one next year if the firm is there then.
        entry_now, entry_next = 0.0 if before[country] else sign, -sign * discount * after[country]
        moves[country, PROFIT] = sign * profit[country]
        moves[country, FIXED] = sign
        moves[country, SUNK] = entry_now + entry_next
        alone = size_now == member
        moves[country, BASIC] = sign * ((size_before == 0) - discount * exports_after) if alone else 0.0
        for trait in range(3):
            moves[country, FIXED_GRAVITY + trait] = sign * gravity[trait, country]
            moves[country, SUNK_GRAVITY + trait] = (entry_now + entry_next) * gravity[trait, country]
        for trait in range(4):
            eased = entry_now * (known[0, trait, country] > 0) + entry_next * (known[1, trait, country] > 0)
            for index in range(entries):  # Next year's entrants, for which it is the only link.
                if links[trait, entrants[index], country] and known[1, trait, entrants[index]] == member:
                    eased += sign * discount
            moves[country, EXTENDED + trait] = -eased
    return size_before, size_now, entries


@kernel
def _swap(
    dropped: int,
    added: int,
    after: Bools,
    links: Bools,
    discount: float,
    known: Floats,
    moves: Floats,
    entrants: Ints,
    entries: int,
    row: Floats,
) -> None:
    """A swap is a drop plus an add, but for the basic cost and the links that both of them touch."""
    for column in range(WIDTH):
        row[column] = moves[dropped, column] + moves[added, column]
    row[BASIC] = 0.0
    for trait in range(4):
        if after[dropped] and links[trait, dropped, added] and known[1, trait, dropped] == 0:
            row[EXTENDED + trait] += discount
        for index in range(entries):
            entrant = entrants[index]
            orphaned = links[trait, entrant, dropped] and known[1, trait, entrant] == 1
            if orphaned and (entrant == added or links[trait, entrant, added]):
                row[EXTENDED + trait] += discount


@kernel
def _whole_bundle(
    bundle: Bools,
    after: Bools,
    profit: Floats,
    gravity: Bools,
    links: Bools,
    discount: float,
    sign: float,
    row: Floats,
) -> None:
    """After a year without exports: serving `bundle` less staying out, times `sign`."""
    row.fill(0)
    exports_after = False
    for country in range(len(bundle)):
        exports_after |= after[country]
        if bundle[country]:
            entry = sign * (1 - discount * after[country])
            row[PROFIT] += sign * profit[country]
            row[FIXED] += sign
            row[SUNK] += entry
            for trait in range(3):
                row[FIXED_GRAVITY + trait] += sign * gravity[trait, country]
                row[SUNK_GRAVITY + trait] += entry * gravity[trait, country]
        elif after[country]:
            for trait in range(4):
                for member in range(len(bundle)):
                    if bundle[member] and links[trait, country, member]:
                        row[EXTENDED + trait] -= sign * discount
                        break
    row[BASIC] = sign * (1 - discount * exports_after)


@kernel
def _moments_of_swap(
    dropped: int, added: int, continuing: bool, matched: bool, gravity: Bools, known: Floats, moments: Ints
) -> int:
    """List the moments that a swap feeds, and return how many."""
    count = 0
    like = True
    for trait in range(4):
        like &= (known[0, trait, dropped] > 0) == (known[0, trait, added] > 0)
    for trait in range(3):
        if gravity[trait, dropped] != gravity[trait, added]:
            moments[count] = (6 if continuing else 12) + 2 * trait + gravity[trait, dropped]
            count += 1
    if continuing:
        return count
    if count:
        return count if like or not matched else 0
    for trait in range(4):
        if (known[0, trait, dropped] > 0) != (known[0, trait, added] > 0):
            moments[count] = 18 + 2 * trait + (known[0, trait, added] > 0)
            count += 1
    return count


@kernel
def _record(
    row: Floats,
    moment: int,
    first: int,
    second: int,
    ceilings: Floats,
    sums: Floats,
    squares: Floats,
    cells: Ints,
) -> None:
    if row[PROFIT] >= ceilings[moment]:
        return
    for column in range(WIDTH):
        sums[moment, column] += row[column]
    sums[moment, COUNT] += 1
    if len(cells):
        cells[moment, first, second, COUNT] += 1
        for column in range(WIDTH):
            if row[column] != 0:
                cells[moment, first, second, column] += int(np.floor(row[column] * GRID + 0.5))
                for other in range(column, WIDTH):
                    squares[(moment * WIDTH + column) * WIDTH + other] += row[column] * row[other]


@kernel
def accumulate(
    served: Bools,
    alive: Bools,
    profit: Floats,
    big: Ints,
    gravity: Bools,
    links: Bools,
    firms: Bools,
    countries: Bools,
    bundle: Bools,
    discount: float,
    matched: bool,
    plain: bool,
    ceilings: Floats,
    squares: Ints,
    cells: Ints,
) -> Floats:
    """Each firm's sum of deviations in each moment, and their count: (F, 26, 15). No swap is stored.

    `served` and `profit` are (F, T, N), and `alive` (F, T). Unless `cells` (26, N, N, 15) is empty, it
    gains the sums by country dropped and added, and `squares` (2, 26 * 14 * 14) the cross-products.
    A deviation counts only if its profit is below its moment's entry in `ceilings` (26,). With
    `plain`, a swap must differ in one trait or link alone, and an entry added or undone must have no link.
    """
    size = served.shape[2]
    sums = np.zeros((len(served), MOMENTS, WIDTH + 1))
    known, moves, row = np.zeros((2, 4, size)), np.zeros((size, WIDTH)), np.zeros(WIDTH)
    entrants, moments = np.zeros(size, np.int64), np.zeros(4, np.int64)
    own_squares = np.zeros(squares.shape[1])
    zero = int(np.int64(0))  # A bare number would make numba compile each callee once more, for that literal.
    for firm in range(len(served)):
        own = sums[firm]
        for year in range(1, served.shape[1] - 1):
            if not (alive[firm, year - 1] and alive[firm, year] and alive[firm, year + 1]):
                continue
            before, now, after = served[firm, year - 1], served[firm, year], served[firm, year + 1]
            gross = profit[firm, year]
            size_before, size_now, entries = _single_moves(
                before, now, after, gross, gravity, links, discount, known, moves, entrants
            )
            for country in range(size):
                moment = (0 if before[country] else 2) + now[country]
                links_in = 0.0
                for trait in range(4):
                    links_in += known[0, trait, country]
                mixed = plain and links_in > 0 and not before[country]
                if firms[moment, big[firm]] and countries[moment, country] and not mixed:
                    _record(moves[country], moment, country, country, ceilings, own, own_squares, cells)
                if not now[country]:
                    continue
                for added in range(size):
                    if now[added] or before[added] != before[country]:
                        continue
                    fed = _moments_of_swap(country, added, before[country], matched, gravity, known, moments)
                    if fed == 0 or (plain and fed > 1):
                        continue
                    _swap(country, added, after, links, discount, known, moves, entrants, entries, row)
                    for index in range(fed):
                        if countries[moments[index], added]:
                            _record(row, moments[index], country, added, ceilings, own, own_squares, cells)
            moment = 5 if size_now else 4
            if size_before == 0 and firms[moment, big[firm]]:
                entered, sign = (now, 1.0) if size_now else (bundle, -1.0)
                _whole_bundle(entered, after, gross, gravity, links, discount, sign, row)
                _record(row, moment, zero, zero, ceilings, own, own_squares, cells)
        _add_exactly(squares, own_squares, zero + 1)
    return sums


@kernel
def _slack(row: Floats, theta: Floats) -> float:
    slack = row[PROFIT]
    for parameter in range(len(theta)):
        slack -= row[parameter + 1] * theta[parameter]
    return float(slack)


@kernel
def improve(
    path: Bools, profit: Floats, theta: Floats, gravity: Bools, links: Bools, bundle: Bools, discount: float
) -> None:
    """Change one firm's `path` (T, N), but for its two ends, until no deviation of any moment pays."""
    size = path.shape[1]
    known, moves, row = np.zeros((2, 4, size)), np.zeros((size, WIDTH)), np.zeros(WIDTH)
    entrants = np.zeros(size, np.int64)
    changed = True
    while changed:
        changed = False
        for year in range(1, len(path) - 1):
            now, after = path[year], path[year + 1]
            size_before, size_now, entries = _single_moves(
                path[year - 1], now, after, profit[year], gravity, links, discount, known, moves, entrants
            )
            least, first, second = -1e-7, -1, -1  # A gain within rounding could be undone for ever.
            for country in range(size):
                slack = _slack(moves[country], theta)
                if slack < least:
                    least, first, second = slack, country, country
                if not now[country]:
                    continue
                for added in range(size):
                    if not now[added]:
                        _swap(country, added, after, links, discount, known, moves, entrants, entries, row)
                        slack = _slack(row, theta)
                        if slack < least:
                            least, first, second = slack, country, added
            if first >= 0:
                now[first] = not now[first]
                now[second] |= first != second
                changed = True
            elif size_before == 0:
                entered, sign = (now, 1.0) if size_now else (bundle, -1.0)
                _whole_bundle(entered, after, profit[year], gravity, links, discount, sign, row)
                if _slack(row, theta) < least:
                    for country in range(size):
                        now[country] = bundle[country] and size_now == 0
                    changed = True


@kernel
def best_bundles(gain: Floats, order: Ints, entry: Floats) -> tuple[Floats, Ints]:
    """For each state and last year's bundle, the most of `gain[state, b] - entry[last, b]`, and that b.

    `order` ranks each state's bundles by falling gain. Entry costs are not negative, so the search stops at
    the first bundle whose gain is below the best so far.
    """
    value, choice = np.zeros(gain.shape), np.zeros(gain.shape, np.int16)
    for state in range(len(gain)):
        for last in range(len(entry)):
            best = -np.inf
            for bundle in order[state]:
                if gain[state, bundle] <= best:
                    break
                if gain[state, bundle] - entry[last, bundle] > best:
                    best, choice[state, last] = gain[state, bundle] - entry[last, bundle], bundle
            value[state, last] = best
    return value, choice
