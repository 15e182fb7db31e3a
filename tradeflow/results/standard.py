"""The exhibits that every run has: its estimates, what its sample left out, and its draws."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tradeflow.results.exhibits import FIRMS, TOP_TWO, Basis, Exhibit, Figure, Plot, Series, Table
from tradeflow.results.findings import Account, Findings, estimates_frame, is_empty
from tradeflow.results.relations import ALL_FLOWS, ALL_LEFT_OUT, LEFT_OUT, Groups, Parts, Shows, in_year
from tradeflow.results.verdict import verdict_note

ESTIMATES, SAMPLE, DRAWS = "Estimates", "Sample", "Draws"
MOST_HISTOGRAMS = 12


def with_standard_exhibits(findings: Findings, account: Account) -> list[Exhibit]:
    """The model's exhibits and the standard ones, grouped by section. A model's may replace one by name."""
    own = list(findings.exhibits)
    taken = {(type(exhibit), exhibit.name) for exhibit in own}
    if len(taken) < len(own):
        raise ValueError(
            f"Two exhibits of {account.model} share a name: {[exhibit.name for exhibit in own]}."
        )

    def unless_taken(*exhibits: Exhibit | None) -> list[Exhibit]:
        return [exhibit for exhibit in exhibits if exhibit and (type(exhibit), exhibit.name) not in taken]

    opening = unless_taken(
        estimates_table(findings, account), _set_aside(account.records), _left_out(findings)
    )
    exhibits = [*opening, *own, *unless_taken(_draws(findings))]
    order = list(dict.fromkeys([ESTIMATES, SAMPLE, *(exhibit.section for exhibit in exhibits)]))
    return sorted(exhibits, key=lambda exhibit: order.index(exhibit.section))


def _whole_sample(findings: Findings) -> Basis:
    return "model" if findings.support is None else "sample"


def estimates_table(findings: Findings, account: Account) -> Table | None:
    """The estimates, beside the truth and the other method's where those are known."""
    truth = account.truth
    if not findings.estimates:
        return None
    frame = estimates_frame(findings.estimates).dropna(axis="columns", how="all")
    level = account.options.get("level")
    percent = f"{100 * level:g}% " if level else ""
    labels = {
        "estimate": "",
        "value": "Estimate",
        "se": "S.e.",
        "set_lower": "Set from",
        "set_upper": "Set to",
    }
    labels |= {"lower": f"{percent}lower", "upper": f"{percent}upper", "meaning": ""}
    points = {name: value for name, value in truth.items() if not isinstance(value, list | tuple)}
    sets = {name: value for name, value in truth.items() if isinstance(value, list | tuple)}
    beside: dict[str, Mapping[str, Any]] = {
        "truth": points,
        "truth_lower": {name: ends[0] for name, ends in sets.items()},
        "truth_upper": {name: ends[1] for name, ends in sets.items()},
    }
    labels |= {"truth_lower": "True set from", "truth_upper": "True set to"}
    note = ""
    if other := findings.comparison:
        beside[f"{other.method}_method"] = other.values
        note = other.reason
    for column, values in beside.items():
        if any(name in values for name in frame.index):
            frame[column] = np.array([values.get(name, math.nan) for name in frame.index], dtype=float)
    if any(empty := [is_empty(estimate) for estimate in findings.estimates.values()]):
        frame.insert(0, "set", np.where(empty, "empty", ""))
    meanings = [estimate.label for estimate in findings.estimates.values()]
    if any(meanings):
        frame.insert(0, "meaning", meanings)
    return Table(
        "estimates",
        "Estimates",
        frame.reset_index(),
        basis=_whole_sample(findings),
        section=ESTIMATES,
        note=f"{verdict_note(findings.checks)} {note}".strip(),
        keys=1 + any(meanings),
        labels=labels,
        headline=True,
    )


def _set_aside(records: Mapping[str, Any] | None) -> Table | None:
    if not records:
        return None
    rows = [("read", records["rows_read"], records["value_read"])]
    rows += [(f"set aside: {why}", part["rows"], part["value"]) for why, part in records["set_aside"].items()]
    rows.append(("used", records["rows_used"], records["value_used"]))
    # Unless the run declares this group, what it adds to the sample may be one firm's.
    everything = in_year(records["years"][0]) if len(records["years"]) == 1 else ALL_FLOWS
    return Table(
        "records",
        "From records to the panel",
        pd.DataFrame(rows, columns=["records", "rows", "value"]),
        # The rows set aside for one reason may all be one firm's, and differences would give them away.
        basis="firms" if records["set_aside"] else "sample",
        section=SAMPLE,
        formats={"value": ",.0f"},
        relations=[] if records["set_aside"] else [Shows("value", [everything] * 2)],
    )


def _left_out(findings: Findings) -> Table | None:
    rules = findings.left_out
    if not rules:
        return None
    rows = [(rule.reason, rule.flows, rule.value, *(rule.support or (math.nan, math.nan))) for rule in rules]
    frame = pd.DataFrame(rows, columns=["reason", "flows", "value", FIRMS, TOP_TWO])
    names = [LEFT_OUT + rule.reason for rule in rules]
    return Table(
        "left_out",
        "Flows left out of the sample",
        frame,
        basis="rows",
        section=SAMPLE,
        formats={"value": ",.0f"},
        relations=[
            Groups(names, frame["value"], frame[[FIRMS, TOP_TWO]]),
            Parts(ALL_LEFT_OUT, names),
            Shows("value", names),
        ],
    )


def _draws(findings: Findings) -> Figure | None:
    draws, plots = findings.draws, []
    if draws is None or len(draws) < 2:
        return None
    for name, estimate in findings.estimates.items():
        if name in draws and draws[name][np.isfinite(draws[name])].nunique() > 1:
            marks = [x for x in (estimate.value, estimate.lower, estimate.upper) if x is not None]
            series = Series("histogram", pd.DataFrame({"x": draws[name]}), basis=_whole_sample(findings))
            plots.append(Plot([series], x_label=name, y_label="Replications", x_lines=marks))
    note = "Dashed lines mark the estimate and the ends of its interval."
    if len(plots) > MOST_HISTOGRAMS:
        note += f" The first {MOST_HISTOGRAMS} of {len(plots)} estimates are shown."
    title = "Distribution of the replications"
    return Figure("draws", title, plots[:MOST_HISTOGRAMS], section=DRAWS, note=note) if plots else None
