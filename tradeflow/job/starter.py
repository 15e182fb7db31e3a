"""The commented job file that `tradeflow init` writes."""

import os
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import tomli_w

from tradeflow.errors import InputError
from tradeflow.files import write_text
from tradeflow.job.job import Job, protect_paths
from tradeflow.models import BUILT_IN, find_model
from tradeflow.models.options import CountryOptions, ModelOptions
from tradeflow.records.options import FIELDS, RecordOptions
from tradeflow.records.reading.inputs import guess_columns
from tradeflow.settings import Settings, option_rows

WIDTH = 108
SHARED = ("home", "year", "digits", "method", "level")


def _comment(text: str) -> list[str]:
    return textwrap.wrap(text, WIDTH, initial_indent="# ", subsequent_indent="# ")


def _assignment(key: str, value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{key} = {{{', '.join(_assignment(_quoted(name), item) for name, item in value.items())}}}"
    if isinstance(value, list | tuple):
        return f"{key} = [{', '.join(map(_quoted, value))}]"
    return f"{key} = {_quoted(value)}"


def _quoted(value: Any) -> str:
    return " ".join(tomli_w.dumps({"x": value}).removeprefix("x = ").split("\n")).strip()


def _options(settings: type[Settings], names: Iterable[str], given: Mapping[str, Any]) -> Iterator[str]:
    """Each option's meaning, and under it a line to uncomment."""
    meanings = {name: meaning for name, _, meaning in option_rows(settings)}
    for name in names:
        default = settings.model_fields[name].get_default(call_default_factory=True)
        yield from _comment(meanings[name])
        if name in given:
            yield _assignment(name, given[name])
        else:
            yield f"#{name} =" if default is None else f"#{_assignment(name, default)}"


def _from(folder: Path, source: str) -> str:
    """`source` as a job file in `folder` names it: relative where it lies within."""
    inside = "://" not in source and Path(source).is_relative_to(folder)
    return (Path(os.path.relpath(source, folder)).as_posix() if inside else source).replace("$", "$$")


def _lines(job: Job, path: Path, columns: Mapping[str, str], notes: list[str]) -> Iterator[str]:
    yield from _comment(
        "A study: it reads your records once, describes them, and estimates every model that can run on "
        "them. Run it with `tradeflow run`, or queue it with `tradeflow submit`. Paths are relative to "
        "this file. To set an option, remove the # before it."
    )
    yield ""
    yield _assignment("input", [_from(path.absolute().parent, source) for source in job.input])
    yield _assignment("out", f"runs/{path.stem.replace('$', '$$')}")
    yield from ("seed = 0", "# For a first look, skip the intervals.", "#replications = 0", "")
    yield "[columns]"
    yield from _comment(
        "These are recognised without help. Name a column only to change the choice. A quantity that you "
        "name is used as it is, unless you name its unit and weight too."
    )
    for note in notes:
        yield from _comment(note)
    for field in FIELDS:
        line = _assignment(field, columns[field]) if field in columns else f"{field} ="
        yield line if field in job.columns else f"#{line}"
    yield from ("", "[records]")
    given = protect_paths(RecordOptions.parse(job.records).given())
    yield from _options(RecordOptions, RecordOptions.model_fields, given)
    yield from ("", "[options]", "# These hold for every run that takes them.")
    yield from _options(ModelOptions, SHARED, {})
    yield from _options(CountryOptions, CountryOptions.model_fields, {})
    yield from ("", "[grid]", "# A run for each value, side by side in one table.", "#year = [2019, 2020]")
    yield from ("", "[cluster]", "# By default, one worker for each core of this machine.", "#workers = 4")
    yield from ("", "[[runs]]", 'task = "describe"')
    for name in BUILT_IN:
        yield from ("", "[[runs]]")
        yield from _comment(f"{find_model(name).title}. Its options: tradeflow estimate {name} --help")
        yield from (_assignment("model", name), "[runs.options]")


def write_starter(job: Job, path: Path) -> dict[str, str]:
    """Write a study of the job's records to `path`, and return the columns that were recognised."""
    if path.exists():
        raise InputError(f"{path} exists already. Name another file with --out.")
    columns, notes = guess_columns(job.input, job.columns, RecordOptions.parse(job.records))
    write_text(path, "\n".join([*_lines(job, path, columns, notes), ""]))
    return columns
