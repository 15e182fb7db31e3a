"""The paper's tables beside ours. Every parameter is Table 2's as printed."""

from typing import Any

import numpy as np
import pandas as pd

from tradeflow.models.export_dynamics.report.text import MOMENTS, change_labels
from tradeflow.models.export_dynamics.theory import accounting, equations, paper
from tradeflow.models.export_dynamics.theory.measures import changes, moments
from tradeflow.models.export_dynamics.theory.parameters import FIXED_COST, SUNK_COST, Experiment, changes_in
from tradeflow.models.export_dynamics.theory.steady_state import before_and_after, steady_state
from tradeflow.results.exhibits import Table

SECTION = "The paper's tables"
MOMENT_TOLERANCES = {
    "five_year_exit": 0.002,
    "startup_share": 0.001,
    "shutdown_share": 0.001,
    "stopper_rate": 0.005,
    "intensity_before": 0.002,  # Table 3 prints 0.100 where the text and Table 1 have 0.099.
}
SECTOR_ROWS = ("plant_share", "employment_share", "plant_size")
NOT_REPRODUCED = {
    *(("fixed-cost", f"{row}_large") for row in ("trade", "participation", "premium")),
    *((experiment, "plant_size") for experiment in ("K", "K+A+sigma", "fixed-cost")),
    *(("corporate-tax", row) for row in SECTOR_ROWS),
}
TABLE_4_NOTE = (
    "100 times log changes; * percentage points. Parameters are Table 2's as printed, but the truncation of "
    "the export-cost shock was inferred from these tables, and mean employment is assumed. Tolerances: 1.0 "
    "for the margins of trade; 1.5 for the starred rows, which are reproduced no better than that; in the "
    "first three rows, 0.3 up to KnoNT and 2.0 after it. Whole grid nodes in the paper's size classes may "
    "explain the starred rows and the fixed-cost model's large plants. We do not know why workers per plant "
    "differ under K. The paper does not print the tax model's parameters."
)


def tolerance(experiment: str, row: str) -> float:
    """How near a cell must be. These bounds describe the agreement; they were not set in advance."""
    if row in SECTOR_ROWS:
        return 0.3 if experiment in ("benchmark", "A", "KnoNT") else 2.0
    return 1.5 if row.startswith("jobs") else 1.0


def table_4_cells() -> pd.DataFrame:
    """A row for each of the 105 cells."""
    cells = []
    for column, experiment in enumerate(paper.EXPERIMENTS, start=1):
        made = changes_in(experiment.split("+"))
        p = FIXED_COST if "no-sunk-cost" in made else SUNK_COST
        ours = changes(*before_and_after(p, Experiment(changes=made)))
        for row, printed in paper.TABLE_4.items():
            gap, allowed = ours[row] - printed[column], tolerance(experiment, row)
            verdict = "within" if abs(gap) <= allowed else "outside"
            known = ", not reproduced" if (experiment, row) in NOT_REPRODUCED else ""
            cells.append((experiment, row, ours[row], printed[column], gap, allowed, verdict + known))
    return pd.DataFrame(
        cells, columns=["experiment", "row", "ours", "paper", "difference", "tolerance", "verdict"]
    )


def _table_3() -> Table:
    found = [moments(steady_state(p)) for p in (SUNK_COST, FIXED_COST)]
    rows = []
    for name, (target, *printed) in paper.TABLE_3.items():
        ours = [float(model[name]) for model in found]
        pairs = zip(("sunk cost", "fixed cost"), ours, printed, strict=True)
        missed = [model for model, x, y in pairs if abs(x - y) > MOMENT_TOLERANCES[name]]
        verdict = f"not reproduced: {', '.join(missed)}" if missed else f"within {MOMENT_TOLERANCES[name]}"
        rows.append((MOMENTS[name], target, ours[0], printed[0], ours[1], printed[1], verdict))
    for label, (target, sunk, fixed) in zip(
        ("plants", "participation"), paper.SQUARED_RESIDUALS.values(), strict=True
    ):
        rows.append(
            (
                f"Squared residuals, {label} (%)",
                target,
                np.nan,
                sunk,
                np.nan,
                fixed,
                "not reproduced: no data",
            )
        )
    columns = ["moment", "target", "sunk_ours", "sunk_paper", "fixed_ours", "fixed_paper", "verdict"]
    return Table(
        "table_3",
        "Table 3: target moments",
        pd.DataFrame(rows, columns=columns),
        basis="model",
        section=SECTION,
        note="The fixed-cost stopper rate is not a target, and no definition that is known to us gives the "
        "paper's figure. The paper does not print the distributions behind its squared residuals.",
        labels={name: name.replace("_", " cost, ").capitalize() for name in columns[2:6]},
        formats={name: ".4f" if name.endswith("ours") else ".3f" for name in columns[1:6]},
        headline=True,
    )


