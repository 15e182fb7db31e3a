import shlex

import pandas as pd

from tradeflow.cli.printing import print_table, say
from tradeflow.results.exhibits import Table

COMMAND = shlex.join(
    ["tradeflow", "estimate", "per-unit", *(f"my  exports/{year}.csv" for year in range(2010, 2020))]
)


def test_a_wide_table_fits_80_columns_and_loses_no_number(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    numbers = {f"a_long_heading_{place}": [1_000_001 + place, 2_000_001 + place] for place in range(9)}
    frame = pd.DataFrame(
        {"estimate": ["gamma", "theta"], "meaning": "shape " * 9, **numbers, "step": "word " * 40}
    )
    print_table(Table("t", "Title " * 20, frame, basis="model", labels={"meaning": ""}))
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= 80 and shown.count("word") == 80
    for name, column in zip(frame["estimate"], zip(*numbers.values(), strict=True), strict=True):
        rows = " ".join(line for line in shown.splitlines() if line.startswith(name))
        assert rows.replace(name, "").split() == [f"{number:,}" for number in column]


def test_a_long_command_can_still_be_pasted(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    say(f"  {COMMAND}")
    shown = capsys.readouterr().out
    assert max(map(len, shown.splitlines())) <= 80
    assert shlex.split(shown.replace("\\\n", "")) == shlex.split(COMMAND)


def test_a_flag_that_is_never_set_is_no_and_not_zero(capsys):
    print_table(Table("t", "Models", pd.DataFrame({"model": ["a"], "runs": [False]}), basis="model"))
    assert "a no" in " ".join(capsys.readouterr().out.split())
