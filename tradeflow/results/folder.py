"""Writing a Result into a run folder, and loading it again."""

import json
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.files import write_bytes, write_text
from tradeflow.formats.writing import write_frame
from tradeflow.results.archive import read_archive, write_archive
from tradeflow.results.exhibits import Exhibit, Figure
from tradeflow.results.rendering.files import Renderer, paths_of, render_all
from tradeflow.results.rendering.html import report_html
from tradeflow.results.result import Result

ARCHIVE, VCOV = "findings.zip", "vcov.csv"


def write_exhibits(
    exhibits: Sequence[Exhibit], folder: Path, renderer: Renderer = render_all
) -> dict[str, bytes]:
    """Write tables/, tables.xlsx and figures/, and return each figure's PNG by name."""
    files = renderer(exhibits)
    for path, content in files.items():
        write_bytes(folder / path, content)
    return {each.name: files[paths_of(each)[0]] for each in exhibits if isinstance(each, Figure)}


def write_report(
    result: Result,
    exhibits: Sequence[Exhibit],
    folder: Path,
    renderer: Renderer = render_all,
    notice: str = "",
) -> None:
    """The tables, the figures, and report.html."""
    pictures = write_exhibits(exhibits, folder, renderer)
    write_text(
        folder / "report.html", report_html(result.findings, result.account, exhibits, pictures, notice)
    )


def exhibit_files(result: Result) -> list[str]:
    """The files of a result's tables and figures, within its folder."""
    return [path for exhibit in result.exhibits for path in paths_of(exhibit)]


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


def save(result: Result, folder: Path, renderer: Renderer = render_all) -> None:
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
