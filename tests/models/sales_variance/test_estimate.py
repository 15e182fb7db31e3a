import math
import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import linregress

import tradeflow
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.sales_variance import MODEL
from tradeflow.models.sales_variance.fit import bootstrap, intervals, optimiser, products
from tradeflow.models.sales_variance.options import Design, Options
from tradeflow.models.sales_variance.sample.rules import select
from tradeflow.models.sales_variance.simulate import typical_market
from tradeflow.panel.panel import Panel
from tradeflow.records.ingest import ingest
from tradeflow.records.options import RecordOptions
from tradeflow.records.passes.building import Sizes
from tradeflow.results.exhibits import Table
from tradeflow.results.verdict import concerns, verdict_of


def simulate(**design):
    return MODEL.simulate(Design.parse(design), np.random.default_rng(0))


def run(records, replications=0, attributes=None, exhibits=True, **options):
    panel, engine = Panel.in_memory(records, attributes), Engine(replications=replications)
    findings = MODEL.estimate(panel, Options.parse(options), engine, exhibits=exhibits)
    return findings, {one.name: one.frame for one in findings.exhibits if isinstance(one, Table)}


def warned(findings, words):
    return any(
        words in warning
        for warning in [*findings.warnings, *(c.says for c in concerns(findings.checks).values())]
    )


@pytest.fixture(scope="module")
def records():
    return simulate(products=12, years=2).records


def potential_shares(findings):
    return [findings.estimates[name] for name in intervals.STATISTICS]


@pytest.mark.parametrize(("entry", "widest"), [("threshold", 0.12), ("noisy", 0.25)])
def test_the_truth_is_recovered_and_the_papers_figure_is_shown_beside_it(entry, widest):
    findings, tables = run(simulate(products=30, firms=200).records, replications=20, entry=entry)
    for estimate in potential_shares(findings):
        assert estimate.lower < 0.6 < estimate.upper < estimate.lower + widest
        assert estimate.value == pytest.approx(0.6, abs=0.04)
    assert verdict_of(findings.checks) == "supported"
    assert findings.comparison.values["median_firm_share"] == pytest.approx(0.31, abs=0.04)
    assert not findings.warnings
    assert list(findings.draws) == ["replication", *findings.estimates]
    total = tables["products"]["firm_variance"] + tables["products"]["firm_destination_variance"]
    assert total.median() == pytest.approx(4, rel=0.15)
    firms, effects = typical_market(0.6, 200, 13, 3)
    assert tables["diagnostics"]["potential_firms"].median() == pytest.approx(firms, rel=0.2)
    fitted = tables["destinations"].groupby("destination")["effect"].median()
    assert fitted.tolist() == pytest.approx(7.5 + 2 * effects, abs=0.4)


def test_skipping_exhibits_leaves_the_estimates_as_they_are(records):
    assert run(records, 3, exhibits=False)[0].estimates == run(records, 3)[0].estimates


def test_known_potential_firms_remove_the_bias_too(tmp_path):
    records, firms = simulate(products=8, firms=300).records, typical_market(0.6, 300, 13, 3)[0]
    findings, _ = run(records, 20, potential_firms=firms, exhibits=False)
    assert findings.estimates["mean_firm_share"].value == pytest.approx(0.6, abs=0.03)
    path = tmp_path / "potential.csv"
    path.write_text(f"product,potential_firms\n28,{firms}\n", encoding="utf-8")
    assert run(records, 20, potential_firms=str(path), exhibits=False)[0].estimates == findings.estimates
    with pytest.raises(InputError, match="exporters, but potential_firms gives 50"):
        run(records, potential_firms=50)


def test_firms_are_resampled_with_all_their_products():
    one = simulate(products=1, firms=100).records
    alone, twice = (
        run(frame, 10, exhibits=False)[0] for frame in (one, pd.concat([one, one.assign(product="290000")]))
    )
    pd.testing.assert_frame_equal(alone.draws, twice.draws)
    assert alone.draws["mean_firm_share"].std() > 0.02


def test_the_pooled_fit_is_that_of_sales_summed_over_products(records):
    summed = records.groupby(["firm", "destination", "year"], as_index=False)["value"].sum()
    (pooled, tables), (plain, _) = run(records, digits=0), run(summed)
    estimate = pooled.estimates["median_firm_share"]
    assert estimate.value == pytest.approx(plain.estimates["median_firm_share"].value, abs=1e-6)
    assert estimate.lower < tables["products"]["lower"][0] < tables["products"]["upper"][0] < estimate.upper
    pooled, tables = run(records, digits=0, entry="threshold")
    estimate = pooled.estimates["median_firm_share"]
    assert [estimate.lower, estimate.upper] == tables["products"].loc[0, ["lower", "upper"]].tolist()


