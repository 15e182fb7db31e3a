"""Job scripts. We write their commands ourselves, because dask-jobqueue leaves paths unquoted."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from tradeflow.cluster.queues import ORDERS_FILE, WORKER_MEMORY
from tradeflow.cluster.queues.commands import DIALECTS
from tradeflow.cluster.queues.directives import Request, directives, mentions, own_lines
from tradeflow.cluster.settings import ClusterSettings, bytes_in, seconds_in
from tradeflow.errors import InputError


def _scripts(
    settings: ClusterSettings, request: Request, folder: Path, command: Sequence[str]
) -> dict[str, str]:
    """The files of one job, by name. It runs `python -m COMMAND JOB_NUMBER WIND_UP_AT`."""
    header, role = directives(settings, request, folder), request.role
    condor = settings.queue == "htcondor"
    lines = [
        "#!/bin/bash -l" if settings.prologue else "#!/bin/bash",  # `module` needs a login shell.
        *([] if condor else header),
        "",
        f"wind_up_at=$(($(date +%s) + {request.working_seconds}))",
        f'job_number="${{{DIALECTS[str(settings.queue)].job_number}%%.*}}"',
        f'cd {shlex.quote(str(folder))} && exec >> "{role}-$job_number.log" 2>&1 || exit 1',
        *settings.prologue,
        f'exec {shlex.join([sys.executable, "-P", "-m", *command])} "$job_number" "$wind_up_at"',
    ]
    files = {f"{role}.sh": "\n".join(lines) + "\n"}
    if condor:
        closing = [f"executable = {role}.sh", "arguments = $(ClusterId)", "queue"]
        files[f"{role}.sub"] = "\n".join([*header, *closing]) + "\n"
    return files


def _driver_request(settings: ClusterSettings) -> Request:
    limit = seconds_in(settings.driver_walltime or settings.walltime)
    return Request("driver", 1, bytes_in(settings.driver_memory), limit)


def _worker_request(settings: ClusterSettings) -> Request:
    cores = min(settings.cores, settings.workers or settings.cores)
    memory = cores * bytes_in(settings.memory or WORKER_MEMORY)
    return Request("worker", cores, memory, seconds_in(settings.walltime))


def driver_scripts(settings: ClusterSettings, folder: Path, command: Sequence[str]) -> dict[str, str]:
    """The files of the driver's job."""
    return _scripts(settings, _driver_request(settings), folder, command)


def worker_scripts(settings: ClusterSettings, folder: Path) -> dict[str, str]:
    """The files of a job of workers, which finds its scheduler through a file in `folder`."""
    request = _worker_request(settings)
    command = ["tradeflow.cluster.processes", str(folder / ORDERS_FILE), str(request.cores)]
    return _scripts(settings, request, folder, command)


def check_omissions(settings: ClusterSettings, folder: Path) -> None:
    """Refuse an entry of `omit_directives` that would omit nothing."""
    requests = (_driver_request(settings), _worker_request(settings)) if settings.omit_directives else ()
    lines = dict.fromkeys(line for request in requests for line in own_lines(settings, request, folder))
    for words in settings.omit_directives:
        if not any(mentions(line, words) for line in lines):
            raise InputError(
                f"`omit_directives` in [cluster] has {words!r}, but no directive of tradeflow's has that.\n"
                "Name a flag or a word of one of these:\n  " + "\n  ".join(lines)
            )
