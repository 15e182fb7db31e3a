"""The model as users meet it: real customs files, mistakes, and counterfactuals."""

import numpy as np
import pandas as pd
import pytest

from tradeflow.models.per_unit.theory.tariffs import compare_tariffs
from tradeflow.results.exhibits import Table
from tradeflow.results.folder import load
from tradeflow.results.release.disclosure import clear
from tradeflow.results.release.options import DisclosureOptions

COLOMBIA = "firm=NIT product=POSAR destination=COD_PAI4 year=FECH value=FOBDOL quantity=PNK"
ROUTES = """origin,destination,wage,labour,iceberg,per_unit,fixed_cost
A,A,1,1,1,0,1
A,B,1,1,1,0.1,1
B,A,1,1,1,0.1,1
B,B,1,1,1,0,1
"""


def flags(flag, settings):
    return [word for setting in settings.split() for word in (flag, setting)]


@pytest.fixture
def records(small, tmp_path):
    small.records.to_csv(tmp_path / "records.csv", index=False)
    return tmp_path / "records.csv"


@pytest.fixture
def counterfactual(cli, tmp_path):
    def run(settings, *source):
        words = ("--out", tmp_path / "what-if", "--overwrite", "--json", *flags("--set", settings))
        return cli("counterfactual", "per-unit", *source, *words)

    return run


@pytest.mark.parametrize(
    ("files", "cells", "gamma", "share"),
    [(["2016-01"], 32, 1.3022, 0.3605), (["2020-04", "2020-05"], 57, 1.1894, 0.3361)],
)
def test_colombia_gives_what_two_independent_programs_gave(
    cli, real_data, tmp_path, files, cells, gamma, share
):
    paths = [real_data / "colombia-customs" / f"{name}.csv" for name in files]
    words = (*flags("--map", COLOMBIA), *flags("--set", "min_firms=21 method=paper null_samples=39"))
    result = cli(
        "estimate", "per-unit", *paths, *words, "--replications", 0, "--out", tmp_path / "run", "--json"
    ).json()
    assert result["sample"]["cells"] == cells
    assert result["verdict"] == "unsupported"
    rivals = [warning for warning in result["warnings"] if "Another local minimum" in warning]
    assert ["gamma 0.23" in rival for rival in rivals] == [True] * (files == ["2016-01"])
    assert result["estimates"]["gamma"]["value"] == pytest.approx(gamma, abs=5e-4)
    assert result["estimates"]["mean_share"]["value"] == pytest.approx(share, abs=5e-4)


@pytest.mark.parametrize(
    ("setting", "remedy"),
    [
        ("min_firms=5000", "Try --set min_firms=21, or coarser products with --set digits=4"),
        ("year=1999", "Try --set year=2004"),
        ("sigmas=6", "Did you mean 'sigma'"),
        ("sigma=1", "greater than 1"),
        ("moments=5", "12 or 4"),
    ],
)
def test_a_mistake_gets_its_remedy_and_leaves_no_folder(cli, records, tmp_path, setting, remedy):
    outcome = cli("estimate", "per-unit", records, "--set", setting, "--out", tmp_path / "run")
    assert outcome.status == 2 and remedy in outcome.stderr
    assert not (tmp_path / "run").exists()


def test_the_table_of_percentiles_equals_numpys(cli, small, records, tmp_path):
    assert cli("moments", "percentiles", records, "--out", tmp_path / "cells.csv").status == 0
    expected = small.records.groupby(["product", "destination"])["quantity"].agg(
        np.percentile, 95, method="hazen"
    )
    assert list(pd.read_csv(tmp_path / "cells.csv")["p95"]) == pytest.approx(list(expected), rel=1e-12)