def test_noise_in_entry_fails_the_checks_of_a_threshold_and_passes_those_of_noisy_entry():
    records = simulate(products=20, share=0.7, variance=8.4, entry_noise=2).records
    sharp, (noisy, tables) = run(records, entry="threshold")[0], run(records)
    assert verdict_of(sharp.checks) == "unsupported"
    assert warned(sharp, "misspecified") and warned(sharp, "times their observed variance")
    assert verdict_of(noisy.checks) == "supported"
    assert tables["diagnostics"]["entry_noise"].median() == pytest.approx(2, rel=0.2)


def test_the_papers_likelihood_is_said_to_ignore_the_firms_that_it_implies(records):
    assert run(records, method="paper", exhibits=False)[0].checks["unseen_firms"].outcome != "pass"
    everywhere = simulate(design="paper", products=1, firms=30, destinations=30, share=0.2).records
    assert run(everywhere, method="paper", exhibits=False)[0].checks["unseen_firms"].outcome == "pass"


def test_without_checks_the_estimates_are_the_same(records):
    checked, plain = (run(records, 3, exhibits=False, checks=checks)[0] for checks in (True, False))
    assert checked.checks and not plain.checks
    assert checked.estimates == plain.estimates


def test_a_product_whose_firms_each_have_one_destination_gets_no_share(records):
    alone = records.assign(
        firm=records["firm"].mask(records["product"] == "280003", records.index.astype(str))
    )
    table = run(alone)[1]["products"].set_index("product")
    assert table.index[table["firm_share"].isna()].tolist() == ["280003"]


def test_the_papers_method_runs_where_noisy_entry_can_fit_no_product(records):
    comparison = run(records.assign(firm=records.index.astype(str)), method="paper")[0].comparison
    assert comparison.method == "corrected" and "luck" not in comparison.reason
    assert "luck" in run(records, method="paper")[0].comparison.reason


def test_thresholds_that_differ_move_sales_and_leave_entry_as_it_was():
    same, spread = (simulate(products=1, threshold_spread=size).records for size in (0, 1))
    moves = np.log(spread["value"] / same["value"]).groupby(same["destination"])
    assert moves.std().max() < 1e-9 < 0.3 < moves.mean().std()


def test_imports_are_reported_in_their_own_words(records, tmp_path, client):
    panel = tradeflow.ingest(records, out=tmp_path / "panel", flow="imports")
    result = tradeflow.estimate("sales-variance", panel, replications=2, out=tmp_path / "run")
    assert result.estimates["value"].tolist() == pytest.approx(
        [one.value for one in run(records)[0].estimates.values()]
    )
    assert "log purchases within an origin" in str(result)
    assert not re.findall(
        r"\b(?:sales?|destinations?|exporters?)\b", str(result) + result.account.method, re.I
    )
    shown = {exhibit.name: exhibit for exhibit in result.findings.exhibits}
    assert (shown["destinations"].title, shown["destinations"].labels["destination"]) == (
        "Origin effects",
        "Origin",
    )
    assert "origins per firm-product" in shown["sample_spread"].frame["measure"].tolist()
    assert any("domestic_sales" in line and "Domestic sales" in line for line in result.findings.omitted)


def test_too_few_nodes_are_reported():
    records = simulate(design="paper", products=1, share=0.9, firms=40, destinations=40).records
    assert warned(run(records, method="paper", nodes=40)[0], "40 Gauss-Hermite points are too few")


def test_a_fit_that_stops_early_is_flagged_and_still_counts(records, monkeypatch):
    monkeypatch.setattr(optimiser, "MOST_STEPS", 1)
    findings, tables = run(records, 2)
    assert not findings.converged
    assert findings.sample["not_converged"] == len(tables["products"]) == 12
    assert findings.estimates["mean_firm_share"].value == tables["products"]["firm_share"].mean()
    assert warned(findings, "did not converge for 12 of 12 products")
    assert warned(findings, "of 24 resampled products")


