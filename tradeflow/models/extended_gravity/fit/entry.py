"""What entries show of discounts, whatever the costs and profits are.

Among the countries that a firm did not serve last year, which does it enter? A discount is earned by the
first link, and by last year's. A lasting taste for like countries shows in every link, of any year. So one
regression sets the first link against further ones, and another last year's against that of the year before.

Each is a Poisson regression with firm-year and country-year effects. The first are concentrated out, as in a
conditional logit. Workers return the sums of a Newton step, and no row leaves them.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.inference.intervals import wald
from tradeflow.models.extended_gravity.sample.histories import Block, Histories
from tradeflow.models.extended_gravity.theory import LINKS
from tradeflow.results.findings import Estimate

LINKED, LINKED_EARLIER = "traits linked last year", "traits linked two years ago"
RETURNING, KNOWN = "served two years ago", "served in any earlier year"
_LAST_YEAR, _TWO_YEARS, _EVER = (
    [f"log 1 + {link} links, {when}" for link in LINKS]
    for when in ("last year", "last two years", "ever served")
)
_SIZE = ["log 1 + links expected last year", "log 1 + links expected two years ago", "size times popularity"]
TERMS = [LINKED, LINKED_EARLIER, *_LAST_YEAR, *_EVER, *_TWO_YEARS, RETURNING, KNOWN, *_SIZE]
REGRESSIONS = {
    "naive": [LINKED],
    "first": [LINKED, *_LAST_YEAR, *_EVER, RETURNING, KNOWN, *_SIZE],
    "latest": [LINKED, LINKED_EARLIER, *_TWO_YEARS, RETURNING, KNOWN, *_SIZE],
}
_COLUMNS = [[TERMS.index(term) for term in terms] for terms in REGRESSIONS.values()]
FEWEST_FIRMS = 50
"""Errors clustered on fewer firms than this are too small."""
RIDGE = 0.01
"""A normal prior with a standard deviation of ten keeps a collinear or perfectly predicting term finite. It
moves any other by a hundredth of its variance, in proportion. For the effects it only damps the steps."""
MOST_VARIANCE = 1.0
"""A coefficient of links whose variance by the Hessian is larger is held by the prior, not by the entries."""
STEPS, LONGEST_STEP, SETTLED = 40, 1.5, 1e-3
"""The search ends on a step that adds less than SETTLED to twice the log-likelihood."""
GRID = 2.0**18
"""Factors are rounded to 1 / GRID. Sums of their products are then exact, and the same in any partitions."""


class Choices(NamedTuple):
    """R firms' entries in one year, among N countries."""

    year: int
    firm: Ints
    """(R,): places in the block."""
    open: Bools
    """(R, N): not served last year."""
    entered: Bools
    terms: Floats
    """(R, N, TERMS)."""


class Frame(NamedTuple):
    """What every pass needs."""

    links: Bools
    years: list[int]
    """Those whose entries are used, counted from the grid's first."""
    popularity: Floats
    """(N,): each country's share of all firm-country-years."""


class Point(NamedTuple):
    """A regression's parameters."""

    effects: Floats
    """(T, N): minus infinity where nobody enters."""
    slopes: Floats


class Step(NamedTuple):
    """A Newton step, with the country-year effects partialled out."""

    point: Point
    gain: float
    bread: Floats
    """(K, K): the inverse of the slopes' Hessian."""
    projection: Floats
    """(T, N, K): the terms' coefficients on the effects."""


class Regression(NamedTuple):
    terms: list[str]
    slopes: Floats
    covariance: Floats
    """Clustered by firm."""

    def combination(self, weights: dict[str, float], level: float, label: str = "") -> Estimate:
        vector = np.array([weights.get(term, 0.0) for term in self.terms])
        return wald(vector @ self.slopes, np.sqrt(vector @ self.covariance @ vector), level, label)

    def all_links(self, level: float, label: str = "") -> Estimate:
        """The log odds of entry with all four links against none, less that of links a year older."""
        return self.combination({LINKED: len(LINKS), LINKED_EARLIER: -len(LINKS)}, level, label)


class Entry(NamedTuple):
    regressions: dict[str, Regression]
    """Empty if the entries are too few, or cannot tell the first link from the other terms."""
    firms: int
    entries: int
    unused: int = 0
    """The entries just after a short year."""

    def first_link(self, level: float, label: str = "") -> Estimate:
        """The smaller of the two tests' estimates, with an interval that spans both of theirs.

        Tastes of some shapes mislead one test, and tastes that drift the other. This interval covers if
        either is right, and lies above zero only if both find a discount.
        """
        if not self.regressions:
            return Estimate(label=label)
        tests = [self.regressions[name].all_links(level) for name in ("first", "latest")]
        values, lowers, uppers = np.array([(test.value, test.lower, test.upper) for test in tests]).T.tolist()
        return Estimate(min(values), lower=min(lowers), upper=max(uppers), label=label)


