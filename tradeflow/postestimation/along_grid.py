"""A study's estimates along its grid, and the test that each is constant."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.errors import InputError
from tradeflow.inference.checks import FEWEST_DRAWS
from tradeflow.postestimation.between_runs import (
    INDEPENDENT,
    PAIRED,
    SAME,
    covariance,
    weakest_verdict,
    with_errors,
)
from tradeflow.postestimation.uncertainty import wald
from tradeflow.results.exhibits import Exhibit, Figure, Plot, Series, Table
from tradeflow.results.findings import figures_of
from tradeflow.results.result import Result
from tradeflow.results.standard import MOST_HISTOGRAMS
from tradeflow.settings import typed


class Line(NamedTuple):
    """Runs that differ in the one setting `key`, by their value of it."""

    key: str
    names: list[str]
    runs: dict[str, Result]


def _lines(runs: Mapping[str, Result], settings: Mapping[str, Mapping[str, Any]]) -> Iterator[Line]:
    """Found from the settings and not from the grid, which a study's own job.toml has written out."""
    groups: dict[tuple[str, str], list[str]] = {}
    for name, run in runs.items():
        for key in settings[name] if run.findings.estimates else ():
            rest = sorted((other, typed(value)) for other, value in settings[name].items() if other != key)
            groups.setdefault((key, repr([run.model, run.account.task, rest])), []).append(name)
    for (key, _), names in groups.items():
        along = {typed(settings[name][key]): runs[name] for name in names}
        if len(along) == len(names) > 1:
            yield Line(key, names, along)


def _constancy(line: Line, name: str) -> dict[str, Any]:
    runs = list(line.runs.values())
    matrix, paired = covariance(runs, name)
    steps = np.diff(np.eye(len(runs)), axis=0)
    values = np.array([run.findings.estimates[name].value for run in runs])
    spread, test = steps @ matrix @ steps.T, {}
    if (np.diag(spread) > SAME * matrix.trace()).all():
        with suppress(InputError):  # The setting moves the estimate by a formula: nothing to test.
            test = wald(steps @ values, spread)._asdict()
    return {"estimate": name, **test, "draws": PAIRED if paired else INDEPENDENT}


def _plot(line: Line, name: str) -> Plot:
    rows = {
        at: figures_of(run.findings.estimates[name])
        for at, run in line.runs.items()
        if name in run.findings.estimates
    }
    frame = pd.DataFrame.from_dict(rows, orient="index")
    if "value" in frame:
        points = frame.reset_index(names="x").rename(columns={"value": "y"})[["x", "y", "lower", "upper"]]
        return Plot([Series("points", points, basis="sample")], x_label=line.key, title=name)
    ranges = frame.reset_index(names="y")
    sets = ranges[["y", "set_lower", "set_upper"]].rename(columns=lambda column: column.removeprefix("set_"))
    series = [Series("ranges", ranges[["y", "lower", "upper"]], basis="sample", label="Interval")]
    return Plot([*series, Series("ranges", sets, basis="sample", label="Set")], y_label=line.key, title=name)


def along_grid(runs: Mapping[str, Result], settings: Mapping[str, Mapping[str, Any]]) -> list[Exhibit]:
    """A figure and a table for each line of a grid. `settings` are each run's own options and filters."""
    exhibits: list[Exhibit] = []
    for number, line in enumerate(_lines(runs, settings), start=1):
        along = list(line.runs.values())
        title = f"{along[0].account.title}, along {line.key}"
        verdict = weakest_verdict(along)
        note = f"From {line.names[0]} to {line.names[-1]}."
        note += f" The weakest verdict is {verdict}." if verdict else ""
        fewest = min(len(run.draws) for run in along)
        note += f" A run has only {fewest} replications: too few to trust." * (0 < fewest < FEWEST_DRAWS)
        names = list(along[0].findings.estimates)
        for start in range(0, len(names), MOST_HISTOGRAMS):
            plots = [_plot(line, name) for name in names[start : start + MOST_HISTOGRAMS]]
            exhibits.append(Figure(f"along_{number}_{start // MOST_HISTOGRAMS + 1}", title, plots, note=note))
        if tests := [_constancy(line, name) for name in with_errors(along)]:
            frame = pd.DataFrame(tests).reindex(columns=["estimate", "statistic", "df", "p_value", "draws"])
            exhibits.append(
                Table(
                    f"along_{number}",
                    f"Is each estimate constant along {line.key}?",
                    frame.assign(verdict=verdict or ""),
                    basis="sample",
                    note=f"{note} Wald tests. They reject too seldom where independent runs share firms.",
                    labels={"statistic": "Chi-square", "df": "D.f.", "p_value": "P-value"},
                    formats={"df": ".0f", "p_value": ".3f"},
                )
            )
    return exhibits
