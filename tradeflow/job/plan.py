"""A job with its options checked and its inputs open: all that the runner needs to know of a task."""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tradeflow.cluster.connection import Cluster
from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.job.job import Job
from tradeflow.models import find_model
from tradeflow.models.interface import Model
from tradeflow.panel.panel import Panel
from tradeflow.records.options import RecordOptions
from tradeflow.results.findings import Findings, Truth
from tradeflow.settings import Settings


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The work of one run."""

    job: Job
    """As the run folder keeps it, with every path absolute."""
    name: str
    title: str
    options: Settings
    replications: int
    """The size of the main stage, which a later run may extend."""
    work: Callable[[Engine], Findings]
    citation: str = ""
    method: str = ""
    panel: Panel | None = None
    fingerprint: str | None = None
    """Of the main input."""
    identity: Mapping[str, Any] = field(default_factory=dict)
    """Whatever else the draws depend on, beside the options, the input and the seed."""
    truth: Mapping[str, Truth] = field(default_factory=dict)


@dataclass(frozen=True)
class Workplace:
    """What a task may use while it opens its inputs."""

    cluster: Cluster
    data_folder: Path
    """Beside the run folder, never in it: panels and simulated records hold firm identifiers."""
    objects: Sequence[Any] = ()
    """Inputs that a job file cannot hold: dataframes, a Panel, a Result."""
    function: Callable[..., Any] | None = None
    """A statistic given as an object."""


@contextmanager
def data_folder(job: Job) -> Iterator[Path]:
    """Where a job's panel goes: RUN.data beside the run folder, or a temporary folder without one."""
    if job.out:
        yield Path(f"{job.out}.data")
    else:
        with tempfile.TemporaryDirectory(prefix="tradeflow-") as folder:
            yield Path(folder)


def model_of(job: Job) -> Model:
    """The model that the job names."""
    if job.model is None:
        raise InputError(f'The job names no model to {job.task}. Add a line such as: model = "per-unit"')
    return find_model(job.model)


def open_panel(job: Job, place: Workplace) -> tuple[Panel, Job]:
    """The job's panel, ingested if need be; and the job as the run folder should keep it."""
    from tradeflow.records.ingest import as_panel

    options = RecordOptions.parse(job.records, job.folder)
    sources = [*job.input, *place.objects]
    if not sources:
        raise InputError("There are no records to read. Name a panel or record files as the input.")
    panel = as_panel(sources, place.data_folder / "panel", job.columns, options, place.cluster)
    if place.objects and panel.path is not None:
        return panel, job.changed(input=(str(panel.path.absolute()),), columns={}, records={})
    return panel, job.changed(records=options.given())