def _choosers(served: Bools, year: int) -> Ints:
    """The firms that enter a country in `year`, having exported in both years before."""
    enters = (served[:, year] & ~served[:, year - 1]).any(axis=1)
    return np.flatnonzero(enters & served[:, year - 1].any(axis=1) & served[:, year - 2].any(axis=1))


def _terms(past: Bools, frame: Frame) -> Floats:
    """(R, N, TERMS), from the histories (R, years, N) that end last year."""
    last, earlier, ever = past[:, -1], past[:, -2], past.any(axis=1)
    links = frame.links.astype(np.float32).transpose(0, 2, 1)
    now, before, all_told = (
        (bundle.astype(np.float32) @ links).astype(float) for bundle in (last, earlier, ever)
    )
    # A large firm has links by chance, and has used up the popular countries.
    sizes, chance = (
        [bundle.sum(axis=1)[:, None] for bundle in (last, earlier)],
        frame.links @ frame.popularity,
    )
    expected = [np.log1p(size * chance[:, None]).sum(axis=0) for size in sizes]
    rank = np.log(frame.popularity * len(frame.popularity) + 0.01)
    counts = np.log1p(np.concatenate([now, all_told, now + before]))
    linked = [(count > 0).sum(axis=0) for count in (now, before)]
    return np.stack([*linked, *counts, earlier, ever, *expected, np.log1p(sizes[0]) * rank], axis=2)


def _choices(block: Block, frame: Frame) -> Iterator[Choices]:
    served = block.value > 0
    for year in frame.years:
        if len(firm := _choosers(served, year)):
            open_now = ~served[firm, year - 1]
            yield Choices(
                year, firm, open_now, served[firm, year] & open_now, _terms(served[firm, :year], frame)
            )


def _count(blocks: Iterable[Block], years: list[int], shape: tuple[int, int]) -> tuple[Ints, int]:
    """Firms served, at risk and entering, each (T, N); and how many firms enter in `years`."""
    counts, firms = np.zeros((3, *shape), np.int64), 0
    for block in blocks:
        served, seen = block.value > 0, np.zeros(len(block.firms), bool)
        counts[0] += served.sum(axis=0)
        for year in range(2, shape[0]):
            firm = _choosers(served, year)
            open_now = ~served[firm, year - 1]
            seen[firm] |= year in years
            counts[1:, year] += open_now.sum(axis=0), (served[firm, year] & open_now).sum(axis=0)
        firms += int(seen.sum())
    return counts, firms


def _rounded(values: Floats) -> Floats:
    return np.rint(values * GRID)


def _gram(rows: Floats) -> Ints:
    """`rows.T @ rows`, in units of 1 / GRID ** 2."""
    rounded = _rounded(rows)
    return (rounded.T @ rounded).astype(np.int64)


def _total(rows: Floats) -> Ints:
    """The sum of `rows`, in the same units."""
    return np.asarray((_rounded(rows).sum(axis=0) * GRID).astype(np.int64))


def _fitted(choices: Choices, columns: list[int], point: Point) -> tuple[Floats, Floats]:
    """Expected entries (R, N), and the terms less their expectation in the firm-year."""
    terms = choices.terms[:, :, columns]
    index = np.where(choices.open, terms @ point.slopes + point.effects[choices.year], -np.inf)
    odds = np.exp(index - index.max(axis=1, keepdims=True))
    shares = odds / odds.sum(axis=1, keepdims=True)
    return shares * choices.entered.sum(axis=1, keepdims=True), terms - shares[:, None] @ terms


def _newton_sums(blocks: Iterable[Block], frame: Frame, points: dict[int, Point]) -> dict[int, Ints]:
    """For each regression and year, the Hessian of the N effects and K slopes, and the score beside it."""
    sums = {}
    for place, (effects, slopes) in points.items():
        (years, size), width = effects.shape, effects.shape[1] + len(slopes)
        sums[place] = np.zeros((years, width, width + 1), np.int64)
    for choices in (choices for block in blocks for choices in _choices(block, frame)):
        for place, point in points.items():
            expected, terms = _fitted(choices, _COLUMNS[place], point)
            own, residual = sums[place][choices.year], choices.entered - expected
            own[:size, :size] += np.diag(_total(expected))
            own[:size, :size] -= _gram(expected / np.sqrt(expected.sum(axis=1, keepdims=True)))
            own[:size, size:-1] += _total(expected[:, :, None] * terms)
            own[size:, size:-1] += _gram((np.sqrt(expected)[:, :, None] * terms).reshape(-1, terms.shape[2]))
            own[:, -1] += _total(np.hstack([residual, (residual[:, None] @ terms)[:, 0]]))
    return sums


