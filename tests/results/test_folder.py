import io
import json
import re
import zipfile
from pathlib import Path

import jsonschema
import matplotlib.image
import openpyxl
import pandas as pd
import pytest

import tradeflow
from tests.results.examples import MARKUP, example
from tradeflow.results.folder import save
from tradeflow.results.rendering.latex import escape
from tradeflow.results.rendering.printed import number

pytestmark = pytest.mark.filterwarnings("ignore:Glyph")  # The font lacks the example's Chinese.


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("run")
    save(example(figures=True), path)
    return path


def test_a_saved_result_loads_whole(folder):
    original, loaded = example(figures=True), tradeflow.load(folder)
    assert loaded.to_dict() == original.to_dict()
    assert loaded.findings.state == {"secret": [9494.0]}
    pd.testing.assert_frame_equal(loaded.draws, original.draws)
    pd.testing.assert_frame_equal(pd.read_parquet(folder / "draws"), original.draws)
    for name, table in original.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table)


def test_result_json_is_strict_and_follows_its_schema(folder):
    document = json.loads((folder / "result.json").read_text("utf-8"), parse_constant=pytest.fail)
    schema = Path(__file__).parents[2] / "schemas" / "result.json"
    jsonschema.validate(document, json.loads(schema.read_text("utf-8")))
    assert document["estimates"] == {
        "gamma": {"value": 1.25, "se": 0.125, "lower": 1.0, "upper": 1.5},
        "cost": {"set_lower": 2.0, "set_upper": None, "se": None, "lower": 1.5, "upper": None},
    }


def test_the_report_escapes_text_and_links_only_to_its_own_files(folder):
    html = (folder / "report.html").read_text("utf-8")
    assert "<script" not in html
    assert "&lt;script&gt;alert(1)" in html
    links = [
        link for link in re.findall(r'(?:href|src)="([^"]*)"', html) if not link.startswith(("#", "data:"))
    ]
    assert links
    assert all((folder / link).is_file() for link in links)


def test_text_is_never_a_formula(folder):
    sheet = openpyxl.load_workbook(folder / "tables.xlsx")["labels"]
    assert [(cell.value, cell.data_type) for cell in sheet["A"][3:]] == [(text, "s") for text in MARKUP]
    assert not re.search(r"^=", (folder / "tables" / "labels.csv").read_text("utf-8"), re.MULTILINE)


def test_latex_commands_in_text_are_printed_not_run():
    assert escape(r"\input{x} 5% & $_#") == r"\textbackslash{}input\{x\} 5\% \& \$\_\#"


def test_every_kind_of_series_is_drawn(folder):
    pixels = matplotlib.image.imread(io.BytesIO((folder / "figures" / "kinds.png").read_bytes()))
    blue = (pixels[..., 2] - pixels[..., 0] > 0.15).astype(int)
    height, width = blue.shape
    panes = [
        blue[r * height // 2 :, c * width // 3 :][: height // 2, : width // 3]
        for r in (0, 1)
        for c in range(3)
    ]
    assert [pane.sum() > 200 for pane in panes[:5]] == [True] * 5
    assert (folder / "figures" / "kinds.pdf").read_bytes().startswith(b"%PDF")


def test_saving_again_removes_exhibits_that_are_gone(tmp_path):
    save(example(figures=True), tmp_path)
    save(example(), tmp_path)
    assert sorted(path.stem for path in (tmp_path / "figures").glob("*.png")) == ["cells", "draws"]


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    with zipfile.ZipFile(tmp_path / "findings.zip", "w") as archive:
        archive.writestr("index.json", '{"format": 99}')
    (tmp_path / "result.json").write_text("{}", encoding="utf-8")
    with pytest.raises(tradeflow.InputError, match="Upgrade"):
        tradeflow.load(tmp_path)


def test_a_notebook_shows_the_answer_the_estimates_and_the_warnings():
    html = example()._repr_html_()
    assert all(text in html for text in ("Gamma is 1.25.", "0.125", "9393 dollars"))


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.12345, "0.123"), (1234567.8, "1,234,568"), (-1e-16, "0.000"), (2e-5, "2.0e-05"), (float("nan"), "")],
)
def test_numbers_are_printed_to_a_useful_precision(value, text):
    assert number(value) == text
