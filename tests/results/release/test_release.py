import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tradeflow
from tests.results.examples import example
from tests.results.release.runs import random_records, run
from tradeflow.results.exhibits import Figure, Support, Table
from tradeflow.results.release.disclosure import clear
from tradeflow.results.release.options import DisclosureOptions
from tradeflow.results.result import Result

SECRETS = ["7373", "3131", "2929", "4747", "8181", "6161", "9191", "9393", "9494", "enclave/project"]


def all_text(folder):
    """Every readable file of a release, without the pictures and with no commas in numbers."""
    texts = [
        path.read_text("utf-8") for path in folder.rglob("*") if path.suffix in (".csv", ".tex", ".html")
    ]
    for path in folder.rglob("*.xlsx"):
        with zipfile.ZipFile(path) as book:
            texts += [book.read(name).decode() for name in book.namelist() if "worksheets/" in name]
    return "\n".join(line for text in texts for line in text.split("\n") if "base64" not in line).replace(
        ",", ""
    )


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    return folder, tradeflow.release(example(), folder)


def test_no_withheld_number_is_anywhere_in_a_release(released):
    text = all_text(released[0])
    assert [secret for secret in SECRETS if secret in text] == []
    assert all(public in text for public in ("1111", "5555", "Gamma is 1.25", "regions.csv"))


def test_a_release_holds_only_tables_figures_the_report_and_the_list(released):
    names = {path.name for path in released[0].iterdir()}
    assert names == {"tables", "figures", "tables.xlsx", "report.html", "withheld.csv", "audit.html"}


def test_the_checker_learns_what_was_withheld_and_why(released):
    listed = pd.read_csv(released[0] / "withheld.csv").query("exhibit == 'table cells'")
    assert dict(zip(listed["part"], listed["reason"], strict=True)) == {
        "column largest": "may be a single firm's value",
        "cell B": "fewer than 5 firms",
        "cell C": "two firms hold over 85%",
        "cell D": "the firms behind it are not known",
    }


def test_a_withheld_row_loses_its_place_in_the_ranking(released):
    assert list(pd.read_csv(released[0] / "tables" / "cells.csv")["cell"]) == ["A", "E", "B", "C", "D"]


def test_a_figure_keeps_only_the_points_that_pass():
    cleared = clear(example(), DisclosureOptions())
    (figure,) = (e for e in cleared.exhibits if isinstance(e, Figure) and e.name == "cells")
    assert [list(series.frame["y"]) for series in figure.plots[0].series] == [[1111.0, 5555.0]]


def test_the_limits_are_options():
    cleared = clear(example(), DisclosureOptions(min_firms=2, max_share=1))
    (cells,) = (e.frame for e in cleared.exhibits if e.name == "cells" and not isinstance(e, Figure))
    assert list(cells.loc[cells["withheld"] != "", "cell"]) == ["D"]


def test_estimates_on_a_dominated_sample_are_withheld_on_every_page(tmp_path):
    tradeflow.release([example(Support(80, 0.95), gamma=1.717), example(gamma=1.313)], tmp_path)
    text = all_text(tmp_path)
    assert "1.717" not in text
    assert "1.313" in (tmp_path / "index.html").read_text("utf-8")


def test_a_release_replaces_an_earlier_one_but_never_other_files(tmp_path):
    (tmp_path / "tables").mkdir()
    (tmp_path / "tables" / "old.csv").touch()
    (tmp_path / "withheld.csv").touch()
    tradeflow.release(example(), tmp_path)
    assert not (tmp_path / "tables" / "old.csv").exists()
    (tmp_path / "paper.tex").touch()
    with pytest.raises(tradeflow.InputError, match="holds other files"):
        tradeflow.release(example(), tmp_path)
    assert (tmp_path / "paper.tex").exists()


