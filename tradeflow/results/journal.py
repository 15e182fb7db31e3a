"""Several runs side by side, as the columns of a journal's table."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from tradeflow.results.exhibits import Table
from tradeflow.results.findings import Estimate
from tradeflow.results.rendering.printed import number
from tradeflow.results.result import Result
from tradeflow.settings import typed

Runs = Mapping[str, Result]


def _in_order(groups: Iterable[Iterable[str]]) -> list[str]:
    return list(dict.fromkeys(name for group in groups for name in group))


def _range(lower: float | None, upper: float | None) -> str:
    ends = number(lower), number(upper)
    return f"[{ends[0]}, {ends[1]}]" if all(ends) else ""


def _lines(estimate: Estimate | None) -> tuple[str, str]:
    """The estimate; and under it its standard error, or else its interval."""
    if estimate is None:
        return "", ""
    top = number(estimate.value) if estimate.identified is None else _range(*estimate.identified) or "empty"
    se = number(estimate.se)
    return top, f"({se})" if se and estimate.identified is None else _range(estimate.lower, estimate.upper)


def _settings(result: Result) -> dict[str, Any]:
    return {"model": result.model, **result.options}


def _differing(runs: Runs) -> list[str]:
    """The settings on which runs that have them disagree."""
    settings = [_settings(result) for result in runs.values()]
    return [key for key in _in_order(settings) if len({typed(s[key]) for s in settings if key in s}) > 1]


def journal_table(runs: Runs, name: str = "comparison", title: str = "Runs side by side") -> Table:
    """A column for each run: its verdict, estimates over errors, the sample, and settings that differ."""
    results = list(runs.values())
    verdicts = [result.verdict or "" for result in results]
    rows: list[tuple[str, ...]] = [("verdict", *verdicts)] if any(verdicts) else []
    for key in _in_order(result.findings.estimates for result in results):
        tops, bottoms = zip(*(_lines(result.findings.estimates.get(key)) for result in results), strict=True)
        rows += [(key, *tops), *([("", *bottoms)] if any(bottoms) else [])]
    counts = _in_order(result.sample for result in results)
    for key in counts:
        form = ".0f" if key.endswith("year") else None
        rows.append((key.replace("_", " "), *(number(result.sample.get(key), form) for result in results)))
    for key in _differing(runs):
        if key not in counts:
            rows.append((key, *(typed(_settings(result).get(key)) for result in results)))
    rows.append(("replications", *(number(r.account.replications.get("completed", 0)) for r in results)))
    if not all(result.converged for result in results):
        rows.append(("converged", *(number(result.converged) for result in results)))
    columns = [f"({place}) {run}" for place, run in enumerate(runs, start=1)]
    return Table(
        name,
        title,
        pd.DataFrame(rows, columns=["row", *columns]),
        basis="sample",
        note="Standard errors in parentheses. Brackets hold an identified set, or a confidence interval.",
        labels={"row": ""} | {column: column for column in columns},
        formats=dict.fromkeys(columns, "s"),
        headline=True,
    )


def stacked_table(runs: Runs) -> Table:
    """The same estimates as numbers, a row for each run and estimate."""
    frames = [
        r.estimates.reset_index().assign(run=name, verdict=r.verdict or "")
        for name, r in runs.items()
        if r.findings.estimates
    ]
    frame = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=["run", "estimate"])
    frame = frame.reindex(
        columns=["run", *frame.columns.drop(["run", "verdict"], errors="ignore"), "verdict"]
    )
    return Table("estimates", "Every estimate, with its interval", frame, basis="sample", keys=2)
