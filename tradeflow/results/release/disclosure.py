"""Which of a Result's numbers may leave a data enclave. The rules know no model."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any, NamedTuple

import pandas as pd

from tradeflow.results.exhibits import FIRMS, TOP_TWO, Basis, Exhibit, Figure, Plot, Series, Table
from tradeflow.results.findings import Findings
from tradeflow.results.release.options import DisclosureOptions
from tradeflow.results.result import Result

SINGLE_FIRMS = "may be a single firm's value"
UNKNOWN = "the firms behind it are not known"
FREE_TEXT = "free text, which the rules cannot check"


class Withheld(NamedTuple):
    """One line of the checker's list. It holds no withheld number."""

    exhibit: str
    part: str
    reason: str


class Cleared(NamedTuple):
    """What may be released. `result` holds nothing but what the report prints."""

    result: Result
    exhibits: list[Exhibit]
    withheld: list[Withheld]


class _Censor:
    """Applies the rules to one Result, and lists what it withholds."""

    def __init__(self, findings: Findings, rules: DisclosureOptions) -> None:
        self.rules = rules
        self.withheld: list[Withheld] = []
        support = findings.support
        self.sample_reason = "" if support is None else self.reason(*support)
        """Why nothing that rests on the whole sample may be released; empty if it may."""

    def reason(self, firms: float, top_two: float) -> str:
        if not pd.isna(firms) and firms < self.rules.min_firms:
            return f"fewer than {self.rules.min_firms} firms"
        if pd.isna(firms) or pd.isna(top_two):
            return UNKNOWN
        return (
            f"two firms hold over {100 * self.rules.max_share:g}%" if top_two > self.rules.max_share else ""
        )

    def _as_a_whole(self, basis: Basis) -> str:
        return {"firms": SINGLE_FIRMS, "model": ""}.get(
            basis, self.sample_reason if basis == "sample" else ""
        )

    def _row_reasons(self, frame: pd.DataFrame) -> pd.Series:
        return pd.Series(map(self.reason, frame[FIRMS], frame[TOP_TWO]), frame.index, dtype="str")

    def table(self, table: Table) -> Table | None:
        name = f"table {table.name}"
        if reason := self._as_a_whole(table.basis):
            self.withheld.append(Withheld(name, "all", reason))
            return None
        frame = table.frame.reset_index(drop=True)
        single = [column for column in frame if column.removesuffix("_se") in table.single_firm]
        self.withheld += [Withheld(name, f"column {column}", SINGLE_FIRMS) for column in single]
        frame = frame.drop(columns=single)
        if table.basis == "rows":
            reasons = self._row_reasons(table.frame.reset_index(drop=True))
            refused = reasons != ""
            keys = [key for key in table.frame.columns[: table.keys] if key in frame and key != FIRMS]
            # In a table sorted by size, a withheld row's place would put it between its neighbours' values.
            last = frame[refused].sort_values(keys).index
            for row in last:
                label = ", ".join(f"{key} {frame.at[row, key]}" for key in keys)
                self.withheld.append(Withheld(name, label or "a row", reasons[row]))
            if refused.any():
                frame = frame.assign(**{c: _blank(frame[c], refused) for c in frame if c not in keys})
                frame["withheld"] = refused.map({True: "withheld", False: ""})
                frame = pd.concat([frame[~refused], frame.loc[last]], ignore_index=True)
        # With the total, the top two's share would give their sales.
        return replace(table, frame=frame.drop(columns=TOP_TWO, errors="ignore"), basis="model")

    def _series(self, plot: Plot, name: str) -> Iterator[Series]:
        for series in plot.series:
            part = ", ".join(filter(None, (plot.title or plot.y_label, series.label or series.kind)))
            if reason := self._as_a_whole(series.basis):
                self.withheld.append(Withheld(name, f"{part}: all", reason))
            elif series.basis == "rows":
                frame = series.frame.reset_index(drop=True)
                reasons = self._row_reasons(frame)
                for reason, count in reasons[reasons != ""].value_counts().items():
                    self.withheld.append(
                        Withheld(name, f"{part}: {count} of {len(frame)} points", str(reason))
                    )
                kept = frame[reasons == ""]
                # A line is broken at a withheld point, not drawn through it.
                yield replace(series, frame=kept.reindex(frame.index) if _is_joined(series) else kept)
            else:
                yield series

    def figure(self, figure: Figure) -> Figure | None:
        before, plots = len(self.withheld), []
        for plot in figure.plots:
            if series := list(self._series(plot, f"figure {figure.name}")):
                lines: dict[str, Any] = {"x_lines": (), "y_lines": ()} if self.sample_reason else {}
                plots.append(replace(plot, series=series, **lines))
        note = f"{figure.note} Some points are withheld." if len(self.withheld) > before else figure.note
        return replace(figure, plots=plots, note=note.strip()) if plots else None


def _is_joined(series: Series) -> bool:
    return series.kind in ("line", "band") and pd.api.types.is_numeric_dtype(series.frame["x"])


def _blank(column: pd.Series, refused: pd.Series) -> pd.Series:
    """Counts stay whole numbers, and flags stay flags."""
    return (column.convert_dtypes() if column.dtype.kind in "iub" else column).mask(refused)


def _without_folders(value: Any) -> Any:
    """A path says where in the enclave the data lies. Its last part is enough to tell files apart."""
    if isinstance(value, Mapping):
        return {key: _without_folders(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_folders(item) for item in value]
    if isinstance(value, str) and (
        PurePosixPath(value).is_absolute() or PureWindowsPath(value).is_absolute()
    ):
        return PureWindowsPath(value).name
    return value


def clear(result: Result, rules: DisclosureOptions) -> Cleared:
    """The part of `result` that passes the rules, and a list of the rest."""
    findings, censor = result.findings, _Censor(result.findings, rules)
    checked = (censor.table(e) if isinstance(e, Table) else censor.figure(e) for e in result.exhibits)
    exhibits = [exhibit for exhibit in checked if exhibit]
    if censor.sample_reason:
        censor.withheld.insert(
            0, Withheld("report", "summary, checks, sample and notes", censor.sample_reason)
        )
        exhibits = [replace(exhibit, note="") for exhibit in exhibits]
        summary = f"The estimates are withheld: in the whole sample, {censor.sample_reason}."
        shown = Findings(summary=summary, estimates={}, support=None, converged=findings.converged)
    else:
        shown = replace(findings, exhibits=(), draws=None, left_out=(), state={}, warnings=())
    if findings.warnings and findings.support is None:
        shown = replace(shown, warnings=findings.warnings)
    elif findings.warnings:
        censor.withheld.append(Withheld("report", f"{len(findings.warnings)} warnings", FREE_TEXT))
        line = f"The run's {len(findings.warnings)} warnings are not released. Read them in its own report."
        shown = replace(shown, warnings=[line])
    provenance = {key: result.account.provenance.get(key) for key in ("seed", "versions")}
    account = replace(
        result.account, options=_without_folders(result.options), provenance=provenance, records=None
    )
    return Cleared(Result(shown, account), exhibits, censor.withheld)
