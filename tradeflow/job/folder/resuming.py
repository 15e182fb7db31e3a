"""A driver's hold on a run folder, from its first replication to its last."""

import json
import logging
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from tradeflow.cluster.connection import Cluster
from tradeflow.errors import InputError
from tradeflow.files import write_text
from tradeflow.inference.replication.checkpoints import CHECKPOINTS, DRAWS, remove_others, saved_files
from tradeflow.inference.replication.engine import Engine
from tradeflow.job.folder.run_folder import IDENTITY_FILE, holding
from tradeflow.job.job import Job
from tradeflow.settings import typed
from tradeflow.version import __version__

log = logging.getLogger(__name__)
ASIDE = ".earlier"
"""Holds what a run replaces, until it has saved something of its own."""
RESULT_FILES = ("result.json", "report.html", "tables.xlsx", "findings.zip")


@contextmanager
def session(
    job: Job,
    cluster: Cluster,
    identity: Mapping[str, Any],
    *,
    replications: int,
    level: float,
    precision: float | None,
    overwrite: bool,
) -> Iterator[Engine]:
    """Take the folder `job.out`, and yield an engine that saves to it and resumes from it.

    `identity` holds, as flat JSON values, all that the draws depend on: the task, the seed, each option and
    the fingerprint of each input. A folder with another identity is refused, unless `overwrite`.
    Without `job.out`, nothing is saved.
    """
    folder = Path(job.out) if job.out else None
    with ExitStack() as stack:
        monitor = stack.enter_context(holding(folder, cluster))
        if folder is not None:
            recorded = json.loads(json.dumps({"tradeflow version": __version__, **identity}))
            stack.enter_context(_taking_over(folder, job, recorded, overwrite))
        # A matrix product's last bits depend on its number of threads, and workers have one.
        stack.enter_context(threadpool_limits(1))
        title = " ".join(filter(None, [job.task, identity.get("model")]))
        monitor.begin(f"{folder.name}: {title}" if folder else title, level)
        engine = Engine(
            seed=job.seed,
            replications=replications,
            cluster=cluster,
            folder=folder,
            level=level,
            precision=precision,
            watcher=monitor,
        )
        yield engine
        for warning in engine.warnings():
            log.info("%s", warning)
        if folder is not None:
            remove_others(folder, engine.checkpoints)


def _differences(folder: Path, identity: Mapping[str, Any]) -> list[str]:
    """How this run differs from the one whose batches or results the folder holds."""
    if not saved_files(folder) and not any(
        (folder / name).exists() for name in (*RESULT_FILES, "index.html")
    ):
        return []
    try:
        saved = json.loads((folder / IDENTITY_FILE).read_text(encoding="utf-8"))
    except (FileNotFoundError, ValueError):
        return [f"it is a study, or has lost {IDENTITY_FILE}, which says what it was computed from"]
    changed = [name for name in saved | dict(identity) if saved.get(name) != identity.get(name)]
    # Another task or model has other options throughout, which need no listing.
    changed = [name for name in changed if name in ("task", "model")] or changed
    return [_difference(name, saved.get(name), identity.get(name)) for name in changed]


def _difference(name: str, before: Any, now: Any) -> str:
    if name == "input" and before and now:
        return f"input: the data have changed (fingerprint {before}, now {now})"
    return f"{name}: was {typed(before) or 'not set'}, now {typed(now) or 'not set'}"


def result_files(folder: Path) -> list[str]:
    """The files of the folder's finished result, result.json first, and none that a user added."""
    drawn = []
    if (folder / "findings.zip").exists():
        from tradeflow.results.folder import exhibit_files, load

        with suppress(InputError):
            drawn = exhibit_files(load(folder))
    return [*RESULT_FILES[:-1], *drawn, RESULT_FILES[-1]]


def _move(names: list[str], source: Path, target: Path) -> None:
    for name in names:
        if (source / name).exists():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            (source / name).replace(target / name)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def clear(folder: Path) -> None:
    """Remove a run's batches and results."""
    for name in [*result_files(folder), DRAWS, CHECKPOINTS]:
        _remove(folder / name)


@contextmanager
def _taking_over(folder: Path, job: Job, identity: Mapping[str, Any], overwrite: bool) -> Iterator[None]:
    """Set the earlier result aside, lest it pass for this run's. It comes back if this run saves nothing."""
    differences = _differences(folder, identity)
    if differences and not overwrite:
        listed = "".join(f"\n  {difference}" for difference in differences)
        raise InputError(
            f"{folder} holds another run:{listed}\n"
            "Choose another folder with --out, or add --overwrite to start again."
        )
    aside = folder / ASIDE
    _remove(aside)
    for draft in [*folder.glob(f"{DRAWS}/.*.tmp"), *folder.glob(f"{CHECKPOINTS}/*/.*.tmp")]:
        draft.unlink()  # A killed driver's.
    afresh = overwrite or not (saved_files(folder) or (folder / "result.json").exists())
    moved = [*result_files(folder), DRAWS, *([CHECKPOINTS] if afresh else [])]
    had_work = bool(saved_files(folder)) or (folder / "result.json").exists()
    if not (folder / "result.json").exists() and not afresh:
        moved.remove(DRAWS)  # Those of an unfinished run, which goes on.
    _move(moved, folder, aside)
    if (folder / "job.toml").exists():
        aside.mkdir(exist_ok=True)
        shutil.copy2(folder / "job.toml", aside)
    before = saved_files(folder)
    try:
        write_text(folder / IDENTITY_FILE, json.dumps(identity, indent=2) + "\n")
        write_text(folder / "job.toml", job.to_toml())
        yield
    except BaseException as error:
        # A refusal puts everything back. So does an interruption, where there was something to lose.
        if saved_files(folder) == before and (had_work or isinstance(error, InputError)):
            for name in {*result_files(folder), *moved}:
                _remove(folder / name)
            _move(["job.toml", *reversed(moved)], aside, folder)
        _remove(aside)  # Not in a `finally`: if putting it back fails, it must stay.
        raise
    _remove(aside)
