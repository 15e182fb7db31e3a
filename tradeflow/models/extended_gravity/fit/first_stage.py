"""Gross profits of every firm, country and year, predicted from the revenues that are seen (section 6.2.1).

Workers return exact sums of cross-products, so the regression gathers no flows.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import InputError
from tradeflow.models.extended_gravity.kernels.deviations import FRACTION, cross_products
from tradeflow.models.extended_gravity.options import DeviationOptions
from tradeflow.models.extended_gravity.sample.histories import Block, Histories, by_firm
from tradeflow.models.extended_gravity.sample.rules import Sample
from tradeflow.models.extended_gravity.theory import LINKS

COLLINEAR = 1e-8
"""A regressor is dropped if the earlier ones leave less than this share of its variation."""
CUT_OFFS = (1000.0, 5000.0)
"""The least flows in the other columns of Table A.1."""
Errors = Literal["robust", "clustered"] | None


class Profits(NamedTuple):
    """Either `given` (F, T, N), or the product of a `firm` part (F, T) and a `country` part (T, N)."""

    given: Floats | None
    firm: Floats = np.empty((0, 0))
    country: Floats = np.empty((0, 0))

    def of(self, firms: Ints) -> Floats:
        """(firms, T, N)."""
        return self.firm[firms, :, None] * self.country if self.given is None else self.given[firms]

    def at(self, country: int) -> Floats:
        """(F, T)."""
        return self.firm * self.country[:, country] if self.given is None else self.given[:, :, country]

    def typical(self, alive: Bools) -> float:
        """A power of two near the mean, so that dividing by it is exact."""
        if self.given is None:
            mean = (self.firm * self.country.mean(axis=1))[alive].mean()
        else:
            mean = np.abs(self.given[alive]).mean()
        return float(2.0 ** np.frexp(mean)[1])


class Design(NamedTuple):
    """The regressors: those of country-years, then those of firm-years."""

    names: list[str]
    """Empty for the effects of years and destinations, which are not reported."""
    country_terms: Floats
    """(T, N, J), the year effects first."""
    firm_terms: Floats
    """(F, T, K). With none, each firm has an effect."""
    min_value: float
    smearing: bool
    sigma: float

    @property
    def firm_effects(self) -> bool:
        return self.firm_terms.shape[2] == 0


class FirstStage(NamedTuple):
    design: Design
    profits: Profits
    coefficients: Floats
    """NaN for a regressor that the others determine."""
    errors: Floats
    flows: int
    firms: int
    alpha: float
    """The paper's factor from the exponential of fitted log revenue to revenue."""
    smearing: float
    residual_sd: float


def design_of(sample: Sample, options: DeviationOptions) -> Design:
    markets, alive = sample.setting.markets, sample.histories.grid.alive
    years, size = markets.gdp.shape
    named = {
        f"shares {link} with home": ~row for link, row in zip(LINKS, markets.geography.foreign, strict=True)
    }
    terms: dict[str, Floats] = {name: np.tile(row.astype(float), (years, 1)) for name, row in named.items()}
    terms["log GDP"] = np.log(markets.gdp)
    if "real_exchange_rate" in markets.extras:
        rate = np.log(markets.extras["real_exchange_rate"])
        terms["mean log real exchange rate"] = np.tile(rate.mean(axis=0), (years, 1))
        terms["log real exchange rate, less its mean"] = rate - rate.mean(axis=0)
    if "rule_of_law" in markets.extras:
        terms["rule of law"] = markets.extras["rule_of_law"]
    columns = [np.broadcast_to(row[:, None], (years, size)) for row in np.eye(years)]
    columns += [term - term.mean() for term in terms.values()]
    # After the traits, which then predict any destination whose own effect is not identified.
    effects = [np.broadcast_to(row, (years, size)) for row in np.eye(size)] * options.destination_effects
    firm_terms = np.zeros((*alive.shape, len(sample.firm_years.terms)))
    for column, term in enumerate(sample.firm_years.terms.values()):
        firm_terms[alive, column] = term[alive] - term[alive].mean()
    names = [*[""] * years, *terms, *[""] * len(effects), *sample.firm_years.terms]
    smearing = options.retransformation == "smearing"
    return Design(
        names, np.stack(columns + effects, axis=2), firm_terms, options.min_value, smearing, options.sigma
    )


