"""Sharper moments, from the deviations that were nearly worth making.

Anything that a firm knew when it chose may select deviations: here, that year's profit difference, and the
traits and links of the countries. Each of the paper's moments gets two more, over its lowest profit
differences: one among all its deviations, and one among the plain ones, which involve few parameters.
"""

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.models.extended_gravity.fit.deviations import Deviations, Recipe, sum_deviations
from tradeflow.models.extended_gravity.fit.first_stage import Profits
from tradeflow.models.extended_gravity.sample.histories import Histories
from tradeflow.models.extended_gravity.theory import MOMENTS

FEWEST_FIRMS = 30
"""Behind a sharper moment, so that its mean is nearly normal."""
MOST_CUTS = 8
"""Each keeps the deviations below the mean, and is a pass over the histories. Eight leave under 1%."""


def _plain(recipe: Recipe) -> Recipe:
    """Moment 1 then bounds the fixed cost of the countries most like home."""
    unlike, countries = recipe.geography.gravity.sum(axis=0), recipe.rules.countries.copy()
    countries[0] &= unlike == unlike.min()
    return recipe._replace(plain=True, rules=recipe.rules._replace(countries=countries))


def _lowest(histories: Histories, recipe: Recipe, profits: Profits, fewest: int) -> tuple[Recipe, Deviations]:
    """Lower each moment's ceiling to its mean, again and again, while it keeps `fewest` firms."""
    kept = sum_deviations(histories, recipe, profits, detailed=False)
    going = kept.firms >= fewest
    ceilings = np.where(going, np.inf, -np.inf)
    for _ in range(MOST_CUTS):
        lowered = np.where(going, kept.means[:, 0], -np.inf)
        trial = sum_deviations(histories, recipe._replace(ceilings=lowered), profits, detailed=False)
        going = trial.firms >= fewest
        if not going.any():
            break
        ceilings[going], kept.by_firm[:, going] = lowered[going], trial.by_firm[:, going]
    return recipe._replace(ceilings=ceilings), kept


def sharper_recipes(
    histories: Histories, recipe: Recipe, profits: Profits, paper: Deviations
) -> tuple[Recipe, ...]:
    """Those of moments 27 to 52, and 53 to 78. A moment that repeats an earlier one takes no deviations."""
    recipes, earlier = [], [paper.by_firm.sum(axis=0)]
    for start in (recipe, _plain(recipe)):
        found, deviations = _lowest(histories, start, profits, FEWEST_FIRMS)
        sums = deviations.by_firm.sum(axis=0)
        found.ceilings[(sums == np.array(earlier)).all(axis=2).any(axis=0)] = -np.inf
        recipes.append(found)
        earlier.append(sums)
    return tuple(recipes)


def with_ceilings(recipe: Recipe, ceilings: list[Floats]) -> tuple[Recipe, ...]:
    """`sharper_recipes` again, from their ceilings alone."""
    starts = (recipe, _plain(recipe))
    return tuple(start._replace(ceilings=own) for start, own in zip(starts, ceilings, strict=False))


def with_sharper(
    histories: Histories, recipes: tuple[Recipe, ...], profits: Profits, paper: Deviations
) -> Deviations:
    """The paper's moments, then those that the `recipes` keep."""
    if not recipes:
        return paper
    kept = [recipe.ceilings > -np.inf for recipe in recipes]
    sums = [
        sum_deviations(histories, recipe, profits, detailed=False).by_firm[:, own]
        for recipe, own in zip(recipes, kept, strict=True)
    ]
    numbers = np.flatnonzero(np.concatenate([np.ones(MOMENTS, bool), *kept])) + 1
    return Deviations(np.hstack([paper.by_firm, *sums]), numbers=numbers)