def test_a_product_without_variance_keeps_its_row(records):
    flat = records.assign(value=records["value"].mask(records["product"] == "280003", 100.0))
    findings, tables = run(flat, 2)
    table = tables["products"].set_index("product")
    assert table.index[~table["converged"]].tolist() == ["280003"]
    assert math.isnan(table["firm_share"]["280003"])
    assert findings.converged
    assert warned(findings, "1 that have none")
    assert "median of 11 products" in findings.summary


def test_a_true_share_of_zero_is_inside_the_intervals():
    findings, tables = run(simulate(products=60, share=0).records, 10)
    at_zero = tables["products"].query("firm_share == 0")
    assert len(at_zero) > 20
    assert at_zero["se"].isna().sum() == len(at_zero) > 0
    assert (at_zero["upper"] > 0.01).all()
    for estimate in potential_shares(findings):
        assert estimate.lower == 0 < estimate.upper


def test_the_interval_stretches_against_the_resamples_bias():
    table = pd.DataFrame({"firm_share": [0.5] * 9, "lower": 0.3, "upper": 0.7})
    estimate = intervals.summarise("mean_firm_share", table, np.array([0.44, 0.45, 0.46]), 0.95)
    assert (estimate.lower, estimate.upper) == pytest.approx(
        (0.5 - 0.0196, 0.5 + 2.4142 * 0.05 + 0.0196), abs=1e-5
    )


def test_the_stretch_is_the_ratio_of_true_to_resampled_bias_at_a_boundary():
    noise, resampling_noise = np.random.default_rng(0).standard_normal((2, 10**6))
    estimate, draw = np.maximum(noise, 0).mean(), np.maximum(noise + resampling_noise, 0).mean()
    assert estimate / (draw - estimate) == pytest.approx(intervals.BIAS_MULTIPLE, rel=0.02)


def test_a_resample_that_empties_a_product_is_counted(records):
    sample = select(Panel.in_memory(records), Options(), 2003)
    fitted = products.fit_sample(sample, Options(), Engine(), "fits").result()
    rarely_drawn = bootstrap.resampling(fitted)._replace(
        members=[np.zeros(n, int) for n in fitted.table["firms"]]
    )
    draws = [bootstrap.refit_resampled(rarely_drawn, 0, np.random.default_rng(seed)) for seed in range(12)]
    assert {draw["trouble"][1] for draw in draws} == {0, 12}
    assert [draw["mean_firm_share"] for draw in draws] == pytest.approx(
        [fitted.table["firm_share"].mean()] * 12, abs=1e-5
    )


def test_two_years_are_compared_with_the_earlier_as_regressor(records):
    _, tables = run(records, compare_year=2002)
    later, earlier = tables["products"]["firm_share"], run(records, year=2002)[1]["products"]["firm_share"]
    slopes = tables["years_regressions"].query("estimator == 'Tobit'")["slope"].tolist()
    assert slopes == pytest.approx([linregress(earlier, later).slope, earlier @ later / (earlier @ earlier)])


@pytest.mark.parametrize("variant", ["established", "core"])
def test_a_variant_is_compared_with_all_flows(variant):
    records = simulate(products=4, years=2, firms=200).records
    both = run(records, variant=variant)[1][f"{variant}_products"]
    assert both["firm_share_other"].tolist() == run(records)[1]["products"]["firm_share"].tolist()
    assert ((both["firm_share"] - both["firm_share_other"]).abs() > 0).sum() == len(both) > 0


def test_shares_are_set_against_traits_of_products_and_of_their_firms(tmp_path):
    simulation = simulate(products=16, share="0.2,0.7", firms=100)
    traits = simulation.side_tables["product_traits"]
    traits = traits.assign(sigma=np.arange(16) % 2 * 3 + np.arange(16) / 8, kind=["low", "high"] * 8)
    traits.to_csv(tmp_path / "traits.csv", index=False)
    firms = simulation.records[["firm", "year"]].drop_duplicates()
    firms["domestic_sales"] = np.random.default_rng(0).lognormal(12, 1, len(firms))
    findings, tables = run(simulation.records, attributes=firms, product_traits=str(tmp_path / "traits.csv"))
    shares, slopes = tables["products"]["firm_share"], tables["traits"].set_index("trait")["slope"]
    assert slopes["sigma"] == pytest.approx(linregress(traits["sigma"], shares).slope)
    kept = simulation.records.groupby(["product", "destination"]).filter(lambda cell: len(cell) >= 5)
    means = (
        kept[["product", "firm"]].drop_duplicates().merge(firms).groupby("product")["domestic_sales"].mean()
    )
    assert slopes["mean of domestic_sales"] == pytest.approx(linregress(means, shares).slope, rel=1e-6, abs=0)
    assert tables["classes"]["median"].tolist() == [shares[1::2].median(), shares[::2].median()]
    assert tables["recovery"]["median"].tolist() == pytest.approx([0.2, 0.7], abs=0.1)
    assert "domestic_sales" in {exhibit.name for exhibit in findings.exhibits}