def _scales(design: Design) -> Floats:
    """Each regressor's largest size. Exact sums have a fixed range and precision, so terms are scaled."""
    sizes = [np.abs(terms).max(axis=(0, 1)) for terms in (design.country_terms, design.firm_terms)]
    largest = np.concatenate(sizes)
    return np.where(largest > 1e-10, largest, 1.0)


def _rows(block: Block, design: Design, scales: Floats) -> tuple[tuple[Ints, ...], Floats, Ints]:
    """A block's flows in the fit: their cells, their regressors and log revenue, and where firms start."""
    cells = firm, year, country = np.nonzero((block.value > 0) & (block.value >= design.min_value))
    terms = np.hstack([design.country_terms[year, country], design.firm_terms[block.firms[firm], year]])
    rows = np.column_stack([terms / scales, np.log(block.value[cells])])
    starts = np.searchsorted(firm, np.arange(len(block.firms) + 1))
    if design.firm_effects:
        rows -= (_sum_by(firm, rows, len(block.firms)) / np.maximum(np.diff(starts), 1)[:, None])[firm]
    return cells, rows, starts


def _sum_by(group: Ints, rows: Floats, groups: int) -> Floats:
    return np.column_stack([np.bincount(group, column, groups) for column in rows.T])


def symmetric(total: Ints, shape: tuple[int, ...]) -> Floats:
    """The matrices (..., K, K) whose upper triangles are in an exact sum."""
    upper = (total[0] + total[1] / FRACTION).reshape(shape)
    return np.asarray(upper + np.triu(upper, 1).swapaxes(-1, -2))


def _products(blocks: Iterable[Block], design: Design, scales: Floats, times: Ints) -> tuple[Ints, Ints]:
    total = np.zeros((2, (len(scales) + 1) ** 2), np.int64)
    by_year = np.zeros(len(design.country_terms), np.int64)
    for block in blocks:
        (_, year, _), rows, starts = _rows(block, design, scales)
        total += cross_products(rows, starts, times[block.firms])
        by_year += np.bincount(year, minlength=len(by_year))
    return total, by_year


def _independent(products: Floats) -> Bools:
    """The regressors that the earlier ones do not determine."""
    left, kept = products.copy(), np.zeros(len(products), bool)
    for column in range(len(left)):
        if left[column, column] > max(COLLINEAR * products[column, column], 1e-6):
            kept[column] = True
            left -= np.outer(left[column], left[column] / left[column, column])
    return kept


def _residuals(
    blocks: Iterable[Block], design: Design, scales: Floats, parts: tuple[Floats, Floats], errors: Errors
) -> tuple[list[tuple[Ints, Floats]], Ints]:
    """Each firm's effect, and its sums of 1, r w, w w, r / w and squared residuals; the scores' products."""
    pieces, scores_total = [], np.zeros((2, len(scales) ** 2), np.int64)
    for block in blocks:
        count = len(block.firms)
        cells = firm, year, country = np.nonzero(block.value)
        revenue = block.value[cells]
        used = revenue >= design.min_value
        residual, effect = (
            np.log(revenue) - parts[0][block.firms[firm], year] - parts[1][year, country],
            np.zeros(count),
        )
        if design.firm_effects:  # A firm with only small flows gets its effect from those.
            counts = used | (np.bincount(firm, used, count) == 0)[firm]
            effect = np.bincount(firm, residual * counts, count) / np.bincount(firm, counts, count)
        firm, revenue, residual = firm[used], revenue[used], (residual - effect[firm])[used]
        fitted = revenue * np.exp(-residual)
        terms = np.column_stack(
            [np.ones(len(firm)), revenue * fitted, fitted**2, np.exp(residual), residual**2]
        )
        pieces.append((block.firms, np.column_stack([effect, _sum_by(firm, terms, count)])))
        if errors:
            _, rows, starts = _rows(block, design, scales)
            scores = rows[:, :-1] * residual[:, None]
            if errors == "clustered":
                scores, starts = _sum_by(firm, scores, count), np.arange(count + 1)
            scores_total += cross_products(
                np.ascontiguousarray(scores, float), starts, np.ones(count, np.int64)
            )
    return pieces, scores_total


