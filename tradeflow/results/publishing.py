"""What `tradeflow report` writes: runs side by side, or a release for an enclave's checker."""

import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.files import write_text
from tradeflow.formats.writing import write_frame
from tradeflow.results.exhibits import Table
from tradeflow.results.folder import write_exhibits, write_report
from tradeflow.results.journal import journal_table, stacked_table
from tradeflow.results.release.audit_page import audit_page
from tradeflow.results.release.disclosure import clear_together
from tradeflow.results.release.options import DisclosureOptions
from tradeflow.results.release.sheets import Withheld
from tradeflow.results.rendering.html import page
from tradeflow.results.result import Result
from tradeflow.results.study import Study, load_any, write_index

CHECKERS_LIST, AUDIT, COMPARISON = "withheld.csv", "audit.html", "comparison.html"
_OURS = re.compile(
    r"([^/]+/)?(tables/[^/]+\.(csv|tex)|figures/[^/]+\.(png|pdf)|tables\.xlsx|report\.html)"
    r"|withheld\.csv|(index|comparison|audit)\.html"
)
LIMITS = (
    "The audit covers the sums that the runs of this release declare. It does not cover other releases, what "
    "a reader knows already, what a row's label tells by being there, or what estimates imply for "
    "one another."
)


def named_runs(sources: Sequence[str | os.PathLike[str] | Result | Study]) -> dict[str, Result]:
    """The runs in `sources`, each named by its folder. A study stands for all of its runs."""
    runs: dict[str, Result] = {}
    for source in sources:
        found = source if isinstance(source, Result | Study) else load_any(Path(source))
        if isinstance(found, Result):
            found = Study({found.path.resolve().name if found.path else found.model: found})
        for name, result in found.items():
            unique, copy = name, 1
            while unique.casefold() in {taken.casefold() for taken in (*runs, "tables")}:
                copy += 1
                unique = f"{name}-{copy}"
            runs[unique] = result
    if not runs:
        raise InputError("There is no finished run to report. Name at least one run folder.")
    return runs


@contextmanager
def _replacing_folder(folder: Path, mark: str) -> Iterator[Path]:
    """A draft that takes the place of `folder`, which may hold only an earlier output of the same kind."""
    folder = folder.resolve()
    files = [path.relative_to(folder).as_posix() for path in folder.rglob("*") if not path.is_dir()]
    if folder.is_file() or (files and not (mark in files and all(map(_OURS.fullmatch, files)))):
        raise InputError(f"{folder} holds other files, which would be lost. Name a new or empty folder.")
    draft = folder.with_name(f".{folder.name}.{uuid.uuid4().hex[:8]}.tmp")
    draft.mkdir(parents=True)
    try:
        yield draft
        if folder.exists():
            shutil.rmtree(folder)
        draft.rename(folder)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def write_comparison(runs: Mapping[str, Result], folder: Path) -> Table:
    """Write the journal table of `runs` as a page, CSV, LaTeX and Excel, and return it."""
    tables = [journal_table(runs), stacked_table(runs)]
    with _replacing_folder(folder, COMPARISON) as draft:
        write_exhibits(tables, draft)
        write_text(draft / COMPARISON, page("comparison.html", tables=tables, runs=runs))
    return tables[0]


class Released(NamedTuple):
    """The checker's list, and what the audit could not check."""

    withheld: pd.DataFrame
    warnings: list[str]


def write_release(runs: Mapping[str, Result], folder: Path, rules: DisclosureOptions) -> Released:
    """Write the tables, figures and reports that pass the rules and the audit; if it fails, write nothing."""
    release = clear_together(runs, rules)
    notice = (
        f"Prepared for release. Figures that rest on fewer than {rules.min_firms} firms, or on two firms "
        f"that hold over {100 * rules.max_share:g}% of the value, are withheld, as are single firms' values "
        "and further figures that would give these away. Firms' medians and quartiles are means over "
        f"neighbouring firms. Figures are rounded to {rules.significant_digits} significant digits, so parts "
        f"may not add up. {CHECKERS_LIST} and {AUDIT} are for the checker."
    )
    cleared = release.runs
    rows = [(name, *line) for name, run in cleared.items() for line in run.withheld]
    withheld = pd.DataFrame(rows, columns=["run", *Withheld._fields], dtype="str")
    unchecked = [f"{name}: {run.unchecked}" for name, run in cleared.items() if run.unchecked]
    with _replacing_folder(folder, CHECKERS_LIST) as draft:
        for name, run in cleared.items():
            own = f"{notice} {run.unchecked}".strip()
            write_report(run.result, run.exhibits, draft / name if len(runs) > 1 else draft, notice=own)
        if len(runs) > 1:
            headlines = {
                name: [exhibit for exhibit in run.exhibits if isinstance(exhibit, Table) and exhibit.headline]
                for name, run in cleared.items()
            }
            study = Study({name: run.result for name, run in cleared.items()})
            write_index(study, draft, headlines, " ".join([notice, *unchecked]))
        write_text(draft / AUDIT, audit_page(release, rules, LIMITS))
        write_frame(withheld, draft / CHECKERS_LIST)
    return Released(withheld, [*unchecked, LIMITS])
