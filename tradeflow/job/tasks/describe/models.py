"""Which models can run on a panel, and the command for each."""

import os
import shlex
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.job.job import Job
from tradeflow.models import find_model, references
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Table
from tradeflow.settings import option_names, typed

SECTION = "Models"


def _near(value: Any) -> Any:
    """A path from the working folder, if it lies under it."""
    if isinstance(value, list | tuple):
        return [_near(item) for item in value]
    if isinstance(value, str) and Path(value).is_absolute() and Path(value).is_relative_to(Path.cwd()):
        return str(Path(value).relative_to(Path.cwd()))
    return value


def _settings(values: Mapping[str, Any], prefix: str = "") -> list[str]:
    words = []
    for key, value in values.items():
        if isinstance(value, Mapping):
            words += _settings(value, f"{prefix}{key}.")
        else:
            words += ["--set", f"{prefix}{key}={typed(_near(value))}"]
    return words


def _input_words(job: Job, panel: Panel, lasting: bool) -> list[str]:
    """The panel, if it outlives this run; or else the files, and all that it took to read them."""
    if lasting and panel.path:
        return [_near(str(panel.path.absolute()))]
    if not job.input:
        return ["PANEL"]
    maps = [word for field, column in job.columns.items() for word in ("--map", f"{field}={column}")]
    shadowed = {key: value for key, value in job.records.items() if key == "year"}
    plain = {key: value for key, value in job.records.items() if key not in shadowed}
    return [*_near(job.input), *maps, *_settings(plain), *_settings(shadowed, "records.")]


def _options_and_obstacle(
    name: str, panel: Panel, given: Mapping[str, Any]
) -> tuple[dict[str, Any], str | None]:
    """The options that the model takes of those given, and its obstacle."""
    try:
        model = find_model(name)
        own = {key: value for key, value in given.items() if key in option_names(model.options)}
        return own, model.obstacle(panel, model.options.parse(own))
    except InputError as error:
        return {}, str(error)


def models_table(job: Job, panel: Panel, lasting: bool) -> Table:
    """A row for each model. `job.options` are checked already; `lasting` says whether the panel is kept."""
    join = subprocess.list2cmdline if os.name == "nt" else shlex.join
    rows = []
    for name in references():
        options, obstacle = _options_and_obstacle(name, panel, job.options)
        words = [name, *_input_words(job, panel, lasting), *_settings(options), "--out", f"runs/{name}"]
        step = " ".join(obstacle.split()) if obstacle else join(["tradeflow", "estimate", *words])
        rows.append((name, obstacle is None, step))
    return Table(
        "models",
        "Models that can run on these records",
        pd.DataFrame(rows, columns=["model", "supported", "next_step"]),
        basis="sample",
        section=SECTION,
        note="Nothing has been fitted. Whether the records bear a model is the verdict of its own run.",
        labels={"supported": "Can run", "next_step": "The command, or what stands in the way"},
        single_firm=("next_step",),  # It holds the enclave's paths, and may quote the size of a small cell.
        headline=True,
    )
