"""What `tradeflow report` writes: runs side by side, or a release for an enclave's checker."""

import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.files import write_text
from tradeflow.formats.writing import write_frame
from tradeflow.results.exhibits import Table
from tradeflow.results.folder import write_report, write_tables
from tradeflow.results.journal import journal_table, stacked_table
from tradeflow.results.release.disclosure import Withheld, clear
from tradeflow.results.release.options import DisclosureOptions
from tradeflow.results.rendering.html import page
from tradeflow.results.result import Result
from tradeflow.results.study import Study, load_any, write_index

CHECKERS_LIST, COMPARISON = "withheld.csv", "comparison.html"
_OURS = re.compile(
    r"([^/]+/)?(tables/[^/]+\.(csv|tex)|figures/[^/]+\.(png|pdf)|tables\.xlsx|report\.html)"
    r"|withheld\.csv|(index|comparison)\.html"
)
LIMITS = (
    "The rules look at each figure alone. They do not protect against subtracting one figure from another, "
    "within this release or across several; against what a reader knows already; or against what a row's "
    "label tells by being there."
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
        write_tables(tables, draft)
        write_text(draft / COMPARISON, page("comparison.html", tables=tables, runs=runs))
    return tables[0]


def write_release(runs: Mapping[str, Result], folder: Path, rules: DisclosureOptions) -> pd.DataFrame:
    """Write the tables, figures and reports that pass the rules, and return the list of what did not."""
    notice = (
        f"Prepared for release. Figures that rest on fewer than {rules.min_firms} firms, or on two firms "
        f"that hold over {100 * rules.max_share:g}% of the value, are withheld, as are single firms' values. "
        f"{CHECKERS_LIST} lists them for the checker. {LIMITS}"
    )
    cleared = {name: clear(result, rules) for name, result in runs.items()}
    rows = [(name, *line) for name, run in cleared.items() for line in run.withheld]
    withheld = pd.DataFrame(rows, columns=["run", *Withheld._fields], dtype="str")
    with _replacing_folder(folder, CHECKERS_LIST) as draft:
        for name, run in cleared.items():
            write_report(run.result, run.exhibits, draft / name if len(runs) > 1 else draft, notice=notice)
        if len(runs) > 1:
            headlines = {
                name: [exhibit for exhibit in run.exhibits if isinstance(exhibit, Table) and exhibit.headline]
                for name, run in cleared.items()
            }
            write_index(Study({name: run.result for name, run in cleared.items()}), draft, headlines, notice)
        write_frame(withheld, draft / CHECKERS_LIST)
    return withheld