def _table_4(cells: pd.DataFrame) -> Table:
    marks = cells["verdict"].map(lambda verdict: "†" * ("not" in verdict) + "!" * ("outside" in verdict))
    text = cells["ours"].map("{:.1f}".format) + " / " + cells["paper"].map("{:.1f}".format) + marks
    labels = change_labels(SUNK_COST)
    frame = pd.DataFrame(
        {"row": [labels[row] for row in paper.TABLE_4], "data": [row[0] for row in paper.TABLE_4.values()]}
        | {name: text[cells["experiment"] == name].to_numpy() for name in paper.EXPERIMENTS}
    )
    return Table(
        "table_4",
        "Table 4: changes from 1987 to 2007, ours / the paper's († not reproduced, ! outside tolerance)",
        frame,
        basis="model",
        section=SECTION,
        note=TABLE_4_NOTE,
        labels={"row": ""} | {name: name for name in paper.EXPERIMENTS},
        formats={"data": ".1f"},
        headline=True,
    )


def _section_2() -> list[Table]:
    printed = pd.DataFrame(
        [(*key, *row) for key, row in paper.TABLE_1.items()],
        columns=["plants", "year", *paper.TABLE_1_COLUMNS],
    )
    first, last, growth = (printed.iloc[row] for row in range(3))
    ratio, theta = growth["export_ratio"], SUNK_COST.theta
    customs = np.array([first["customs"], last["customs"]])
    adjusted = accounting.without_wholesale_margin(customs, np.array(paper.WHOLESALE_MARGINS))
    rows = [
        (
            "Intensity + participation + premium",
            growth[["intensity", "participation", "premium"]].sum(),
            67.7,
        ),
        (
            "Change in iceberg costs, if all export",
            accounting.iceberg_change(ratio, paper.FOREIGN_GROWTH, theta),
            -16.0,
        ),
        (
            "Elasticity, if only tariffs fell",
            accounting.implied_elasticity(ratio, paper.FOREIGN_GROWTH, paper.TARIFF_CHANGE),
            14.0,
        ),
        (
            "Iceberg cost in 1987, percent (eq. 55)",
            100 * equations.iceberg_of(first["intensity"] / 100, theta),
            73.8,
        ),
        (
            "Iceberg cost in 2007, percent (eq. 55)",
            100 * equations.iceberg_of(last["intensity"] / 100, theta),
            52.9,
        ),
        ("Customs growth, less wholesale margins", 100 * np.log(adjusted[1] / adjusted[0]), 71.3),
    ]
    shared: dict[str, Any] = {"basis": "model", "section": SECTION}
    return [
        Table(
            "table_1",
            "Table 1, as printed: U.S. manufacturing, in percent",
            printed,
            keys=2,
            labels={"export_ratio": "Exports over domestic sales"},
            formats=dict.fromkeys(paper.TABLE_1_COLUMNS, ".1f"),
            **shared,
        ),
        Table(
            "section_2",
            "Section 2's arithmetic, from Table 1's rounded figures",
            pd.DataFrame(rows, columns=["quantity", "ours", "paper"]),
            formats={"ours": ".1f", "paper": ".1f"},
            **shared,
        ),
    ]


def paper_tables() -> tuple[list[Table], str]:
    """The tables, and a sentence on how near they come."""
    cells = table_4_cells()
    every_cell = Table(
        "table_4_cells",
        "Table 4, cell by cell",
        cells,
        basis="model",
        section="Table 4 in full",
        keys=2,
        formats={"ours": ".2f", "paper": ".1f", "difference": "+.2f", "tolerance": ".1f"},
    )
    outside = cells["verdict"].str.startswith("outside")
    others = (cells["verdict"] == "within, not reproduced").sum()
    verdict = (
        f"Of the {len(cells)} cells of the paper's Table 4, {(~outside).sum()} are within their tolerances "
        f"({others} of them only loosely) and {outside.sum()} are not. That rests on two inputs which the "
        "paper does not print; one was inferred from its tables."
    )
    return [_table_3(), _table_4(cells), *_section_2(), every_cell], verdict
