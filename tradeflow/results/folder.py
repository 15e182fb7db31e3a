"""Writing a Result into a run folder, and loading it again."""

import json
import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.files import write_bytes, write_text
from tradeflow.formats.writing import write_frame
from tradeflow.results.archive import read_archive, write_archive
from tradeflow.results.exhibits import Exhibit, Figure, Table
from tradeflow.results.rendering.figures import Rendered, render
from tradeflow.results.rendering.html import report_html
from tradeflow.results.rendering.latex import to_latex
from tradeflow.results.rendering.workbook import write_workbook
from tradeflow.results.result import Result

ARCHIVE, VCOV = "findings.zip", "vcov.csv"
_TABLE_FILES = ("tables/{}.csv", "tables/{}.tex")
_FIGURE_FILES = ("figures/{}.png", "figures/{}.pdf")
Renderer = Callable[[Sequence[Figure]], Iterable[Rendered]]


def render_here(figures: Sequence[Figure]) -> Iterable[Rendered]:
    """Draw the figures in this process."""
    return map(render, figures)


def write_tables(tables: Sequence[Table], folder: Path) -> None:
    """tables/NAME.csv, tables/NAME.tex and tables.xlsx."""
    for table in tables:
        write_frame(table.frame, folder / "tables" / f"{table.name}.csv")
        write_text(folder / "tables" / f"{table.name}.tex", to_latex(table))
    write_workbook(tables, folder / "tables.xlsx")


def write_exhibits(
    exhibits: Sequence[Exhibit], folder: Path, renderer: Renderer = render_here
) -> dict[str, bytes]:
    """Write the tables and the figures, and return each figure's PNG by name."""
    figures = [exhibit for exhibit in exhibits if isinstance(exhibit, Figure)]
    drawn = renderer(figures)  # Workers draw while the tables are written.
    write_tables([exhibit for exhibit in exhibits if isinstance(exhibit, Table)], folder)
    pictures = {}
    for figure, files in zip(figures, drawn, strict=True):
        write_bytes(folder / "figures" / f"{figure.name}.png", files.png)
        write_bytes(folder / "figures" / f"{figure.name}.pdf", files.pdf)
        pictures[figure.name] = files.png
    return pictures


def write_report(
    result: Result,
    exhibits: Sequence[Exhibit],
    folder: Path,
    renderer: Renderer = render_here,
    notice: str = "",
) -> None:
    """The tables, the figures, and report.html."""
    pictures = write_exhibits(exhibits, folder, renderer)
    write_text(
        folder / "report.html", report_html(result.findings, result.account, exhibits, pictures, notice)
    )


def exhibit_files(result: Result) -> list[str]:
    """The files of a result's tables and figures, within its folder."""
    return [
        pattern.format(exhibit.name)
        for exhibit in result.exhibits
        for pattern in (_TABLE_FILES if isinstance(exhibit, Table) else _FIGURE_FILES)
    ]


def _write_draws(draws: pd.DataFrame | None, folder: Path) -> None:
    """The engine fills draws/ as batches arrive. Those files stay, unless the result's draws are others."""
    files = sorted(folder.glob("*.parquet"))
    if files and draws is not None:
        saved = pd.concat(map(pd.read_parquet, files)).sort_values("replication", ignore_index=True)
        if saved.equals(draws.reset_index(drop=True)):
            return
    for file in files:
        file.unlink()
    if draws is not None and len(draws):
        write_frame(draws, folder / "draws.parquet")


def save(result: Result, folder: Path, renderer: Renderer = render_here) -> None:
    """Write all of a finished run. result.json comes last: where it is new, so is everything else."""
    document = json.dumps(result.to_dict(), indent=2, ensure_ascii=False)
    if (folder / ARCHIVE).exists():
        with suppress(InputError):  # A damaged archive is about to be replaced.
            for outdated in set(exhibit_files(load(folder))) - set(exhibit_files(result)):
                (folder / outdated).unlink(missing_ok=True)
    write_archive(result, folder / ARCHIVE)
    _write_draws(result.findings.draws, folder / "draws")
    (folder / VCOV).unlink(missing_ok=True)
    if len(result.vcov):
        write_frame(result.vcov.reset_index(allow_duplicates=True), folder / VCOV)
    write_report(result, result.exhibits, folder, renderer)
    write_text(folder / "result.json", document + "\n")


def load(run: str | os.PathLike[str]) -> Result:
    """The Result in the run folder `run`."""
    folder = Path(run)
    if (folder / ARCHIVE).is_file():
        return read_archive(folder / ARCHIVE)
    if (folder / "index.html").is_file():
        raise InputError(f"{folder} is a study. Name one of the run folders inside it.")
    if (folder / "job.toml").is_file():
        raise InputError(
            f"The run in {folder} has not finished.\nGo on with: tradeflow run {folder / 'job.toml'}"
        )
    raise InputError(f"{folder} is not a run folder. Name the folder that --out gave to an earlier run.")
