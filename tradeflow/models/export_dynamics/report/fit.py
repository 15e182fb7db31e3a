"""The calibration's tables: the moments beside their targets, the parameters, and the starts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.models.export_dynamics.fit.criterion import FITTED, Calibration
from tradeflow.models.export_dynamics.fit.targets import Evidence, Targets
from tradeflow.models.export_dynamics.options import PAPER, RECORDS
from tradeflow.models.export_dynamics.report.groups import AFTER_ANOTHER, STARTERS
from tradeflow.models.export_dynamics.report.text import MOMENTS, PARAMETERS, class_names
from tradeflow.models.export_dynamics.theory.equations import intensity_of
from tradeflow.models.export_dynamics.theory.measures import PARTICIPATION_CLASSES, changes, moments
from tradeflow.models.export_dynamics.theory.parameters import Parameters
from tradeflow.models.export_dynamics.theory.steady_state import SteadyState
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Basis, Exhibit, Table
from tradeflow.results.relations import Shows

FIT = "Calibration"
_LAYOUT: dict[str, Any] = {
    "section": FIT,
    "keys": 2,
    "formats": dict.fromkeys(("data", "target", "model"), ".4f"),
}


def _entries(name: str, p: Parameters) -> list[str]:
    if name not in FITTED:
        return [MOMENTS[name]]
    if name == "plant_shares":
        return [f"Share of plants, {size}" for size in class_names(p.size_cuts)]
    cuts = tuple(p.size_cuts[first - 1] for first in PARTICIPATION_CLASSES[1:])
    rate = {"starters_by_size": "Starter rate", "stoppers_by_size": "Stopper rate"}.get(name, "Participation")
    return [f"{rate}, {size}" for size in class_names(cuts)]


def _moments_table(evidence: Evidence, targets: Targets, model: Mapping[str, Any], p: Parameters) -> Table:
    rows = []
    for name in (name for name in (*MOMENTS, *FITTED) if name in evidence.moments):
        role = "fitted" if name in FITTED else "matched"
        role = role if targets.sources.get(name) == RECORDS else "not a target"
        columns = np.ravel(evidence.moments[name]), np.ravel(model[name]), evidence.supports[name]
        rows += [
            (label, role, data, ours, *support)
            for label, data, ours, support in zip(_entries(name, p), *columns, strict=True)
            if np.isfinite(data)
        ]
    frame = pd.DataFrame(rows, columns=["moment", "role", "data", "model", FIRMS, TOP_TWO])
    frame = frame.sort_values(
        "role", key=lambda role: role.map({"matched": 0, "fitted": 1}), kind="stable", ignore_index=True
    )
    note = "Those that are not targets test the model. Turnover is pooled over all consecutive years."
    starters = [STARTERS if label == MOMENTS["starter_share"] else None for label in frame["moment"]]
    relations = [Shows("data", starters, over=AFTER_ANOTHER)]
    return Table(
        "data_moments",
        "Moments from the records",
        frame,
        basis="rows",
        note=note,
        relations=relations,
        **_LAYOUT,
    )


def fit_tables(
    evidence: Evidence | None,
    targets: Targets,
    before: SteadyState,
    after: SteadyState,
    p: Parameters,
    basis: Basis,
) -> list[Exhibit]:
    """Table 3: the records' moments beside the model's, and the targets that come from elsewhere."""
    model = moments(before) | {
        "intensity_after": intensity_of(after.parameters.iceberg, p.theta),
        "size_growth": changes(before, after)["plant_size"],
    }
    tables: list[Exhibit] = [_moments_table(evidence, targets, model, p)] if evidence else []
    others = [
        (label, "assumed" if (name, source) == ("mean_employment", PAPER) else source, target, ours)
        for name, source in targets.sources.items()
        if source != RECORDS
        for label, target, ours in zip(
            _entries(name, p),
            np.ravel(targets.values.get(name, model[name])),
            np.ravel(model[name]),
            strict=True,
        )
    ]
    if others:
        frame = pd.DataFrame(others, columns=["moment", "source", "target", "model"])
        note = "The paper's targets describe U.S. manufacturing. Any target can be given with --set."
        tables.append(
            Table("other_targets", "Targets from elsewhere", frame, basis=basis, note=note, **_LAYOUT)
        )
    residuals = [
        (name, 100 * np.sum((np.asarray(targets.values[name]) - model[name]) ** 2))
        for name in FITTED
        if name in targets.values
    ]
    if residuals:
        frame = pd.DataFrame(residuals, columns=["distribution", "percent"])
        title = "Sums of squared residuals"
        tables.append(
            Table("squared_residuals", title, frame, basis=basis, section=FIT, formats={"percent": ".4f"})
        )
    return tables


def borrowed_table(ranges: pd.DataFrame, p: Parameters) -> Table:
    """The answer at each end of a fair range of each borrowed figure."""
    frame = ranges.assign(figure=ranges["figure"].map(MOMENTS | PARAMETERS))
    if p.static:
        frame = frame.drop(columns=["cost_ratio_low", "cost_ratio_high"])
    short = {"trade": "Trade", "participation": "Partic.", "consumption": "Cons.", "cost_ratio": "f_0 / f_1"}
    labels = {
        f"{name}_{side}": f"{label}, {side}" for name, label in short.items() for side in ("low", "high")
    }
    formats = {name: ".1f" if name.startswith(("trade", "part")) else ".3g" for name in frame.columns[1:]}
    return Table(
        "borrowed_ranges",
        "The answer over a fair range of each borrowed figure",
        frame,
        basis="sample",
        section=FIT,
        labels=labels,
        formats=formats,
        note="Each figure in turn is halved and doubled (a share, in its odds), and the model is calibrated "
        "again. The range is narrower where the model cannot meet an end, and blank where it can meet none.",
    )


def calibration_tables(
    p: Parameters, pins: Mapping[str, str], targets: Targets, fits: Sequence[Calibration | None], basis: Basis
) -> list[Exhibit]:
    """Table 2, with what pins each parameter down; and where each start ended."""
    rows = [
        (name, label, getattr(p, name), pins.get(name, "held"), targets.sources.get(pins.get(name, ""), ""))
        for name, label in PARAMETERS.items()
        if hasattr(p, name) and name != "mean_employment" and not (p.static and name == "continuation_cost")
    ]
    frame = pd.DataFrame(rows, columns=["parameter", "meaning", "value", "chief_target", "source"])
    note = (
        "The targets are matched jointly. A held parameter is Table 2's, unless it was given; under another "
        "theta, sigma_epsilon is rescaled to keep the dispersion of sales."
    )
    shapes = (*FITTED["plant_shares"], *FITTED["participation_by_size"])
    shown = [name for name in ("sunk_cost", "continuation_cost", *shapes) if name in pins]
    starts = pd.DataFrame(
        {"start": number, "outcome": "failed"}
        if fit is None
        else {
            "start": number,
            "outcome": "converged" if fit.converged else "not converged",
            "criterion": fit.criterion,
        }
        | {name: getattr(fit.parameters, name) for name in shown}
        for number, fit in enumerate(fits, start=1)
    )
    formats = dict.fromkeys(["value", *shown], ".4f") | {"criterion": ".2e"}
    return [
        Table(
            "parameters", "Parameters", frame, basis=basis, section=FIT, keys=2, note=note, formats=formats
        ),
        Table("starts", "Where each start ended", starts, basis=basis, section=FIT, formats=formats),
    ]
