import numpy as np
import pandas as pd
import pytest

import tradeflow
from tests.models.extended_gravity.reference import brute_force, random_case
from tests.models.extended_gravity.test_estimate import run, simulated, tables
from tradeflow.models.extended_gravity import MODEL
from tradeflow.models.extended_gravity.fit import covariances, first_stage, instruments
from tradeflow.models.extended_gravity.fit.deviations import Recipe, sum_deviations
from tradeflow.models.extended_gravity.options import DeviationOptions
from tradeflow.models.extended_gravity.sample.rules import draw_sample
from tradeflow.models.extended_gravity.sample.side_tables import COLUMNS
from tradeflow.models.extended_gravity.theory import PARAMETERS, SHARES
from tradeflow.panel.panel import Panel
from tradeflow.results.journal import journal_table
from tradeflow.results.verdict import concerns, verdict_of

CASE = random_case(5, firms=120)


def raised(findings):
    return {name: check.outcome for name, check in concerns(findings.checks).items()}


def test_the_demo_is_supported_by_instruments_and_says_nothing_without(tmp_path):
    panel, options, simulation = simulated(tmp_path, **MODEL.demo["simulation"])
    sharp, plain = (run(panel, options | {"instruments": on}, exhibits=False) for on in (True, False))
    assert verdict_of(sharp.checks) == "supported" and not sharp.warnings
    assert raised(plain) == {"informative": "doubt"}
    for name in ("fixed_const", "ext_lang", "ext_total_share", "first_link"):
        assert sharp.estimates[name].lower > 0
    for name, truth in simulation.truth.items():
        inner, outer = sharp.estimates[name], plain.estimates[name].identified
        assert inner.lower <= truth <= inner.upper
        assert outer[0] <= inner.identified[0] and inner.identified[1] <= outer[1] * (1 + 1e-9)


def test_sharper_moments_average_the_lowest_profit_differences(tmp_path, monkeypatch):
    monkeypatch.setattr(instruments, "FEWEST_FIRMS", 12)
    options = DeviationOptions.parse(CASE.options(tmp_path) | {"instruments": True})
    found = MODEL.moments(Panel.in_memory(CASE.records), options)[0].set_index("moment")
    rows = brute_force(CASE.world, CASE.served, CASE.profit, CASE.alive, range(8))
    unlike = np.array([CASE.world.gravity(country) for country in range(8)])
    swaps = rows[rows["moment"].between(7, 18)]
    differing = (unlike[swaps["dropped"].astype(int)] != unlike[swaps["added"].astype(int)]).sum(axis=1)
    compared = []
    for offset, pool in ((26, rows), (52, swaps[differing == 1])):
        for moment, kept in pool.groupby("moment"):
            while (lower := kept[kept[0] < kept[0].mean()])["firm"].nunique() >= 12:
                kept = lower
            if moment + offset in found.index:
                np.testing.assert_allclose(
                    found.loc[moment + offset, COLUMNS].astype(float), kept[list(range(14))].mean(), atol=1e-6
                )
                compared.append(moment + offset)
    assert len(compared) > 20 and max(compared) > 52
    assert not found.loc[found["n_obs"] > 0, COLUMNS].duplicated().any()


def perverse(folder):
    """Firms that serve the countries that pay least."""
    return CASE._replace(profit=CASE.profit * np.where(CASE.served, 0.2, 1)).options(folder)


def test_an_empty_set_has_no_bounds_anywhere_but_by_the_papers_method(tmp_path):
    options = perverse(tmp_path)
    result = tradeflow.estimate("extended-gravity", CASE.records, replications=3, **options)
    document = result.to_dict()
    assert result.verdict == "unsupported" and result.checks.loc["moments", "outcome"] == "fail"
    for name in (*PARAMETERS, *SHARES):
        assert set(document["estimates"][name].values()) == {None}
    assert "is empty" in document["summary"] and "If the model held" not in document["summary"]
    assert list(result.tables["estimates"]["set"]) == ["empty"] * 19 + [""] * 2
    assert "empty" in set(journal_table({"one": result}).frame.iloc[:, 1])
    for name in ("intervals", "costs", "decomposition"):
        assert result.tables[name].select_dtypes("number").isna().all(axis=None)
    assert result.draws.empty

    paper = run(Panel.in_memory(CASE.records), options | {"method": "paper"}, exhibits=False)
    best = result.tables["least_violation"].set_index("cost")
    assert raised(paper)["moments"] == "fail" and list(best) == ["fit_lower", "fit_upper"]
    for name in PARAMETERS:
        assert paper.estimates[name].identified == pytest.approx(tuple(best.loc[name]))


def test_without_checks_the_estimates_stand_and_an_empty_set_is_still_named(tmp_path):
    findings = run(Panel.in_memory(CASE.records), perverse(tmp_path) | {"checks": False})
    assert not findings.checks and "is empty" in findings.summary and "entry_tests" in tables(findings)


@pytest.mark.parametrize(
    ("months", "scale", "outcome"), [(12, 1, "pass"), (4, 1, "doubt"), (12, 0.2, "doubt")]
)
def test_a_short_last_year_is_doubted(tmp_path, months, scale, outcome):
    records = CASE.records
    last = records["year"] == 2005
    month = 1 + records.index % np.where(last, months, 12)
    records = records.assign(month=month, value=records["value"].mask(last, scale * records["value"]))
    options = CASE.options(tmp_path, profits=False)
    findings = run(tradeflow.ingest(records, out=tmp_path / "panel"), options, exhibits=False)
    assert findings.checks["whole_years"].outcome == outcome
    assert raised(findings)["profits"] == "doubt"  # Customs records alone.


@pytest.mark.parametrize(("lasting", "outcome"), [(0, "pass"), (2, "doubt")])
def test_firms_that_return_to_their_own_countries_put_predicted_profits_in_doubt(tmp_path, lasting, outcome):
    rng, case = np.random.default_rng(0), random_case(5, firms=300)
    served = lasting * rng.normal(size=(300, 1, 8)) + rng.logistic(size=case.served.shape) > 1
    case = case._replace(served=served)
    sales = pd.DataFrame(case.cells[["firm", "year"]].drop_duplicates(), copy=True)
    sales["domestic_sales"] = rng.lognormal(size=len(sales))
    findings = run(
        Panel.in_memory(case.records, sales), case.options(tmp_path, profits=False), exhibits=False
    )
    assert findings.checks["profits"].outcome == outcome


def test_resampling_both_stages_carries_the_sharper_moments_along(tmp_path):
    options = DeviationOptions.parse(CASE.options(tmp_path, profits=False))
    sample = draw_sample(Panel.in_memory(CASE.records), options)
    histories, recipe = sample.histories.gathered(), Recipe.of(sample)
    profits, stage = first_stage.gross_profits(sample, options)
    paper = sum_deviations(histories, recipe, profits, detailed=False)
    sharper = instruments.sharper_recipes(histories, recipe, profits, paper)
    whole = instruments.with_sharper(histories, sharper, profits, paper)
    inputs, rng = covariances.BothStages(histories, stage.design, recipe, sharper), np.random.default_rng(0)
    draws = [covariances.resampled_means(inputs, index, rng)["means"].reshape(-1, 14) for index in range(20)]
    assert len(whole.numbers) > 40
    np.testing.assert_allclose(
        np.nanmean(np.array(draws)[:, 26:, 1:], axis=0), whole.means[26:, 1:], atol=0.15
    )
