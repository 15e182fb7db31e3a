"""Results made by hand, with every kind of exhibit."""

import math

import numpy as np
import pandas as pd

from tradeflow.results.exhibits import FIRMS, TOP_TWO, Figure, Plot, Series, Support, Table
from tradeflow.results.findings import Account, Comparison, Estimate, Findings, LeftOut
from tradeflow.results.result import Result

MARKUP = ["<script>alert(1)</script>", "=1+1", r"\input{x} 50% & $a_b$ #1 ~^", "[x] Côte d'Ivoire 中"]


def cells():
    """Cell B has two firms, C a dominant one, and D unknown support. E sits on both limits."""
    return pd.DataFrame(
        {
            "cell": ["A", "C", "B", "D", "E"],
            "sales": [1111.0, 7373.0, 2929.0, 4747.0, 5555.0],
            "sales_se": [11.5, 73.5, 29.5, 47.5, 55.5],
            "flows": [40, 3131, 2, 9, 5],
            "fitted": [True, True, False, True, True],
            "largest": [8181.0, 8282.0, 8383.0, 8484.0, 8585.0],
            FIRMS: [40, 30, 2, math.nan, 5],
            TOP_TWO: [0.2, 0.9, 1.0, math.nan, 0.85],
        }
    )


def every_kind_of_plot():
    x = np.arange(1, 9)
    curve = pd.DataFrame({"x": x, "y": np.sqrt(x), "lower": np.sqrt(x) - 0.2, "upper": np.sqrt(x) + 0.3})
    named = pd.DataFrame({"x": MARKUP, "y": [1.0, 2, 3, 2]})
    ranges = pd.DataFrame(
        {"y": ["a", "b", "c"], "lower": [0, -math.inf, math.nan], "upper": [1, 2, math.nan]}
    )
    draws = pd.DataFrame({"x": np.random.default_rng(0).lognormal(size=200)})

    def series(kind, frame, label=""):
        return Series(kind, frame, basis="model", label=label)

    return [
        Plot([series("band", curve), series("line", curve[["x", "y"]], "fit")], y_lines=[2]),
        Plot([series("points", curve.assign(text="p"))], x_log=True, y_log=True, diagonal=True),
        Plot([series("bars", named, "data"), series("bars", named, "model")], title=MARKUP[2]),
        Plot([series("ranges", ranges)]),
        Plot([series("histogram", draws)], x_log=True),
        Plot([series("points", curve.head(0))], y_log=True),
    ]


def example(support=Support(80, 0.3), gamma=1.25, figures=False, **options):  # noqa: B008
    points = cells().rename(columns={"flows": "x", "sales": "y"})[["x", "y", FIRMS, TOP_TWO]]
    firms = Series("points", pd.DataFrame({"x": [1.0], "y": [6161.0]}), basis="firms")
    exhibits = [
        Table("cells", "Cells", cells(), basis="rows", single_firm=("largest",)),
        Table("labels", MARKUP[0], pd.DataFrame({MARKUP[1]: MARKUP, "n": 1}), basis="model", note=MARKUP[2]),
        Table("sellers", "Firms", pd.DataFrame({"rank": [1], "sales": [6161.0]}), basis="firms"),
        Figure("cells", "Cells", [Plot([Series("points", points, basis="rows"), firms])]),
        *([Figure("kinds", "Every kind", every_kind_of_plot())] if figures else []),
    ]
    findings = Findings(
        summary=f"Gamma is {gamma}.",
        estimates={
            "gamma": Estimate(gamma, 0.125, 1.0, 1.5, label="shape"),
            "cost": Estimate(identified=(2.0, math.inf), lower=1.5, upper=math.inf),
        },
        support=support,
        sample={"cells": 5, "year": 2020},
        left_out=[LeftOut("small cells", 3, 9191.0, Support(3, 0.8))],
        exhibits=exhibits,
        draws=pd.DataFrame({"replication": [0, 1, 2], "gamma": [1.1, 1.2, 1.4]}),
        comparison=Comparison("paper", {"gamma": 1.0}, "The paper differs."),
        warnings=["One label holds 9393 dollars."],
        state={"secret": [9494.0]},
    )
    account = Account(
        model="example",
        task="estimate",
        title="An example",
        options={"level": 0.95, "regions": "/enclave/project/regions.csv"} | options,
        replications={"requested": 3, "completed": 3, "failed": 0},
        provenance={"seed": 0, "fingerprint": "abc", "files": {}, "versions": {"tradeflow": "1"}},
    )
    return Result(findings, account)