def test_sales_in_two_destinations_are_regressed_on_each_other(records):
    lines = run(records, pair="BRA,BGD")[1]["pair_products"].set_index(["product", "scale"])
    wide = records.query("product == '280000' and year == 2003").pivot(
        index="firm", columns="destination", values="value"
    )
    relative = (wide / wide.mean())[["BRA", "BGD"]].dropna()
    for scale, values in (("levels", relative), ("logs", np.log(relative))):
        expected = linregress(values["BRA"], values["BGD"])
        ours = lines.loc[("280000", scale), ["slope", "slope_se", "correlation"]].tolist()
        assert ours == pytest.approx([expected.slope, expected.stderr, expected.rvalue])
    with pytest.raises(InputError, match="Unknown destination in pair 'SWE'"):
        run(records, pair="BGD,SWE")


def test_the_pair_may_be_named_as_the_records_had_it_before_ingest(records):
    by_code, by_name = (run(records, pair=pair)[1]["pair_products"] for pair in ("BRA,BGD", "BR,Bangladesh"))
    pd.testing.assert_frame_equal(by_code, by_name)
    with pytest.raises(InputError, match="BRA twice"):
        run(records, pair="BR,BRA")


def test_figures_from_part_of_the_sample_carry_that_parts_firms(tmp_path):
    """Three firms have three products of their own, which alone have traits, 2002, and the pair's markets."""
    rng = np.random.default_rng(0)
    keys = [list("ABC"), ["900001", "900002", "900003"], ["X", "Y", "Z"], [2002, 2003]]
    few = pd.MultiIndex.from_product(keys, names=["firm", "product", "destination", "year"]).to_frame(False)
    few["value"] = rng.lognormal(8, 0.5, len(few)) * few["firm"].map({"A": 1, "B": 3, "C": 9})
    path = tmp_path / "traits.csv"
    path.write_text("product,sigma\n900001,1\n900002,2\n900003,4\n", encoding="utf-8")
    findings, tables = run(
        pd.concat([simulate(products=2).records, few]),
        attributes=pd.DataFrame({"firm": ["A", "B"], "year": 2003, "domestic_sales": [1e5, 7e6]}),
        **{"min_firms": 3, "min_observations": 9, "compare_year": 2002, "pair": "X,Y"},
        product_traits=str(path),
    )
    assert findings.support.firms > 40
    exhibits = {exhibit.name: exhibit for exhibit in findings.exhibits}
    for name in ("pair_summary", "years_summary", "years_regressions", "traits"):
        assert (exhibits[name].basis, tables[name]["distinct_firms"][0]) == ("rows", 3)
    curve = exhibits["domestic_sales"].plots[0].series[1]
    assert (curve.basis, set(curve.frame["distinct_firms"])) == ("rows", {2})


def test_the_papers_design_censors_about_half_the_pairs():
    assert 0.4 < len(simulate(design="paper", products=3).records) / 30_000 < 0.6


def test_a_stored_panel_in_many_partitions_gives_the_same_tables(records, tmp_path):
    options = Options(variant="established")
    panels = [
        ingest(
            [records],
            tmp_path / str(rows),
            {},
            RecordOptions(),
            Cluster(ClusterSettings()),
            Sizes(bucket_rows=rows),
        )
        for rows in (400, 10**6)
    ]
    assert len(panels[0].partitions("product")) > len(panels[1].partitions("product"))
    many, one = (MODEL.estimate(panel, options, Engine(replications=2)) for panel in panels)
    assert (many.estimates, many.left_out) == (one.estimates, one.left_out)
    for first, second in zip(many.exhibits, one.exhibits, strict=True):
        if isinstance(first, Table):
            pd.testing.assert_frame_equal(first.frame, second.frame, check_exact=True)


def test_home_is_said_to_have_no_effect(records):
    assert warned(run(records, exhibits=False, home="DNK")[0], "The option home has no effect")
    assert not warned(run(records, exhibits=False)[0], "no effect")
