import numpy as np
import pytest

from tests.models.extended_gravity.reference import near_ties, random_case, single_deviations
from tradeflow.models.extended_gravity import simulate
from tradeflow.models.extended_gravity.fit.bounds import identified_set
from tradeflow.models.extended_gravity.options import SimulationOptions
from tradeflow.models.extended_gravity.simulate import choices

DELTA = 0.9


@pytest.fixture(scope="module")
def optimal():
    design = SimulationOptions(foresight="perfect")
    economy, firms = simulate.economy_of(design), simulate.draw_firms(design, 500, np.random.default_rng(0))
    return economy, firms, single_deviations(economy.geography, firms.served, firms.profit, [0, 4, 6])


def test_exact_optimisers_violate_no_single_deviation(optimal):
    economy, _, singles = optimal
    assert len(singles) > 10_000
    assert (singles[:, 0] - singles[:, 1:] @ economy.theta).min() > -1e-6


def test_single_deviations_pin_down_the_costs():
    # An interval ends at the firms that are nearest to indifference, so its width falls as one over their
    # number, with a long tail. With 6,000 firms the widest is about 0.007; with 500, `basic` can exceed 0.3.
    economy, rng = simulate.economy_of(SimulationOptions(foresight="perfect")), np.random.default_rng(0)
    world, theta, widest = economy.geography, economy.theta, 0.053
    profit = rng.lognormal(rng.uniform(-0.5, 0.9, (6000, 1, 1)), 0.5, (6000, 11, 10))
    served = choices.locally_best_paths(world, theta, profit, economy.rules.bundle, DELTA)
    found = identified_set(near_ties(world, economy.menu, served, profit, widest), np.eye(13))
    lower, upper = found.ends
    assert not found.empty and (lower <= theta).all() and (theta <= upper).all()
    assert (upper - lower).max() < widest


def test_a_wrong_discount_factor_breaks_single_deviations(optimal):
    economy, firms, _ = optimal
    singles = single_deviations(economy.geography, firms.served[:50], firms.profit[:50], [0], discount=0.7)
    assert (singles[:, 0] - singles[:, 1:] @ economy.theta).min() < -0.01


def test_perfect_foresight_beats_every_other_path():
    rng = np.random.default_rng(4)
    world, theta = random_case(4, size=3).world, np.array(SimulationOptions().costs) / 1e5
    profit = rng.lognormal(0.9, 0.5, (10, 3, 3))
    bundles = [{j for j in range(3) if code >> j & 1} for code in range(8)]
    costs = np.array([[world.cost(before, now) @ theta for now in bundles] for before in bundles])
    paths = choices.best_paths(choices.menu_of(world.geography(), theta), profit, DELTA)
    for path, own in zip(paths, profit, strict=True):
        gross = np.array([[year[list(bundle)].sum() for bundle in bundles] for year in own])
        first, second, third = np.ix_(*[range(8)] * 3)
        value = gross[0, first] - costs[0, first] + DELTA * (gross[1, second] - costs[first, second])
        value = value + DELTA**2 * (gross[2, third] - costs[second, third])
        assert value[tuple(path @ [1, 2, 4])] == pytest.approx(value.max())


def test_local_optimisers_in_many_countries_violate_no_single_deviation():
    design = SimulationOptions(destinations=30, years=5)
    economy, firms = simulate.economy_of(design), simulate.draw_firms(design, 30, np.random.default_rng(0))
    singles = single_deviations(
        economy.geography, firms.served, firms.profit, np.flatnonzero(economy.rules.bundle)
    )
    assert firms.served.sum() > 100
    assert (singles[:, 0] - singles[:, 1:] @ economy.theta).min() > -1e-6


def test_rational_firms_regret_some_choices_but_not_on_average():
    design = SimulationOptions()
    economy, firms = simulate.economy_of(design), simulate.draw_firms(design, 30, np.random.default_rng(0))
    singles = single_deviations(economy.geography, firms.served, firms.profit, [0])
    population = simulate.population_means(design)
    assert (singles[:, 0] - singles[:, 1:] @ economy.theta).min() < 0
    assert (population[:, 0] - population[:, 1:] @ economy.theta).min() > 0
