"""Batch queues: job scripts, and the commands that submit, list and cancel jobs.

dask-jobqueue writes each queue's directives, with the defaults of the user's jobqueue.yaml. We write the
commands, because it leaves paths unquoted, and we submit them, because it only logs a rejection.
No directive holds a path, since each queue has its own quoting: jobs are submitted from their folder.
"""

import getpass
import math
import re
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from tradeflow.cluster.settings import ClusterSettings, bytes_in, seconds_in
from tradeflow.errors import InputError, TradeflowError
from tradeflow.files import write_text

FOLDER = "queue"
"""In a run folder: scripts, logs and the numbers of the run's jobs."""
ORDERS_FILE = "orders.json"
DRIVER_JOB = "TRADEFLOW_DRIVER_JOB"
"""The environment variable that holds the job's number, in a driver that `submit` queued."""
WORKER_MEMORY = "4GB"
COMMAND_TIMEOUT = 120
MARGIN_SHARE, LEAST_MARGIN, MOST_MARGIN = 0.05, 20, 300
"""How long before its time limit a job winds up."""


class Dialect(NamedTuple):
    """How one kind of queue is spoken to."""

    job_class: str
    submit: str
    cancel: str
    listing: tuple[str, ...]
    """Prints a line for each of the user's jobs, beginning with its number."""
    job_number: str
    """As the shell of a running job knows it."""
    answer: str = r"(\d+)"
    """Finds the job's number in what `submit` prints."""


DIALECTS = {
    "slurm": Dialect(
        "slurm:SLURMJob",
        "sbatch",
        "scancel",
        ("squeue", "--noheader", "--all", "--format=%i", "--user={user}"),
        "SLURM_JOB_ID",
        r"(?m)(?:batch job |^)(\d+)(?=$|;| on cluster)",
    ),
    "pbs": Dialect("pbs:PBSJob", "qsub", "qdel", ("qstat", "-u", "{user}"), "PBS_JOBID", r"(?m)^(\d+)"),
    "sge": Dialect("sge:SGEJob", "qsub", "qdel", ("qstat", "-u", "{user}"), "JOB_ID", r"(?m)(?:job |^)(\d+)"),
    "lsf": Dialect("lsf:LSFJob", "bsub", "bkill", ("bjobs", "-w"), "LSB_JOBID", r"Job <(\d+)>"),
    "htcondor": Dialect(
        "htcondor:HTCondorJob",
        "condor_submit",
        "condor_rm",
        ("condor_q", "{user}", "-af", "ClusterId"),
        "1",
        r"submitted to cluster (\d+)",
    ),
}


class Request(NamedTuple):
    """What one job asks of the queue."""

    role: str
    cores: int
    memory: int
    seconds: int

    @property
    def working_seconds(self) -> int:
        """How long the job works before it winds up."""
        return self.seconds - int(min(max(self.seconds * MARGIN_SHARE, LEAST_MARGIN), MOST_MARGIN))


def _directives(settings: ClusterSettings, request: Request, folder: Path) -> list[str]:
    from pkgutil import resolve_name

    kind, role = settings.queue, request.role
    minutes, megabytes = math.ceil(request.seconds / 60), math.ceil(request.memory / 2**20)
    clock = f"{minutes // 60:02}:{minutes % 60:02}"
    job_class = resolve_name(f"dask_jobqueue.{DIALECTS[str(kind)].job_class}")
    common = {"name": role, "job_name": f"tradeflow-{role}", "cores": request.cores, "memory": request.memory}
    if kind == "htcondor":
        header = job_class("", **common, disk="1GB").job_header_dict | {"batch_name": f"tradeflow-{role}"}
        header |= {
            "output": f"{role}-$(ClusterId).out",
            "error": f"{role}-$(ClusterId).err",
            "getenv": "True",
        }
        header |= {"accounting_group": settings.account} if settings.account else {}
        return [*(f"{key} = {value}" for key, value in header.items()), *settings.directives]
    # Slurm and LSF read % and \ in the log's whole path as patterns. The script opens the log as well.
    log = "/dev/null" if set(str(folder)) & set("%\\") else f"{role}-%{'j' if kind == 'slurm' else 'J'}.log"
    own = {
        "slurm": [f"-o {log}", "--open-mode=append"] + ["--no-requeue"] * (role == "worker"),
        "pbs": ["-j oe", "-V"],
        "sge": ["-S /bin/bash", "-V", f"-l h_vmem={megabytes // request.cores}M"]
        + [f"-pe smp {request.cores}"] * (request.cores > 1 and "-pe " not in " ".join(settings.directives)),
        "lsf": [f"-o {log}"],
    }[str(kind)]
    job = job_class(
        "",
        **common,
        **{"account" if kind in ("slurm", "pbs") else "project": settings.account},
        **({"job_mem": f"{megabytes}M"} if kind == "slurm" else {}),
        queue=settings.partition,
        walltime=clock if kind == "lsf" else f"{clock}:00",
    )
    prefix = job.job_header.split()[0]
    extra = [line.removeprefix(prefix).strip() for line in (*own, *settings.directives)]
    return [*job.job_header.splitlines(), *(f"{prefix} {line}" for line in extra)]


