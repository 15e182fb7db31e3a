import numpy as np
import pandas as pd
import pytest

from tests.models.extended_gravity.reference import (
    PRINTED,
    World,
    brute_force,
    mean_by_moment,
    random_case,
    wide_recipe,
)
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.seeds import stream
from tradeflow.inference.resampling import subsample_weights
from tradeflow.models.extended_gravity import MODEL, simulate
from tradeflow.models.extended_gravity.fit import covariances
from tradeflow.models.extended_gravity.fit.bounds import variance_at
from tradeflow.models.extended_gravity.fit.deviations import deviations_of
from tradeflow.models.extended_gravity.options import DeviationOptions, SimulationOptions
from tradeflow.models.extended_gravity.sample.side_tables import COLUMNS
from tradeflow.models.extended_gravity.theory import PARAMETERS
from tradeflow.panel.panel import Panel

NUMBERS = list(range(14))
DELTA = 0.9


def table_of(case, folder, **options):
    parsed = DeviationOptions.parse(case.options(folder) | options)
    return MODEL.moments(Panel.in_memory(case.records), parsed)[0]


@pytest.fixture(scope="module")
def case():
    return random_case(0)


@pytest.fixture(scope="module")
def rows(case):
    return brute_force(case.world, case.served, case.profit, case.alive, range(8))


@pytest.fixture(scope="module")
def sums(case):
    recipe = wide_recipe(case.world.geography(), case.alive, range(8))
    return deviations_of(case.served, case.profit, recipe, detailed=True)


@pytest.mark.parametrize(
    ("seed", "discount", "swaps"), [(1, 0.9, "matched"), (2, 0.6, "all"), (3, 1.0, "all")]
)
def test_moments_equal_brute_force_on_random_histories(tmp_path, seed, discount, swaps):
    case = random_case(seed, firms=16, size=12)
    table = table_of(case, tmp_path, discount=discount, sunk_swaps=swaps)
    ten_largest = np.argsort(-case.gdp)[:10]
    rows = brute_force(
        case.world, case.served, case.profit, case.alive, ten_largest, discount, swaps == "matched"
    )
    assert rows["moment"].nunique() >= 24
    assert list(table["n_obs"]) == list(np.bincount(rows["moment"], minlength=27)[1:])
    np.testing.assert_allclose(table[COLUMNS], mean_by_moment(rows), rtol=1e-10, atol=1e-10)


def test_the_table_has_the_layout_of_the_papers(case, tmp_path):
    table, printed = table_of(case, tmp_path), pd.read_csv(PRINTED / "moments_wide.csv")
    assert list(table) == list(printed)
    assert table.iloc[:, :3].to_numpy().tolist() == printed.iloc[:, :3].to_numpy().tolist()


