"""The whole product, as a user meets it: the demo's reports in a browser, and its tables in LaTeX."""

import io
import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import tradeflow
from tradeflow.models import BUILT_IN

pytestmark = pytest.mark.system
MARKUP = Path(__file__).parent / "records" / "inputs" / "markup.csv"


def command(*words):
    done = subprocess.run(
        [sys.executable, "-m", "tradeflow", *map(str, words)], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """The demo, its release, its runs side by side, and a description of records full of markup."""
    folder = tmp_path_factory.mktemp("product")
    printed = json.loads(command("demo", "--out", folder / "demo", "--json"))
    assert list(printed["runs"]) == list(BUILT_IN)
    command("report", folder / "demo", "--release", folder / "release")
    command("report", folder / "demo", "--out", folder / "comparison")
    command("describe", MARKUP, "--out", folder / "markup")
    return folder


def test_every_model_of_the_demo_lands_near_its_truth(outputs):
    for name, result in tradeflow.load(outputs / "demo").items():
        assert result.account.truth and (result.verdict, result.warnings) == ("supported", []), name
        for key, truth in result.account.truth.items():
            row = result.estimates.loc[key]
            if result.findings.estimates[key].identified:
                assert row["lower"] <= np.max(truth) and row["upper"] >= np.min(truth), (name, key)
            elif pd.isna(row["se"]):  # Assumed, and not estimated.
                assert row["value"] == pytest.approx(truth, rel=1e-6), (name, key)
            else:
                assert abs(row["value"] - truth) < 4 * row["se"], (name, key)


def contents(name, data):
    """Every text in a file, with archives and Parquet opened."""
    if name.endswith((".zip", ".xlsx")):
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return " ".join(contents(member, archive.read(member)) for member in archive.namelist())
    if name.endswith(".parquet"):
        return pd.read_parquet(io.BytesIO(data)).select_dtypes(exclude="number").to_csv()
    if name.endswith(".xml"):  # A cell's address, such as F10, is no firm.
        return re.sub(r"<[^>]*>", " ", data.decode())
    return "" if name.endswith((".png", ".pdf")) else re.sub(r"base64,[^\"]+", "", data.decode())


def test_no_firm_is_named_in_a_run_folder_or_a_release(outputs):
    simulated = list((outputs / "demo.data").rglob("records.csv"))
    firms = {firm for path in simulated for firm in pd.read_csv(path, dtype=str)["firm"]}
    assert len(simulated) == len(BUILT_IN)
    for path in [*(outputs / "demo").rglob("*"), *(outputs / "release").rglob("*")]:
        if path.is_file():
            assert not firms & set(re.findall(r"[\w-]+", contents(path.name, path.read_bytes()))), path


def test_every_table_compiles_and_fits_the_page(outputs, tmp_path):
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    tables = sorted(outputs.rglob("*.tex"))
    assert len(tables) > 50
    body = "\n".join(rf"\input{{{table.as_posix()}}}\clearpage" for table in tables)
    preamble = (
        r"\documentclass{article}\usepackage[margin=1in]{geometry}\usepackage{booktabs,graphicx,longtable}"
    )
    (tmp_path / "all.tex").write_text(
        rf"{preamble}\begin{{document}}{body}\end{{document}}", encoding="utf-8"
    )
    done = subprocess.run(
        ["pdflatex", "-no-shell-escape", "-halt-on-error", "-interaction=nonstopmode", "all.tex"],
        cwd=tmp_path,
        capture_output=True,
        errors="replace",
    )
    assert done.returncode == 0, done.stdout[-2000:]
    assert not re.findall(r"Overfull \\hbox \(\d\d+\.\d+pt[^\n]*|Float too large[^\n]*", done.stdout)


def test_pages_ask_for_nothing_run_nothing_and_fit_a_phone(outputs, browser):
    pages = sorted(outputs.rglob("*.html"))
    assert len(pages) == 2 * len(BUILT_IN) + 5
    for path in pages:
        page, requested = browser.new_page(viewport={"width": 380, "height": 800}), []
        page.on("request", lambda request, seen=requested: seen.append(request.url))
        page.goto(path.as_uri())
        assert [url for url in requested if not url.startswith("data:")] == [path.as_uri()]
        assert page.locator("script, img:not([src^='data:image/png'])").count() == 0, path
        assert page.evaluate("document.documentElement.scrollWidth") <= 380, path
        page.close()


def test_markup_in_the_records_stays_text(outputs):
    labels = set(pd.read_csv(MARKUP)["destination"])
    cells = [
        cell
        for sheet in openpyxl.load_workbook(outputs / "markup" / "tables.xlsx")
        for row in sheet
        for cell in row
    ]
    assert labels <= {cell.value for cell in cells}
    assert not [cell for cell in cells if cell.data_type == "f"]
