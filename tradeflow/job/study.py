"""Runs a study: one ingest, one cluster that its runs share, and a run folder for each."""

import logging
import threading
import traceback
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tradeflow.cluster.strands import Strand, wait_until
from tradeflow.errors import InputError, TradeflowError
from tradeflow.files import write_text
from tradeflow.job.folder.resuming import IDENTITY_FILE
from tradeflow.job.folder.run_folder import RunFolder, failure_message
from tradeflow.job.grid import StudyRun, runs_of
from tradeflow.job.job import Job
from tradeflow.job.own_code import importable_beside
from tradeflow.job.plan import Workplace, model_of, open_panel
from tradeflow.job.runner import run_at, run_job, workplace
from tradeflow.models import BUILT_IN
from tradeflow.models.built_in import BuiltIn
from tradeflow.panel.panel import Panel
from tradeflow.postestimation.along_grid import along_grid
from tradeflow.results.result import Result
from tradeflow.results.study import MANIFEST, Study, save_study

log = logging.getLogger(__name__)
SHARED = ("input", "columns", "records", "code", "cluster")
"""The keys that stay the study's when its runs are written out."""
AT_ONCE = 8
"""Runs at work together. Their stages fill a cluster, and each keeps a sample in the workers' memory."""


class _CannotRun(Exception):
    """The records lack what a run needs. The study says why, and goes on."""


def _failure(study: Study, errors: Sequence[Exception]) -> TradeflowError:
    kind = InputError if all(isinstance(error, InputError) for error in errors) else TradeflowError
    saved = f" The others are in {study.path / 'index.html'}." if study.path and study.runs else ""
    lines = [f"{name}: {message}" for name, message in study.failed.items()]
    return kind("\n".join([f"{len(lines)} of the study's runs failed.{saved}", *lines]))


def _reads_study_records(member: StudyRun) -> bool:
    job = member.job
    own = job.input or job.simulation is not None or "table" in job.options
    return not own and job.task not in ("counterfactual", "montecarlo")


def _run_one(
    member: StudyRun,
    folder: RunFolder,
    study: Workplace,
    panel: Panel | None,
    source: Result | None,
    overwrite: bool,
) -> Result:
    job = member.job.changed(
        out=folder.path and str(folder.path / member.name), cluster=study.cluster.settings
    )
    objects: list[Any] = [source] if source else [panel] if panel and _reads_study_records(member) else []
    place = Workplace(study.cluster, study.data_folder / "runs" / member.name, objects)
    if job.task != "estimate" or not (job.input or objects):
        return run_at(job, folder, place, overwrite=overwrite, reuse=not overwrite)
    own, job = open_panel(job, place)
    model = model_of(job)
    place = Workplace(place.cluster, place.data_folder, [own] if objects else [])
    job = job.changed(input=()) if objects else job

    def require_no_obstacle() -> None:
        if obstacle := model.obstacle(own, model.options.parse(job.options)):
            raise _CannotRun(obstacle)

    # Ours refuse such records themselves, so they are asked only then: it takes a pass over the panel.
    if not isinstance(model, BuiltIn):
        require_no_obstacle()
    try:
        return run_at(job, folder, place, overwrite=overwrite, reuse=not overwrite)
    except InputError:
        require_no_obstacle()
        raise


def _run_all(
    members: Sequence[StudyRun], folder: RunFolder, place: Workplace, panel: Panel | None, overwrite: bool
) -> tuple[Study, list[Exception]]:
    begun: dict[str, Strand[Result | Exception]] = {}
    room = threading.Semaphore(AT_ONCE)

    def attempt(number: int, member: StudyRun) -> Result | Exception:
        try:
            source = begun[member.source].result() if member.source else None
            if isinstance(source, Exception):
                return _CannotRun(f"It starts from {member.source}, which has no result.")
            log.warning("Run %d of %d: %s", number, len(members), member.name)
            return _run_one(member, folder, place, panel, source, overwrite)
        except Exception as error:
            if not isinstance(error, _CannotRun | TradeflowError | OSError):
                traceback.print_exception(error)  # For the terminal alone.
            return error
        finally:
            room.release()

    for number, member in enumerate(members, start=1):
        wait_until(lambda seconds: room.acquire(timeout=seconds))
        # A user's code may count on the main thread, and on having the process to itself between two stages.
        begun[member.name] = Strand(attempt, number, member, here=not _is_ours(member.job))
    ended = {name: strand.result() for name, strand in begun.items()}
    runs = {name: end for name, end in ended.items() if isinstance(end, Result)}
    skipped = {name: str(end) for name, end in ended.items() if isinstance(end, _CannotRun)}
    errors = {name: end for name, end in ended.items() if isinstance(end, Exception) and name not in skipped}
    failed = {name: failure_message(error) for name, error in errors.items()}
    return Study(runs, skipped, failed, folder.path), list(errors.values())


def _is_ours(job: Job) -> bool:
    return job.statistic is None and job.model in (None, *BUILT_IN)


def _settings(job: Job) -> dict[str, Any]:
    """All that a grid may vary in a run of one model, but its seed."""
    return {"input": job.input} | job.records | (job.simulation or {}) | job.options


def _take_folder(job: Job, members: Sequence[StudyRun]) -> None:
    """Keep the study with its grid written out. An earlier index must not pass for this one's."""
    folder = Path(str(job.out))
    shared = {key: value for key, value in job.kept().items() if key in SHARED}
    kept = Job.parse(shared | {"runs": [member.entry() for member in members]})
    for name in (MANIFEST, "index.html"):
        (folder / name).unlink(missing_ok=True)
    write_text(folder / "job.toml", kept.to_toml())


def run_study(job: Job, *, overwrite: bool = False) -> Study:
    """Run what is left to do of a study. A run that fails does not stop the others."""
    if job.out and (Path(job.out) / IDENTITY_FILE).exists():
        raise InputError(f"{job.out} holds a single run. Name another folder for the study with --out.")
    with importable_beside(job) as job:
        members = runs_of(job)
        with workplace(job, (), busy=False) as (folder, place):
            panel, job = open_panel(job, place) if job.input else (None, job)
            if job.out:
                _take_folder(job, members)
            study, errors = _run_all(members, folder, place, panel, overwrite)
            if study.path:
                save_study(
                    study, study.path, along_grid(study, {run.name: _settings(run.job) for run in members})
                )
            if errors:
                raise _failure(study, errors)
    return study


def run_any(job: Job, *, overwrite: bool = False) -> Result | Study:
    """Run a job file's one run, or its study."""
    return (run_study if job.is_study else run_job)(job, overwrite=overwrite)