def _normal_equations(histories: Histories, design: Design, scales: Floats, times: Ints) -> Floats:
    """The cross-products of the scaled regressors and, last, log revenue."""
    totals, by_year = zip(*histories.over_exporters(_products, design, scales, times), strict=True)
    for year in np.flatnonzero(histories.grid.alive.any(axis=0) & (sum(by_year) == 0)):
        raise InputError(
            f"The first stage has no flow in {histories.grid.first_year + year}, and so cannot predict that "
            "year's revenues.\nLower `min_value`, or leave the year out of the records."
        )
    return symmetric(np.sum(totals, axis=0), (len(scales) + 1,) * 2)


def fit(histories: Histories, design: Design, errors: Errors = None, times: Ints | None = None) -> FirstStage:
    """Least squares of log revenue (equation 18), in which firm i counts `times[i]` times."""
    alive, scales = histories.grid.alive, _scales(design)
    times = np.ones(len(alive), np.int64) if times is None else times
    products = _normal_equations(histories, design, scales, times)
    kept = _independent(products[:-1, :-1])
    inverse = np.linalg.inv(products[:-1, :-1][kept][:, kept])
    coefficients = np.zeros(len(scales))
    coefficients[kept] = inverse @ products[:-1, -1][kept] / scales[kept]
    split = design.country_terms.shape[2]
    parts = design.firm_terms @ coefficients[split:], design.country_terms @ coefficients[:split]

    pieces, scores = zip(*histories.over_exporters(_residuals, design, scales, parts, errors), strict=True)
    rows = by_firm([piece for part in pieces for piece in part], len(alive), (6,))
    flows, cross, fitted_squares, ratios, squares = (rows[:, 1:] * times[:, None]).sum(axis=0)
    firms = int(np.count_nonzero(rows[:, 1]))
    freedom = max(flows - kept.sum() - firms * design.firm_effects, 1)
    standard_errors = np.full(len(scales), np.nan)
    if errors:
        factor = flows / freedom
        if errors == "clustered":  # Firm effects are nested in the clusters, and cost no freedom.
            factor = (
                firms / max(firms - 1, 1) * (flows - 1) / max(flows - kept.sum() - design.firm_effects, 1)
            )
        meat = symmetric(np.sum(scores, axis=0), (len(scales),) * 2)[kept][:, kept]
        standard_errors[kept] = (
            np.sqrt(np.maximum(np.diag(inverse @ meat @ inverse), 0) * factor) / scales[kept]
        )
    alpha, smearing = cross / fitted_squares, ratios / flows
    level = (smearing if design.smearing else alpha) / design.sigma
    profits = Profits(None, level * np.exp(parts[0] + rows[:, :1]), np.exp(parts[1]))
    coefficients[~kept] = np.nan
    return FirstStage(
        design,
        profits,
        coefficients,
        standard_errors,
        int(flows),
        firms,
        alpha,
        smearing,
        np.sqrt(squares / freedom),
    )


class Predicted(NamedTuple):
    profits: Profits
    stage: FirstStage | None
    """None if the user gave the profits."""


def gross_profits(sample: Sample, options: DeviationOptions, errors: Errors = None) -> Predicted:
    """The user's profits, or else those that the first stage predicts."""
    if given := sample.setting.profits:
        return Predicted(Profits(given.values), None)
    stage = fit(sample.histories, design_of(sample, options), errors)
    return Predicted(stage.profits, stage)


def at_cut_offs(histories: Histories, stage: FirstStage, errors: Errors, min_firms: int) -> list[FirstStage]:
    """The stage, and its refits without small flows.

    A release takes their table to rest on the whole sample, so a cut-off that few firms pass is left out.
    """
    stages = [stage]
    for least in (least for least in CUT_OFFS if least > stage.design.min_value):
        with suppress(InputError):  # In records kept in millions, a year may have no flow so large.
            cut = fit(histories, stage.design._replace(min_value=least), errors)
            if cut.firms >= min_firms:
                stages.append(cut)
    return stages