def _step(point: Point, sums: Floats) -> Step:
    size, width = point.effects.shape[1], len(point.slopes)
    solved = np.linalg.solve(sums[:, :size, :size] + RIDGE * np.eye(size), sums[:, :size, size:]).astype(
        float
    )
    reduced = (sums[:, size:, size:] - sums[:, :size, size:-1].transpose(0, 2, 1) @ solved).sum(axis=0)
    bread, score = (
        np.linalg.inv(reduced[:, :-1] + RIDGE * np.eye(width)),
        reduced[:, -1] - RIDGE * point.slopes,
    )
    slopes = bread @ score
    effects = solved[:, :, -1] - solved[:, :, :-1] @ slopes
    gain = score @ slopes + np.sum(sums[:, :size, -1] * solved[:, :, -1])
    length = min(1, LONGEST_STEP / max(np.abs(slopes).max(), 1e-12))
    effects = np.clip(length * effects, -2 * LONGEST_STEP, 2 * LONGEST_STEP)
    return Step(
        Point(point.effects + effects, point.slopes + length * slopes), gain, bread, solved[:, :, :-1]
    )


def _score_products(blocks: Iterable[Block], frame: Frame, steps: Sequence[Step]) -> list[Ints]:
    """The cross-products of whole firms' scores, for each regression."""
    totals: list[Ints] = [np.zeros(step.bread.shape, np.int64) for step in steps]
    for block in blocks:
        scores = [np.zeros((len(block.firms), len(columns))) for columns in _COLUMNS]
        for choices in _choices(block, frame):
            for own, columns, step in zip(scores, _COLUMNS, steps, strict=True):
                expected, terms = _fitted(choices, columns, step.point)
                partialled = terms - step.projection[choices.year]
                own[choices.firm] += ((choices.entered - expected)[:, None] @ partialled)[:, 0]
        totals = [total + _gram(own) for total, own in zip(totals, scores, strict=True)]
    return totals


def _maximise(histories: Histories, frame: Frame, effects: Floats) -> list[Step] | None:
    """Each regression's last step. One pass serves all that have not settled."""
    points = {place: Point(effects, np.zeros(len(columns))) for place, columns in enumerate(_COLUMNS)}
    steps: dict[int, Step] = {}
    for _ in range(STEPS):
        parts = histories.over_exporters(_newton_sums, frame, points)
        for place, point in points.items():
            steps[place] = _step(point, np.sum([part[place] for part in parts], axis=0) / GRID**2)
        points = {place: step.point for place, step in steps.items() if not step.gain < SETTLED}
        if not points:
            return list(steps.values())
    return None


def fit(histories: Histories, links: Bools, short: Sequence[int] = ()) -> Entry:
    """The three regressions. The calendar years in `short` hide links, so entries just after go unused."""
    grid = histories.grid
    years = [
        t for t in range(2, grid.years) if not {grid.first_year + t - lag for lag in (1, 2)} & set(short)
    ]
    counts, by_part = zip(*histories.over_exporters(_count, years, (grid.years, grid.countries)), strict=True)
    (served, at_risk, entering), firms = np.sum(counts, axis=0), sum(by_part)
    total, entering = int(entering.sum()), entering * np.isin(np.arange(grid.years), years)[:, None]
    unknown = Entry({}, firms, int(entering.sum()), total - int(entering.sum()))
    if firms < FEWEST_FIRMS:
        return unknown
    frame = Frame(links, years, served.sum(axis=0) / served.sum())
    with np.errstate(divide="ignore"):
        steps = _maximise(histories, frame, np.log(entering / np.maximum(at_risk, 1)))
    if steps is None or max(step.bread[0, 0] for step in steps) > MOST_VARIANCE:
        return unknown
    parts, regressions = histories.over_exporters(_score_products, frame, steps), {}
    for (name, terms), step, meats in zip(REGRESSIONS.items(), steps, zip(*parts, strict=True), strict=True):
        meat = np.sum(meats, axis=0) / GRID**2 * firms / (firms - 1)
        regressions[name] = Regression(terms, step.point.slopes, step.bread @ meat @ step.bread)
    return unknown._replace(regressions=regressions)
