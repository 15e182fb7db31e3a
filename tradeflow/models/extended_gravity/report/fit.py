"""The tables of the moments and of the first stage: the paper's Tables 5 and A.1."""

import numpy as np
import pandas as pd

from tradeflow.models.extended_gravity.fit.bounds import decisive_moments
from tradeflow.models.extended_gravity.fit.first_stage import Errors, FirstStage
from tradeflow.models.extended_gravity.fit.intervals import Solution
from tradeflow.models.extended_gravity.report.text import money_format
from tradeflow.models.extended_gravity.sample.side_tables import COLUMNS
from tradeflow.models.extended_gravity.theory import PARAMETERS
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Basis, Exhibit, Support, Table

MOMENTS, FIRST_STAGE = "Moments", "First stage"


def moment_exhibits(solution: Solution, supports: list[Support] | None) -> list[Exhibit]:
    """Table 5, and which moments bind or fail. `supports` are None for a table of moments that was given."""
    table = solution.table
    behind = pd.DataFrame(supports, columns=[FIRMS, TOP_TWO]) if supports else pd.DataFrame(index=table.index)
    basis: Basis = "rows" if supports else "model"
    money = money_format(solution.found.unit)
    parameters = solution.combinations.weights[: len(PARAMETERS)]
    decisive = decisive_moments(solution.means, parameters, solution.found)
    fit = table[["moment", "target", "bound"]].assign(
        status="not used", shortfall=np.nan, sets_lower_bound_of="", sets_upper_bound_of=""
    )
    for place, row in enumerate(solution.rows):
        violation, sets = solution.found.violation[place], decisive[:, :, place]
        status = "fails" if violation else "binds" if sets.any() else "slack"
        bounded = [", ".join(np.array(PARAMETERS)[side]) if not solution.found.empty else "" for side in sets]
        fit.iloc[row, 3:] = [status, violation or np.nan, *bounded]
    if solution.found.empty:
        fit = fit[fit["status"] != "slack"]
    sharper = (supports is not None and len(table) > 26) * (
        " Moment m + 26 keeps the lowest profit differences of moment m, and m + 52 those of its "
        "deviations that involve the fewest parameters."
    )
    unused = ["sets_lower_bound_of", "sets_upper_bound_of"] if solution.found.empty else ["shortfall"]
    return [
        Table(
            "binding_moments",
            "Which moments fail" if solution.found.empty else "Which moments bind",
            fit.drop(columns=unused).join(behind).reset_index(drop=True),
            basis=basis,
            section=MOMENTS,
            keys=3,
            formats={"shortfall": money},
            note="A moment binds if loosening it alone moves a parameter's bound. It fails if, at the best "
            "fit, its deviations would on average have paid; the shortfall is that gain.",
        ),
        Table(
            "moments",
            "Mean deviations by moment",
            table.join(behind),
            basis=basis,
            section=MOMENTS,
            keys=3,
            labels={name: name.removeprefix("d_").replace("_", " ") for name in COLUMNS}
            | {"n_obs": "Deviations"},
            formats=dict.fromkeys(COLUMNS, ".2f") | {"d_profit": money, "n_obs": ",.0f"},
            note="The observed path less the deviation. Each moment says that the profit is at least the "
            "other columns times the parameters." + sharper,
        ),
    ]


def first_stage_table(stages: list[FirstStage], errors: Errors) -> Table:
    """Table A.1, with a column for each least value."""
    design = stages[0].design
    shown = np.flatnonzero(design.names)
    extra = [
        "Flows",
        "Residual standard deviation",
        "Retransformation, by regression",
        "Retransformation, by smearing",
    ]
    frame, labels = pd.DataFrame({"term": [*np.array(design.names)[shown], *extra]}), {}
    for stage in stages:
        least = stage.design.min_value
        name = f"from_{least:g}" if least else "all_flows"
        frame[name] = [
            *stage.coefficients[shown],
            stage.flows,
            stage.residual_sd,
            stage.alpha,
            stage.smearing,
        ]
        frame[f"{name}_se"] = [*stage.errors[shown], *[np.nan] * len(extra)]
        labels[name] = f"Flows of {least:,g} or more" if least else "All flows"
    effects = "firm and year" if design.firm_effects else "year"
    note = (
        f"Least squares with {effects} effects; standard errors are "
        f"{'clustered by firm' if errors == 'clustered' else 'robust'}. The first column gives the profits. "
        "A blank is a term that the others determine."
    )
    return Table(
        "first_stage", "Log revenue", frame, basis="sample", section=FIRST_STAGE, note=note, labels=labels
    )