@pytest.mark.parametrize("selection", ["firms", "countries", "both", "narrow"])
def test_selections_keep_the_big_or_the_small(case, rows, tmp_path, selection):
    size = case.profit[np.arange(30), case.alive.argmax(axis=1)].mean(axis=1)
    big_firm, keep = (size > np.median(size))[rows["firm"]], np.ones(len(rows), bool)
    for moment in range(1, 27):
        own, lower = (rows["moment"] == moment).to_numpy(), moment % 2 == 1
        if (selection in ("firms", "both") and moment <= 6) or (selection, moment) == ("narrow", 3):
            keep &= ~own | (big_firm == lower)
        unselected = {"firms": range(27), "narrow": (1, 4, 5, 6, 8, 10, 14)}.get(selection, (5, 6))
        if moment not in unselected:
            candidates = list(range(8))
            if 7 <= moment <= 18:
                candidates = [j for j in candidates if case.world.gravity(j)[(moment - 7) // 2 % 3] == lower]
            elif moment >= 20:
                candidates = [j for j in candidates if not case.world.shares((moment - 19) // 2, j, 8)]
            big = np.flatnonzero(case.gdp > np.median(case.gdp[candidates or [0]]))
            keep &= ~own | (rows["added"].isin(big).to_numpy() == (moment not in (2, 4)))
    assert 0 < keep.sum() < len(rows)
    table = table_of(case, tmp_path, selection=selection)
    assert list(table["n_obs"]) == list(np.bincount(rows["moment"][keep], minlength=27)[1:])
    np.testing.assert_allclose(table[COLUMNS], mean_by_moment(rows[keep]), rtol=1e-10, atol=1e-10)


# Like home; foreign in all three; its like; foreign but for the language; two that share only a language.
LIKE, FAR, KIN, SPANISH, KNOWN, SPEAKER = range(6)
TRAITS = [(0, 0, 0), (1, 1, 1), (1, 1, 2), (2, 0, 3), (3, 2, 4), (4, 2, 5), (5, 0, 0), (0, 0, 0)]
OVERSEAS = 6
SUNK = dict.fromkeys(["sunk_const", "sunk_cont", "sunk_lang", "sunk_gdppc"], -1)
FIXED = dict.fromkeys(["fixed_const", "fixed_cont", "fixed_lang", "fixed_gdppc"], -1)
SPREAD = dict.fromkeys([*SUNK, "basic"], -(1 - DELTA))
EXAMPLES = {
    "5.1.1, a later exit": (1, [[LIKE], [], []], LIKE, LIKE, {"fixed_const": 1}),
    "5.1.1, an earlier exit": (2, [[LIKE], [LIKE], []], LIKE, LIKE, {"fixed_const": -1}),
    "5.1.1, overseas": (1, [[OVERSEAS], [], []], OVERSEAS, OVERSEAS, {"fixed_const": 1, "fixed_cont": 1}),
    "5.1.1, re-entry": (
        1,
        [[LIKE, FAR], [FAR], [LIKE, FAR]],
        LIKE,
        LIKE,
        {"fixed_const": 1, "sunk_const": -DELTA},
    ),
    "5.1.2": (23, [[KNOWN], [SPEAKER], []], SPEAKER, FAR, {"ext_lang": 1}),
    "A.2.1": (4, [[FAR], [LIKE], []], LIKE, LIKE, {"fixed_const": -1, "sunk_const": -1}),
    "complication 1": (4, [[], [LIKE], []], LIKE, LIKE, {"fixed_const": -1, "sunk_const": -1, "basic": -1}),
    "complication 2": (4, [[], [FAR], []], FAR, FAR, FIXED | SUNK | {"basic": -1}),
    "complication 3": (4, [[], [FAR], [FAR]], FAR, FAR, FIXED | SPREAD),
    # The paper loses the basic cost between complications 3 and 4.
    "complication 4": (
        4,
        [[], [FAR], [FAR, KIN]],
        FAR,
        FAR,
        FIXED | SPREAD | {"ext_cont": DELTA, "ext_lang": DELTA},
    ),
    "A.2.2": (
        9,
        [[SPANISH, FAR], [SPANISH], [SPANISH]],
        SPANISH,
        FAR,
        {"fixed_lang": 1} | dict.fromkeys(["sunk_const", "sunk_cont", "sunk_gdppc"], DELTA),
    ),
    "A.2.2, then an exit": (9, [[SPANISH, FAR], [SPANISH], []], SPANISH, FAR, {"fixed_lang": 1}),
    # The paper prints this one with the opposite sign.
    "A.2.3": (15, [[LIKE], [SPANISH], []], SPANISH, FAR, {"fixed_lang": 1, "sunk_lang": 1}),
}


@pytest.mark.parametrize("example", EXAMPLES)
def test_the_papers_worked_examples(example):
    moment, bundles, dropped, added, terms = EXAMPLES[example]
    world = World(np.transpose(TRAITS), np.zeros((8, 8), bool))
    served = np.array([[np.isin(np.arange(7), bundle) for bundle in bundles]])
    profit = np.arange(1.0, 22).reshape(1, 3, 7)
    recipe = wide_recipe(world.geography(), np.ones((1, 3), bool), [0])
    pairs = deviations_of(served, profit, recipe, detailed=True).pairs
    (row,) = pairs.sums[(pairs.moment == moment - 1) & (pairs.dropped == dropped) & (pairs.added == added)]
    gain = profit[0, 1, dropped] * served[0, 1, dropped] - profit[0, 1, added] * ~served[0, 1, added]
    assert row == pytest.approx([gain, *(-terms.get(name, 0) for name in PARAMETERS), 1], abs=1e-6)


def test_the_independent_covariance_is_that_of_the_deviations_over_their_count(rows, sums):
    found = covariances.independent(sums, np.array([2, 6]))
    for place, moment in enumerate((3, 7)):
        own = rows.loc[rows["moment"] == moment, NUMBERS]
        np.testing.assert_allclose(
            found[place, :, place], own.cov() / len(own), rtol=1e-6, atol=1e-7, equal_nan=False
        )
    assert not found[0, :, 1].any()


@pytest.mark.parametrize(("scale", "factor"), [("paper", 5 / 8), ("corrected", 5 / 3)])
def test_the_subsampling_covariance_averages_deviations_within_the_countries_drawn(rows, sums, scale, factor):
    used, errors = np.array([1, 2, 4, 6]), []
    for index in range(12):
        drawn = np.flatnonzero(subsample_weights(8, 5, stream(0, "subsamples", index)))
        inside = rows[rows["dropped"].isin(drawn) & rows["added"].isin(drawn)]
        errors.append((mean_by_moment(inside) - mean_by_moment(rows))[[1, 2, 6]])
    found, empty = covariances.by_country(sums, used, 8, 5, scale, Engine(replications=12))
    filled = np.isfinite(errors).all(axis=2).sum(axis=0)
    scaled = np.nan_to_num(errors) / np.sqrt(filled)[:, None]
    expected = factor * np.einsum("bsi,btj->sitj", scaled, scaled)
    assert list(empty[[0, 1, 3]]) == list(12 - filled) and empty.any()
    np.testing.assert_allclose(
        found[[0, 1, 3]][:, :, [0, 1, 3]], expected, rtol=1e-4, atol=1e-3, equal_nan=False
    )
    np.testing.assert_array_equal(found[2], covariances.independent(sums, used)[2])


def test_the_covariance_by_firm_matches_the_spread_over_samples():
    design, rng, values, variances = SimulationOptions(), np.random.default_rng(0), [], []
    economy = simulate.economy_of(design)
    for _ in range(150):
        firms = simulate.draw_firms(design, 200, rng)
        sums = deviations_of(firms.served, firms.profit, simulate.recipe_of(economy, firms))
        values.append(sums.means[:12, 0] - sums.means[:12, 1:] @ economy.theta)
        variances.append(np.diag(variance_at(covariances.by_firm(sums, np.arange(12)), economy.theta)))
    # A standard deviation from 150 samples has a relative error of 6%.
    np.testing.assert_allclose(
        np.std(values, axis=0), np.sqrt(np.mean(variances, axis=0)), rtol=0.2, equal_nan=False
    )
