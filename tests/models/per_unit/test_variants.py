"""The robustness checks, each against the baseline estimator on records cut by hand; and their files."""

import numpy as np
import pandas as pd
import pytest

from tests.models.per_unit.running import estimate, table, values
from tradeflow.errors import InputError
from tradeflow.models.per_unit.options import Design
from tradeflow.models.per_unit.sample.rules import not_by_weight
from tradeflow.models.per_unit.sample.side_tables import homogeneous_share, product_elasticities
from tradeflow.models.per_unit.simulate import simulate

SMALL_CELLS = {"min_firms": 11, "moments": 4}


@pytest.fixture(scope="module")
def world():
    design = Design(products=15, destinations=6, cells=55, small_cells=25, years=2, side_tables=True)
    return simulate(design, np.random.default_rng(0))


def same_firms(records):
    there = records[records["destination"].isin(records["destination"].value_counts().index[:3])]
    return there[there.groupby(["product", "firm"])["destination"].transform("size") == 3]


def test_each_variant_is_the_baseline_estimator_on_its_own_records(world, tmp_path, cli):
    sides, records = world.side_tables, world.records.query("year == 2004")
    words = []
    for name in ("rauch", "elasticities", "other_records"):
        sides[name].to_csv(tmp_path / f"{name}.csv", index=False)
        words += ["--set", f"{name}={tmp_path / name}.csv"]
    for setting in ("variant=R1,R2,R3,R4,R5,R6,R7", "method=paper", "starts=4", "null_samples=39"):
        words += ["--set", setting]
    world.records.to_csv(tmp_path / "records.csv", index=False)
    run = ("estimate", "per-unit", tmp_path / "records.csv", "--out", tmp_path / "run", "--replications", 5)
    cli(*run, *words, "--json").json()
    found = pd.read_csv(tmp_path / "run" / "tables" / "variants.csv")
    found.index = found["variant"].str[:2]
    homogeneous = sides["rauch"].query("`class` != 'n'")["product"]
    by_hand = {
        "R1": (same_firms(records), SMALL_CELLS),
        "R2": (records[records["product"].isin(homogeneous)], SMALL_CELLS),
        "R3": (records, SMALL_CELLS),
        "R4": (records.query("unit == 'items'"), {}),
        "R5": (world.records, {"year": 2003}),
        "R6": (sides["other_records"], {}),
    }
    for name, (cut, options) in by_hand.items():
        expected = estimate(
            cut.drop(columns="unit", errors="ignore"), exhibits=False, method="paper", **options
        )
        assert found.loc[name, "cells"] == expected.sample["cells"]
        assert dict(found.loc[name, list(values(expected))]) == pytest.approx(values(expected), abs=1e-5)
    assert (found[["gamma_se", "mean_share_se"]] > 0).all(axis=None) and len(found) == 8


def test_gamma_and_sigma_by_product_are_recovered(tmp_path):
    parts, shares = [], []
    for product, sigma, gamma in (("100000", 4, 1.0), ("200000", 6, 1.5), ("300000", 9, 2.6)):
        design = Design(
            products=1, destinations=3, min_firms=8000, sigma=sigma, gamma=gamma, destination_spread=0
        )
        simulation = simulate(design, np.random.default_rng(sigma))
        parts.append(simulation.records.assign(product=product))
        shares.append(simulation.truth["mean_share"])
    (tmp_path / "sigma.csv").write_text("product,sigma\n10,4\n20,6\n30,9\n", encoding="utf-8")
    findings = estimate(pd.concat(parts), variant="R7", elasticities=tmp_path / "sigma.csv")
    row = table(findings, "variants").iloc[1]
    assert list(table(findings, "gamma_by_product")["gamma"]) == pytest.approx([1.0, 1.5, 2.6], rel=0.08)
    assert row["gamma"] == pytest.approx(1.7, rel=0.08)
    assert row["mean_share"] == pytest.approx(np.mean(shares), abs=0.01)


def test_a_variant_without_its_input_is_left_out_with_the_remedy(small_panel):
    findings = estimate(small_panel, variant="R2,R4,R5,R6,R7")
    remedies = ("--set rauch=", "--map unit=", "second year", "--set other_records=", "--set elasticities=")
    assert all(remedy in line for remedy, line in zip(remedies, findings.omitted[:5], strict=True))
    assert set(findings.omitted[:5]) <= set(findings.warnings)


def test_another_year_that_is_not_there_is_an_error(small_panel):
    with pytest.raises(InputError, match="other_year=1999"):
        estimate(small_panel, variant="R5", other_year=1999)


def test_units_of_weight_are_told_from_counts():
    units = pd.Series(
        ["kg", "KG", "Kilos", "t", "TON", "g", "weight", "", "U", "items", "m2", "2U", "L", "thousands"]
    )
    assert list(units[not_by_weight(units)]) == ["U", "items", "m2", "2U", "L", "thousands"]


def test_a_product_takes_its_longest_prefix_or_the_mean_of_its_parts(tmp_path):
    path = tmp_path / "sigma.csv"
    path.write_text("product,sigma\n09,2\n90111,3\n610910,4\n610990,6\n", encoding="utf-8")
    found = product_elasticities(["090111", "090112", "6109", "870000"], path, None)
    assert found == pytest.approx([3, 2, 5, np.nan], nan_ok=True)
    path.write_text("product,sigma\n0901110010,2\n0901210020,5\n", encoding="utf-8")
    assert product_elasticities(["090190"], path, None) == [3.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("product,sigma\n09,0.5\n", "above 1"),
        ("product,sigma\n09,high\n", "'high'"),
        ("code,value\n09,3\n", "needs the columns"),
    ],
)
def test_bad_elasticities_are_named(tmp_path, content, message):
    (tmp_path / "sigma.csv").write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        product_elasticities(["090111"], tmp_path / "sigma.csv", None)


def test_the_published_files_work_as_they_are(real_data):
    folder = real_data / "products"
    rauch = [
        folder / "rauch_classification_rev2.xlsx",
        folder / "HS2017toSITC2ConversionAndCorrelationTables.xlsx",
    ]
    coffee, copper, shirts = "090111", "740311", "610910"
    assert list(homogeneous_share([coffee, copper, shirts], rauch)) == [1, 1, 0]
    with pytest.raises(InputError, match="both his file and a conversion table"):
        homogeneous_share([coffee], rauch[:1])
    path = folder / "Sigmas73countries_9403_HS3digit.dta"
    spices = pd.read_stata(path).query("hs_3digit == 90").set_index("cname")["sigma"]
    assert product_elasticities([coffee], path, None) == pytest.approx([spices.median()])
    assert product_elasticities([coffee], path, "NZL") == pytest.approx([spices["NewZealand"]])
