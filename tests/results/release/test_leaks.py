"""Five small files whose releases gave firms away when each figure was tested alone."""

import re
from pathlib import Path

import pandas as pd
import pytest

import tradeflow
from tests.results.release.runs import run
from tests.results.release.test_release import all_text

INPUTS = Path(__file__).parent / "inputs"


def records_of(name):
    return pd.read_csv(INPUTS / f"{name}.csv", dtype={"product": str})


@pytest.fixture
def release(tmp_path):
    def tables(model, name, **options):
        withheld = tradeflow.release(run(model, records_of(name), **options), tmp_path)
        return {path.stem: pd.read_csv(path) for path in tmp_path.glob("tables/*.csv")}, withheld

    return tables


def test_five_firms_have_a_mean_and_nothing_more(release, tmp_path):
    tables, _ = release("describe", "five")
    sizes = tables["indicators"].set_index("code")["value"]
    assert sizes["A6i"] == 2696
    assert sizes[["A6ii", "A6iii", "A6iv", "A6v", "B1", "B2i", "B2ii", "B2iii"]].isna().all()
    assert not set(map(str, records_of("five")["value"])) & set(re.findall(r"\d+", all_text(tmp_path)))


def test_five_firms_with_many_flows_have_means_and_nothing_more(release):
    tables, _ = release("extended-gravity", "five-gravity", countries=[str(INPUTS / "gdp.csv")], home="COL")
    statistics = tables["summary_statistics"]
    assert statistics[["sd", "p25", "median", "p75"]].isna().all(axis=None)
    mean = statistics.set_index(["variable", "unit"])["mean"]["Exports", "firm"]
    assert mean == pytest.approx(records_of("five-gravity")["value"].sum() / 5, rel=5e-4)


def test_a_lone_entrant_is_not_all_exporters_less_the_incumbents(release):
    tables, withheld = release("describe", "lone-entrant")
    figures = tables["indicators"].query("year == 2020").set_index("code")["value"]
    assert figures["A1"] == 9 and figures["A6i"] == 2213
    assert figures[["A5", "A10i", "A10iii", "C1", "C4"]].isna().all()
    assert tables["firm_sizes"].set_index("code").loc["A10i"].isna()["2020"]
    mean = withheld[withheld["part"].str.contains("A10i,") & (withheld["exhibit"] == "table indicators")]
    assert "value of year 2020, entrants" in set(mean["protects"])


def test_a_lone_destination_is_not_the_total_less_the_other(release):
    tables, withheld = release("describe", "lone-destination")
    assert tables["destinations"][["value", "share"]].isna().all(axis=None)
    assert tables["destinations"].set_index("destination")["exporters"]["USA"] == 8
    assert tables["years"]["value"][0] == pytest.approx(16_465, abs=5)
    protecting = withheld.query("protects == 'value of destination JPN'")
    assert list(protecting["exhibit"]) == ["figure destinations"] * 2 + ["table destinations"]


def test_a_lone_product_is_not_the_full_sample_less_the_restricted(release):
    tables, withheld = release("sales-variance", "lone-product", method="paper", starts=1, checks=False)
    values = tables["sample"].set_index("sample")["value"]
    assert pd.isna(values["full"]) and values["restricted"] > 0
    assert tables["left_out"]["value"].isna().all() and tables["records"]["value"].isna().all()
    assert withheld["protects"].str.contains("left out").any()