def test_a_release_gives_neither_the_cost_nor_the_rank_of_a_dominated_cell(cli, small, tmp_path):
    records, run = small.records.assign(value=1.0), tmp_path / "run"
    product = records.groupby("product")["destination"].nunique().idxmax()
    own = records[records["product"] == product]
    cell = own[own["destination"] == own.groupby("destination")["value"].sum().idxmin()]
    records.loc[cell.index, "value"] = [1.0] + [1e-4] * (len(cell) - 1)  # Too small to dominate the product.
    records.to_csv(tmp_path / "records.csv", index=False)
    quick = flags("--set", "bias_samples=0 null_samples=39")
    cli(
        "estimate", "per-unit", tmp_path / "records.csv", "--out", run, "--replications", 0, *quick, "--json"
    ).json()
    exhibits = clear(load(run), DisclosureOptions()).exhibits
    tables = {one.name: one.frame for one in exhibits if isinstance(one, Table)}
    for name, figure in (("cells", "cost"), ("products", "beta")):
        assert list(tables[name][figure].isna()) == list(tables[name]["product"] == product)
    assert tables["extreme_products"].drop(columns="withheld").isna().all(axis=None)
    [histogram] = next(one for one in exhibits if one.name == "costs_by_product").plots[0].series
    assert len(histogram.frame) == records["product"].nunique() - 1


def test_tariffs_are_compared_from_parameters_alone(counterfactual):
    estimates = counterfactual("sigma=6 gamma=7 cost=0.4").json()["estimates"]
    assert estimates["iceberg_equivalent"]["value"] == pytest.approx(1.52903, abs=1e-5)
    assert estimates["revenue_ratio"]["value"] == pytest.approx(1.85927, abs=1e-5)
    assert "make a loss" in counterfactual("sigma=6 gamma=7 cost=0.4 eta=0.7").json()["warnings"][0]


def test_a_run_that_diverges_is_refused_and_each_way_out_works(cli, counterfactual, records, tmp_path):
    run, quick = tmp_path / "run", flags("--set", "bias_samples=0 null_samples=39")
    assert cli("estimate", "per-unit", records, "--out", run, "--replications", 4, *quick).status == 0
    refusal = counterfactual("", run)
    assert refusal.status == 2 and "diverges" in refusal.stderr
    for settings in ("eta=0.9", "scenario=equilibrium domestic_share=0.5 reduction=0.5", "gamma=7"):
        assert settings.split("=")[0] in refusal.stderr
        estimates = counterfactual(settings, run).json()["estimates"]
        assert all(one["lower"] < one["value"] < one["upper"] for one in estimates.values())
    median_cost = pd.read_csv(run / "tables" / "cells.csv")["cost"].median()
    assert estimates["revenue_ratio"]["value"] == pytest.approx(
        compare_tariffs(median_cost, 7, 6)[1], rel=1e-3
    )


def test_a_file_of_routes_gives_what_identical_countries_give(counterfactual, tmp_path):
    (tmp_path / "routes.csv").write_text(ROUTES, encoding="utf-8")
    gain = (1.135135 / 0.999478) / (1.129889 / 1.075151) - 1
    for settings in ("per_unit=0.1", f"routes={tmp_path / 'routes.csv'}", "cost=0.1846378"):
        estimates = counterfactual(f"scenario=equilibrium sigma=6 gamma=7 {settings}").json()["estimates"]
        assert estimates["welfare_gain"]["value"] == pytest.approx(gain, abs=1e-5)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("B,B,1,1,1,0,1\n", "", "0 rows from B to B"),
        ("A,B,1,1,1,", "A,B,1,1,0.5,", "iceberg is 0.5 from A to B"),
        ("A,B,1,", "A,B,2,", "origin A differ"),
    ],
)
def test_bad_routes_are_named(counterfactual, tmp_path, old, new, message):
    (tmp_path / "routes.csv").write_text(ROUTES.replace(old, new), encoding="utf-8")
    outcome = counterfactual(f"scenario=equilibrium sigma=6 gamma=7 routes={tmp_path / 'routes.csv'}")
    assert outcome.status == 2 and message in outcome.stderr


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("sigma=6", "needs gamma and cost"),
        ("sigma=6 gamma=5 cost=0.4", "diverges"),
        ("sigma=6 gamma=5 cost=0.4 scenario=equilibrium", "domestic_share=0.5"),
        ("sigma=6 gamma=7 cost=0.4 markets=3", "no effect without scenario=equilibrium"),
    ],
)
def test_an_impossible_counterfactual_says_why(counterfactual, settings, message):
    outcome = counterfactual(settings)
    assert outcome.status == 2 and message in outcome.stderr