def test_a_planted_pair_and_a_planted_giant_are_withheld_from_real_records(tmp_path, client):
    rows = [(f"CROWD{firm}", code, "USA", 1000 + firm) for firm in range(40) for code in ("010121", "020230")]
    rows += [("PAIRED1", "030211", "FRA", 41_414), ("PAIRED2", "030211", "FRA", 1_010)]
    rows += [
        ("GIANT", "040110", "DEU", 73_737),
        *((f"CROWD{firm}", "040110", "DEU", 101) for firm in range(9)),
    ]
    records = pd.DataFrame(rows, columns=["firm", "product", "destination", "value"]).assign(year=2020)
    described = tradeflow.describe(records, out=tmp_path / "enclave" / "run")
    assert {42_424, 74_646} <= set(described.tables["products"]["value"])
    withheld = tradeflow.release(described, tmp_path / "release").query("exhibit == 'table products'")
    assert list(withheld["reason"])[1:] == ["fewer than 5 firms", "two firms hold over 85%"]
    # The two would hide each other, but the giant and the larger of the pair hold 98% of their sum.
    assert withheld["protects"].iloc[0] == "value of product 03 and product 04 together"
    text = all_text(tmp_path / "release")
    secrets = ("42424", "74646", "41414", "73737", "CROWD", "PAIRED", "GIANT", str(tmp_path / "enclave"))
    assert [secret for secret in secrets if secret in text] == []
    assert "40780" in text


def test_figures_are_rounded_and_counts_are_not():
    values = np.random.default_rng(0).lognormal(10, 1, 12_345)
    records = pd.DataFrame({"firm": range(len(values)), "value": values, "destination": "USA", "year": 2020})
    cleared = clear(run("describe", records.astype({"firm": str})), DisclosureOptions(significant_digits=3))
    figures = next(e.frame for e in cleared.exhibits if e.name == "indicators").set_index("code")["value"]
    assert figures["A1"] == cleared.result.sample["firms"] == 12_345
    assert figures["A6i"] == round(values.mean(), -2)
    estimates = clear(example(gamma=1.23456), DisclosureOptions(significant_digits=3)).result.estimates
    assert estimates.loc["gamma", "value"] == 1.23


@pytest.mark.parametrize(("min_firms", "window"), [(5, slice(15, 20)), (10, slice(12, 23)), (13, None)])
def test_a_median_is_the_mean_of_min_firms_neighbours_with_as_many_beyond(min_firms, window):
    values = np.sort(np.random.default_rng(0).lognormal(10, 1, 35))
    records = pd.DataFrame(
        {"firm": list(map(str, range(35))), "value": values, "destination": "USA", "year": 2020}
    )
    result = run("describe", records)
    cleared = clear(result, DisclosureOptions(min_firms=min_firms, significant_digits=8))
    assert result.tables["firm_sizes"].set_index("code")["2020"]["A6ii"] == values[17]
    median = next(e.frame for e in cleared.exhibits if e.name == "firm_sizes").set_index("code")["2020"][
        "A6ii"
    ]
    assert median == pytest.approx(values[window].mean() if window else np.nan, nan_ok=True, rel=1e-7)


def test_a_first_release_run_is_released_with_a_notice(cli, tmp_path):
    folder = shutil.copytree(Path(__file__).parents[2] / "format_1" / "run", tmp_path / "run")
    printed = cli("report", folder, "--release", tmp_path / "out", "--json").json()
    notice = "it was not checked whether a withheld one follows from the others"
    assert notice in printed["warnings"][0]
    assert all(
        notice in (tmp_path / "out" / page).read_text("utf-8") for page in ("report.html", "audit.html")
    )
    assert pd.read_csv(tmp_path / "out" / "tables" / "estimates.csv")["value"].notna().all()


def test_a_first_release_description_loses_its_quartiles():
    result = run("describe", random_records(0, firms=40, years=1))
    tables = [replace(one, relations=()) for one in result.findings.exhibits if isinstance(one, Table)]
    old = Result(replace(result.findings, exhibits=tables, relations=None), result.account)
    frames = {e.name: e.frame for e in clear(old, DisclosureOptions()).exhibits}
    for figures in (
        frames["indicators"].set_index("code")["value"],
        frames["firm_sizes"].set_index("code")["2010"],
    ):
        assert figures[["A6ii", "A6iv", "A6v"]].isna().all() and figures[["A6i", "A6iii"]].notna().all()


def test_a_run_that_declares_no_sums_says_so(released):
    assert "This run declares no sums" in (released[0] / "report.html").read_text("utf-8")
