"""One run on the way to release: taken apart into sheets, and put together again from what they keep."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import PurePosixPath, PureWindowsPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.results.exhibits import FIRMS, TOP_TWO, Basis, Exhibit, Figure, Plot, Series, Support, Table
from tradeflow.results.findings import Estimate, Findings
from tradeflow.results.relations import ALL_LEFT_OUT, Parts, Relation, Shows
from tradeflow.results.release.first_release import relations_by_name
from tradeflow.results.release.ledger import Declared
from tradeflow.results.release.options import DisclosureOptions
from tradeflow.results.release.rounding import rounded
from tradeflow.results.release.sheets import SINGLE_FIRMS, Sheet, Withheld
from tradeflow.results.result import Result

FREE_TEXT = "free text, which the rules cannot check"
FIRST_RELEASE = (
    "This run was made by release 1.0, which did not record how its figures add up. Each figure was tested "
    "alone: it was not checked whether a withheld one follows from the others by subtraction. Firms' medians "
    "and quartiles could not be averaged over neighbours, and are withheld. Run it again for a full check."
)
NO_SUMS = (
    "This run declares no sums. Each figure was tested alone: it was not checked whether a withheld one "
    "follows from the others, or whether one is a percentile."
)


class Cleared(NamedTuple):
    """What may be released of one run. `result` holds nothing but what the report prints."""

    result: Result
    exhibits: list[Exhibit]
    withheld: list[Withheld]
    unchecked: str
    """A notice, if the run could not be audited."""
    undeclared: list[str]
    """The exhibits that have withheld rows, and show no declared total."""


class Draft:
    """A Result's sheets, each under its exhibit's name and the identity of its table or series."""

    def __init__(self, result: Result, rules: DisclosureOptions) -> None:
        self.result, self.rules, findings = result, rules, result.findings
        self.withheld: list[Withheld] = []
        self.sample_reason = "" if findings.support is None else rules.objection(*findings.support)
        """Why nothing that rests on the whole sample may be released; empty if it may."""
        self.relations: list[Relation] = list(findings.relations or ())
        self.sheets: dict[tuple[str, int], Sheet] = {}
        for exhibit in result.exhibits:
            if isinstance(exhibit, Table):
                self._add_table(exhibit)
            else:
                for series in (series for plot in exhibit.plots for series in plot.series):
                    self._add(f"figure {exhibit.name}", series, series.frame, [*series.relations])
        if not self.sample_reason:
            counts = pd.DataFrame([findings.sample])
            basis: Basis = "model" if findings.support is None else "sample"
            self.sheets["sample", 0] = Sheet("report", counts, basis, findings.relations or (), rules)

    def _as_a_whole(self, basis: Basis) -> str:
        return {"firms": SINGLE_FIRMS, "sample": self.sample_reason}.get(basis, "")

    def _add(self, name: str, part: Table | Series, frame: pd.DataFrame, relations: list[Relation]) -> None:
        self.relations += relations
        if not self._as_a_whole(part.basis):
            keys = part.frame.columns[: part.keys] if isinstance(part, Table) else []
            figures = {FIRMS, TOP_TWO, *(getattr(one, "column", None) for one in relations)}
            labels = [key for key in keys if key in frame and key not in figures]
            self.sheets[name, id(part)] = Sheet(name, frame, part.basis, relations, self.rules, labels)

    def _add_table(self, table: Table) -> None:
        single = _single_firm(table)
        relations = [*table.relations, *(relations_by_name(table) if self._is_old else ())]
        relations = [one for one in relations if getattr(one, "column", None) not in single]
        self._add(f"table {table.name}", table, table.frame.drop(columns=single), relations)

    @property
    def _is_old(self) -> bool:
        return self.result.findings.relations is None

    def declared(self) -> Declared:
        """Panels that were ingested from the same rows under other options overlap too."""
        account = self.result.account
        read = account.records and (account.records["rows_read"], account.records["value_read"])
        return Declared(
            self.relations, frozenset(filter(None, (account.provenance.get("fingerprint"), read)))
        )

    def _table(self, table: Table) -> Table | None:
        name = f"table {table.name}"
        if reason := self._as_a_whole(table.basis):
            self.withheld.append(Withheld(name, "all", reason))
            return None
        sheet = self.sheets[name, id(table)]
        self.withheld += [Withheld(name, f"column {column}", SINGLE_FIRMS) for column in _single_firm(table)]
        # With the total, the top two's share would give their sales.
        frame, touched = sheet.released().drop(columns=TOP_TWO, errors="ignore"), sheet.touched()
        if touched.any():
            blank = frame.drop(columns=[*sheet.keys, FIRMS], errors="ignore").isna().all(axis=1)
            frame["withheld"] = np.where(touched, np.where(blank, "withheld", "in part"), "")
        moved = sheet.moved()
        last = frame[moved].sort_values(sheet.keys).index
        self.withheld += sheet.lines_by_row([*np.flatnonzero(touched & ~moved), *last])
        frame = frame.loc[[*np.flatnonzero(~moved), *last]].reset_index(drop=True)
        return replace(table, frame=frame, basis="model", relations=())

    def _series(self, plot: Plot, name: str) -> Iterator[Series]:
        for series in plot.series:
            part = ", ".join(filter(None, (plot.title or plot.y_label, series.label or series.kind)))
            if reason := self._as_a_whole(series.basis):
                self.withheld.append(Withheld(name, f"{part}: all", reason))
                continue
            sheet = self.sheets[name, id(series)]
            self.withheld += sheet.lines_by_reason(part)
            kept = sheet.frame[~sheet.touched()]
            # A line is broken at a withheld point, not drawn through it.
            frame = kept.reindex(sheet.frame.index) if _is_joined(series) else kept
            yield replace(series, frame=frame, relations=())

    def _figure(self, figure: Figure) -> Figure | None:
        before, plots = len(self.withheld), []
        for plot in figure.plots:
            if series := list(self._series(plot, f"figure {figure.name}")):
                x, y = (
                    () if self.sample_reason else self._round(one) for one in (plot.x_lines, plot.y_lines)
                )
                plots.append(replace(plot, series=series, x_lines=x, y_lines=y))
        note = f"{figure.note} Some points are withheld." if len(self.withheld) > before else figure.note
        return replace(figure, plots=plots, note=note.strip()) if plots else None

    def _round(self, value: Any) -> Any:
        """Every float in a whole-sample figure, or in a collection of them."""
        if self.result.findings.support is None:
            return value
        if isinstance(value, Estimate):
            return Estimate(**self._round(vars(value)))
        if isinstance(value, Mapping):
            return {key: self._round(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return tuple(map(self._round, value))
        return rounded(value, self.rules.significant_digits) if isinstance(value, float) else value

    def _text(self, text: str, support: Support | None, part: str) -> str:
        """Sentences that rest on a part of the sample must pass as a row of a table would."""
        if text and support and (reason := self.rules.objection(*support)):
            self.withheld.append(Withheld("report", part, reason))
            return f"The figures of the {part} are withheld."
        return text

    def _findings(self) -> Findings:
        findings = self.result.findings
        if reason := self.sample_reason:
            self.withheld.insert(0, Withheld("report", "summary, checks, sample and notes", reason))
            summary = f"The estimates are withheld: in the whole sample, {reason}."
            shown = Findings(summary=summary, estimates={}, support=None, converged=findings.converged)
        else:
            counts = self.sheets["sample", 0]
            self.withheld += counts.lines_by_row([0])
            sample = {key: counts.frame[key].tolist()[0] for key in findings.sample}
            sample |= {key: "withheld" for _, key in counts.refusals}
            checks = {
                name: replace(one, says=self._text(one.says, one.support, f"check {name}"), figure=None)
                for name, one in findings.checks.items()
            }
            shown = Findings(
                summary=findings.summary,
                evidence=self._text(findings.evidence, findings.evidence_support, "evidence"),
                checks=checks,
                estimates=self._round(findings.estimates),
                support=findings.support,
                sample=sample,
                conventions=findings.conventions,
                omitted=findings.omitted,
                converged=findings.converged,
            )
        if findings.warnings and findings.support is None:
            return replace(shown, warnings=findings.warnings)
        if findings.warnings:
            self.withheld.append(Withheld("report", f"{len(findings.warnings)} warnings", FREE_TEXT))
            line = f"The run's {len(findings.warnings)} warnings are not released. Read them in its report."
            return replace(shown, warnings=[line])
        return shown

    def _unchecked(self) -> str:
        if self._is_old:
            return "" if self.result.findings.support is None else FIRST_RELEASE
        has_groups = any(FIRMS in sheet.frame for sheet in self.sheets.values())
        has_sums = any(isinstance(one, Parts) and one.whole != ALL_LEFT_OUT for one in self.relations)
        return NO_SUMS if has_groups and not has_sums else ""

    def cleared(self) -> Cleared:
        """What is left, once the sheets hold every refusal."""
        result = self.result
        checked = (self._table(e) if isinstance(e, Table) else self._figure(e) for e in result.exhibits)
        exhibits = [replace(e, note="") if self.sample_reason else e for e in checked if e]
        provenance = {key: result.account.provenance.get(key) for key in ("seed", "versions")}
        account = replace(
            result.account, options=_without_folders(result.options), provenance=provenance, records=None
        )
        undeclared = dict.fromkeys(
            sheet.exhibit
            for sheet in self.sheets.values()
            if (sheet.rows != "").any() and not any(isinstance(one, Shows) for one in sheet.relations)
        )
        return Cleared(
            Result(self._findings(), account), exhibits, self.withheld, self._unchecked(), [*undeclared]
        )


def _single_firm(table: Table) -> list[str]:
    return [column for column in table.frame if column.removesuffix("_se") in table.single_firm]


def _is_joined(series: Series) -> bool:
    return series.kind in ("line", "band") and pd.api.types.is_numeric_dtype(series.frame["x"])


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
