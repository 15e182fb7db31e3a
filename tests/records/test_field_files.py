"""Small files with the kinds of trouble that public files have, each with its right answer.

In expected.json, `right` is part of what `ingest --json` prints, given `args`. A refusal or a warning with
the words in `or_names` is as good; with `names`, no number is right. A `quiet` file must give no warning. The
files in fresh/ were written without sight of the code. All the firms are invented.
"""

import json
from pathlib import Path

import pytest

from tests.records.ingesting import flows_of
from tradeflow.cli import main
from tradeflow.panel.panel import Panel

INPUTS = Path(__file__).parent / "inputs"
CASES = {
    f"{listed.parent.name}/{name}": case
    for listed in sorted(INPUTS.glob("*/expected.json"))
    for name, case in json.loads(listed.read_text(encoding="utf-8")).items()
}


def holds(told, right):
    if isinstance(right, dict):
        return all(key in told and holds(told[key], own) for key, own in right.items())
    return told == (pytest.approx(right, abs=0.005) if isinstance(right, float) else right)


@pytest.mark.parametrize("name", CASES)
def test_a_file_gives_the_right_panel_or_a_message_that_names_the_cause(name, tmp_path, capsys, monkeypatch):
    case, path = CASES[name], INPUTS / name
    monkeypatch.chdir(path.parent)
    refused = main(["ingest", path.name, "--out", str(tmp_path / "panel"), "--json", *case.get("args", ())])
    printed = capsys.readouterr()
    told = {} if refused else json.loads(printed.out)
    if case.get("quiet"):
        assert not refused and not told["warnings"], printed.err
    if "quantity_total" in case:
        assert flows_of(Panel(tmp_path / "panel"))["quantity"].sum() == case["quantity_total"]
    if "right" in case and holds(told, case["right"]):
        return
    message = printed.err if refused else "\n".join(told["warnings"])
    words = case.get("names") or case.get("or_names")
    assert words and all(word.lower() in message.lower() for word in words), message or told
