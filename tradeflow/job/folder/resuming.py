"""Taking over a folder that holds earlier work: resuming the same run, and refusing or replacing another."""

import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tradeflow.errors import InputError
from tradeflow.files import write_text
from tradeflow.inference.replication.checkpoints import CHECKPOINTS, DRAWS, saved_files
from tradeflow.inference.replication.saved_fits import FITS
from tradeflow.job.job import Job
from tradeflow.settings import typed
from tradeflow.version import __version__

IDENTITY_FILE = "checkpoints/identity.json"
"""What the folder's batches were computed from."""
ASIDE = ".earlier"
"""Holds what a run replaces, until it has saved something of its own."""
RESULT_FILES = ("result.json", "report.html", "tables.xlsx", "vcov.csv", "findings.zip")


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
    """Remove a run's batches, fits and results."""
    for name in [*result_files(folder), DRAWS, CHECKPOINTS, FITS]:
        _remove(folder / name)


@contextmanager
def taking_over(folder: Path, job: Job, identity: Mapping[str, Any], overwrite: bool) -> Iterator[None]:
    """Set the earlier result aside, lest it pass for this run's. It comes back if this run saves nothing."""
    identity = json.loads(json.dumps({"tradeflow version": __version__, **identity}))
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
    moved = [*result_files(folder), DRAWS, *([CHECKPOINTS] if afresh else []), *([FITS] if overwrite else [])]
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
            if not had_work or (folder / "result.json").exists():
                _remove(folder / FITS)
        _remove(aside)  # Not in a `finally`: if putting it back fails, it must stay.
        raise
    _remove(aside)
