import pandas as pd

import tradeflow
from tests.results.examples import example


def test_runs_are_columns_with_errors_under_estimates_and_the_options_that_differ(tmp_path):
    table = tradeflow.compare([example(sigma=4), example(gamma=2.5, sigma=8)], tmp_path)
    assert list(table) == ["row", "(1) example", "(2) example-2"]
    assert table.to_numpy().tolist() == [
        ["gamma", "1.250", "2.500"],
        ["", "(0.125)", "(0.125)"],
        ["cost", "[2.000, ∞]", "[2.000, ∞]"],
        ["", "[1.500, ∞]", "[1.500, ∞]"],
        ["cells", "5", "5"],
        ["year", "2020", "2020"],
        ["sigma", "4", "8"],
        ["replications", "3", "3"],
    ]
    assert list(pd.read_csv(tmp_path / "tables" / "estimates.csv")["value"].dropna()) == [1.25, 2.5]
    assert r"gamma & 1.250 & 2.500 \\" in (tmp_path / "tables" / "comparison.tex").read_text("utf-8")
