"""tests/format_1/panel is a panel as the first release wrote it. It is never written again."""

import shutil
from pathlib import Path

import pytest

from tests.records.ingesting import flows_of, panel_of
from tradeflow.errors import InputError
from tradeflow.moments.groups import over_groups
from tradeflow.panel.panel import Panel


@pytest.fixture
def panel(tmp_path):
    return Panel(shutil.copytree(Path(__file__).parents[1] / "format_1" / "panel", tmp_path / "panel"))


def _values(flows):
    return flows.value.tolist()


def test_a_first_release_panel_opens(panel, tmp_path):
    assert flows_of(panel).to_numpy().tolist() == [
        ["B", "010121", "NAM", 2019, 1.5, 2, "u", 800],
        ["A", "090111", "DEU", 2020, 7, 30, "weight", 30],
    ]
    assert panel.attributes()[["firm", "employment"]].to_numpy().tolist() == [[0, 5], [2, 9]]
    assert [value for part in over_groups(panel, _values, by="firm") for value in part] == [7, 1.5]
    assert panel_of(tmp_path, panel, years=[2020]).summary.value_used == 7


def test_a_reader_that_cannot_see_the_panel_says_so(panel):
    panel.products()
    panel.path.rename(panel.path.with_name("elsewhere"))
    with pytest.raises(InputError, match="disk that every worker shares"):
        over_groups(panel, _values, by="product")