def scripts(
    settings: ClusterSettings, request: Request, folder: Path, command: Sequence[str]
) -> dict[str, str]:
    """The files of one job, by name. It runs `python -m COMMAND JOB_NUMBER WIND_UP_AT`."""
    directives, role = _directives(settings, request, folder), request.role
    condor = settings.queue == "htcondor"
    lines = [
        "#!/bin/bash -l" if settings.prologue else "#!/bin/bash",  # `module` needs a login shell.
        *([] if condor else directives),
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
        files[f"{role}.sub"] = "\n".join([*directives, *closing]) + "\n"
    return files


def worker_request(settings: ClusterSettings) -> Request:
    """What a job of workers asks for."""
    cores = min(settings.cores, settings.workers or settings.cores)
    return Request(
        "worker", cores, cores * bytes_in(settings.memory or WORKER_MEMORY), seconds_in(settings.walltime)
    )


def worker_scripts(settings: ClusterSettings, folder: Path) -> dict[str, str]:
    """The files of a job of workers, which finds its scheduler through a file in `folder`."""
    request = worker_request(settings)
    command = ["tradeflow.cluster.processes", str(folder / ORDERS_FILE), str(request.cores)]
    return scripts(settings, request, folder, command)


def _refusal(role: str, answer: "subprocess.CompletedProcess[str]") -> InputError:
    return InputError(
        f"The queue refused the {role}'s job:\n{(answer.stderr + answer.stdout).strip()}\n"
        "Check the job file's [cluster] table. `tradeflow submit --dry-run` prints the scripts."
    )


class Queue:
    """One run's jobs in a batch queue. Their numbers are kept in `folder`, so that anyone can cancel them."""

    def __init__(self, kind: str, folder: Path) -> None:
        self.kind = kind
        self.folder = folder
        self.dialect = DIALECTS[kind]

    def _call(self, words: Sequence[str], script: str = "") -> "subprocess.CompletedProcess[str]":
        try:
            return subprocess.run(
                words,
                input=script,
                cwd=self.folder,
                capture_output=True,
                encoding="utf-8",
                errors="replace",
                timeout=COMMAND_TIMEOUT,
            )
        except FileNotFoundError:
            raise InputError(
                f'There is no command `{words[0]}` here, which queue = "{self.kind}" needs.\n'
                "Run this on the cluster's login node."
            ) from None
        except subprocess.TimeoutExpired:
            raise TradeflowError(
                f"`{words[0]}` did not answer in {COMMAND_TIMEOUT} seconds. Try again."
            ) from None

    def write(self, files: Mapping[str, str]) -> None:
        """Put scripts where `submit` finds them."""
        for name, text in files.items():
            write_text(self.folder / name, text)
            (self.folder / name).chmod(0o750)

    def vet(self, role: str) -> None:
        """Raise the rejection that a job would meet, where the queue can say so beforehand."""
        if (
            self.kind == "slurm"
            and (answer := self._call(["sbatch", "--test-only", f"{role}.sh"])).returncode
        ):
            raise _refusal(role, answer)

    def submit(self, role: str) -> str:
        """Queue a job, and return its number. A rejection is raised in the queue's own words."""
        name = f"{role}.sub" if self.kind == "htcondor" else f"{role}.sh"
        if self.kind == "lsf":  # It reads directives from standard input only.
            answer = self._call([self.dialect.submit], (self.folder / name).read_text(encoding="utf-8"))
        else:
            answer = self._call([self.dialect.submit, name])
        number = re.search(self.dialect.answer, answer.stdout)
        if answer.returncode or number is None:
            raise _refusal(role, answer)
        with (self.folder / f"{role}.jobs").open("a", encoding="utf-8") as record:
            record.write(f"{number[1]}\n")
        return number[1]

    def submitted(self, role: str) -> list[str]:
        """The numbers of the run's jobs, oldest first."""
        record = self.folder / f"{role}.jobs"
        return re.findall(r"\d+", record.read_text(encoding="utf-8")) if record.exists() else []

    def listed(self) -> set[str] | None:
        """The user's jobs that are waiting or running; None if the queue does not answer."""
        try:
            answer = self._call([word.format(user=getpass.getuser()) for word in self.dialect.listing])
        except TradeflowError:
            return None
        if answer.returncode and "No unfinished job" not in answer.stderr:
            return None
        lines = [line for line in answer.stdout.splitlines() if not (self.kind == "pbs" and " C " in line)]
        return {number[1] for line in lines if (number := re.match(r"\s*(\d+)", line))}

    def cancel(self, role: str) -> list[str]:
        """Cancel the run's jobs of one role, and return the numbers of those that were still there."""
        numbers = self.submitted(role)
        listed = self.listed() if numbers else None
        live = [number for number in numbers if listed is None or number in listed]
        if live:
            self._call([self.dialect.cancel, *live])
        if listed is not None:  # A queue reuses numbers, in time, for the user's other jobs.
            (self.folder / f"{role}.jobs").unlink(missing_ok=True)
        return live

    def last_words(self, number: str) -> str:
        """The end of a job's log."""
        logs = [path for path in self.folder.iterdir() if re.search(rf"(-|\.o){number}(\.|$)", path.name)]
        text = "".join(path.read_text(encoding="utf-8", errors="replace") for path in sorted(logs))
        return "\n".join(text.splitlines()[-10:]) or "(Its log is empty.)"
