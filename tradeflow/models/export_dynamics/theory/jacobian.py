"""The derivative of a transition's residuals in its unknowns, at the final steady state.

At a steady state, plants respond to news only by how far off it is. One backward pass for each price then
gives every column (Auclert, Bardoczy, Rognlie and Straub's "fake news" algorithm).
"""

import numpy as np
from scipy.linalg import toeplitz

from tradeflow.arrays import Floats
from tradeflow.models.export_dynamics.theory.sequences import (
    EULER,
    NONTRADABLE,
    PROFIT,
    RENT,
    TRADABLE,
    WORTH,
    Choices,
    Economy,
    Totals,
    Year,
)

STEP = 1e-6
"""For forward differences: the steady state is good to 1e-12, so this balances their two errors."""


def _causal(response: Floats) -> Floats:
    """(years, years) from the response, at each lag, to an impulse."""
    return toeplitz(response, np.zeros_like(response))


def _cumulate_diagonals(news: Floats) -> Floats:
    """Add to each entry all those above it on its diagonal, in the last two axes."""
    for year in range(1, news.shape[-2]):
        news[..., year, 1:] += news[..., year - 1, :-1]
    return news


def _resting_choices(economy: Economy) -> Choices:
    plants = economy.final.plants
    once = (plants.size, plants.chance, plants.paid / (1 - economy.p.tax_domestic), economy.resting_flow)
    return Choices(*(np.repeat(part[None], economy.years, axis=0) for part in once))


def _exporter_effects(economy: Economy, resting: Choices) -> Floats:
    """(3, years - 1, nodes): how one more exporter at a node moves the tradable totals, at each lag."""
    p, plants = economy.p, economy.final.plants
    effects = np.empty((economy.years - 1, 3, len(plants.size)))
    exports = p.xi * plants.size
    effects[0] = exports, exports * economy.final.alphas, resting.spent[0, 1] - resting.spent[0, 0]
    carried = ((plants.chance[1] - plants.chance[0])[:, None] * plants.process.moves).T
    for lag in range(1, len(effects)):
        effects[lag] = effects[lag - 1] @ carried
        effects[lag][np.abs(effects[lag]) < 1e-100] = 0  # Denormal numbers are slow.
    return effects.transpose(1, 0, 2)


def _plant_block(economy: Economy) -> tuple[dict[int, Floats], dict[int, Floats]]:
    """By unknown: the derivatives of the tradable totals, (3, years, years), and of an entrant's value."""
    years, stocks, moves = economy.years, economy.resting_stocks, economy.final.plants.process.moves
    xi, resting = np.full(years, economy.p.xi), _resting_choices(economy)
    plants, exporters = np.tile(stocks.tradable, (years, 1)), np.tile(stocks.exporters, (years, 1))
    base = economy.tradable_totals(resting, xi, plants, exporters)
    effects = _exporter_effects(economy, resting)
    totals, value = {}, {}
    for unknown in (WORTH, PROFIT) if economy.p.capital_tilt is None else (WORTH, PROFIT, RENT):
        shocked = economy.resting.copy()
        shocked[unknown, -1] += STEP
        # Reversed, row k holds the choices made k years ahead of the shock.
        ahead = Choices(*(part[::-1] for part in economy.choose(shocked, xi)))
        news = np.zeros((3, years, years))
        if economy.p.static:
            news[:, 0] = economy.tradable_totals(ahead, xi, plants, ahead.chance[:, 0] * plants) - base
        else:
            news[:, 0] = economy.tradable_totals(ahead, xi, plants, exporters) - base
            moved = ahead.chance - resting.chance
            news[:, 1:] = effects @ ((moved[:, 0] * (plants - exporters) + moved[:, 1] * exporters) @ moves).T
        totals[unknown] = _cumulate_diagonals(news / STEP)
        # An entrant meets, at each age, the flow of a year that is so many years ahead of the shock.
        met = (ahead.flow - resting.flow) / STEP @ economy.cohort.T * economy.discounts
        by_distance = np.bincount(
            np.add.outer(np.arange(years), np.arange(1, years + 1)).ravel(), met.ravel()
        )
        value[unknown] = _causal(by_distance[:years].astype(float)).T

    born = economy.final.entrants[TRADABLE] * np.vstack([np.zeros_like(stocks.tradable), economy.cohort])
    joined = economy.move_exporters(resting, born, born[0])
    impulse = economy.tradable_totals(resting, xi, born[:-1], joined[:-1])
    totals[TRADABLE] = np.stack([_causal(response) for response in impulse])
    return totals, value


def _year_slopes(economy: Economy) -> Floats:
    """(fields of Year, 9): the derivatives in the five unknowns, then in the four totals."""
    final = economy.final
    supply = final.supply
    export_goods = supply.entry_goods - economy.p.entry_cost * final.entrants.sum()
    totals = [supply.tradable, supply.tradable * supply.alpha_tradable, export_goods, supply.nontradable]
    centre = np.concatenate([economy.resting[:, 0], totals])
    steps = STEP * np.array([1, 1, 1, 1, 1, supply.tradable, supply.tradable, supply.entry_goods, totals[3]])
    points = centre[:, None] + np.hstack([np.diag(steps), -np.diag(steps)])
    year = np.array(economy.within_year(points[:5], Totals(*points[5:]))[0])
    return (year[:, :9] - year[:, 9:]) / (2 * steps)


def jacobian(economy: Economy) -> Floats:
    """(5 years, 5 years), with rows and columns in the order of the flattened residuals and unknowns."""
    years, final, cost = economy.years, economy.final, economy.p.entry_cost
    totals, value = _plant_block(economy)
    slopes, diagonal = _year_slopes(economy), np.arange(years)
    cohort_sales = np.append(0, economy.cohort[:-1] @ economy.nontradable_size)
    nontradable_value = _causal(cohort_sales * np.append(0, economy.discounts[:-1])).T / cost
    whole = np.zeros((5, years, 5, years))
    for unknown in range(5):
        if unknown == NONTRADABLE:
            through = np.multiply.outer(slopes[:, 8], _causal(final.entrants[NONTRADABLE] * cohort_sales))
        elif unknown in totals:
            through = np.tensordot(slopes[:, 5:8], totals[unknown], 1)
        else:
            through = np.zeros((len(slopes), years, years))
        through[:, diagonal, diagonal] += slopes[:, unknown, None]
        year, rows = Year(*through), whole[:, :, unknown]
        rows[TRADABLE] = value.get(unknown, 0) / cost
        rows[NONTRADABLE] = nontradable_value @ year.nontradable_flow
        rows[2] = year.labour
        rows[3] = year.saved / final.markets.output
        rows[3, :-1] -= year.capital[1:] / final.markets.output
        rows[EULER, 0] = year.capital[0] / final.markets.capital
        rows[EULER, 1:] = np.diff(year.log_marginal_utility, axis=0) + year.log_return[1:]
    for sector in (TRADABLE, NONTRADABLE):
        whole[sector, diagonal, WORTH, diagonal] -= 1
        whole[sector, -1] = 0
        whole[sector, -1, sector, -1] = -1
    return whole.reshape(5 * years, 5 * years)
