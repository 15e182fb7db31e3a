"""What a job asks of the queue: our own directives, and the job file's.

dask-jobqueue writes the first of ours, with the defaults of the user's jobqueue.yaml. No directive holds a
path, since each queue has its own quoting: jobs are submitted from their folder.
"""

import math
import re
from functools import cache
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, NamedTuple

from tradeflow.cluster.queues.commands import said
from tradeflow.cluster.settings import ClusterSettings

PREFIXES = {"slurm": "#SBATCH ", "pbs": "#PBS ", "sge": "#$ ", "lsf": "#BSUB ", "htcondor": ""}
_JOB_CLASSES = {"slurm": "SLURM", "pbs": "PBS", "sge": "SGE", "lsf": "LSF", "htcondor": "HTCondor"}
_SUBJECTS = {
    "slurm": [r"--mem(-per-[cg]pu)?\b(?!-)"],
    "pbs": [r"\b(select|nodes|procs|ncpus)=", r"\bmem="],
    "sge": [r"-pe "],
    "lsf": [r"rusage\[[^]]*\bmem=", r"span\[", r"(^| )-M"],
    "htcondor": [r"(?i)^universe\b", r"(?i)^getenv\b"],
}
"""What a job may say only once. A line of ours gives way to the user's on the same subject."""
_VARIABLES = (
    "PATH HOME USER LANG LC_* TZ LD_LIBRARY_PATH PYTHON* CONDA_* CONDOR_CONFIG DASK_* NUMBA_* MPLCONFIGDIR"
)
"""What HTCondor passes to a job, where the site refuses to pass the whole environment."""
_LOCAL = "universe = local"
MARGIN_SHARE, LEAST_MARGIN, MOST_MARGIN = 0.05, 20, 300
"""How long before its time limit a job winds up."""


class Request(NamedTuple):
    """What one job asks of the queue."""

    role: str
    cores: int
    memory: int
    seconds: int

    @property
    def megabytes(self) -> int:
        """The memory of the whole job."""
        return math.ceil(self.memory / 2**20)

    @property
    def working_seconds(self) -> int:
        """How long the job works before it winds up."""
        return self.seconds - int(min(max(self.seconds * MARGIN_SHARE, LEAST_MARGIN), MOST_MARGIN))


def _users_lines(settings: ClusterSettings, role: str) -> list[str]:
    """The job file's directives for one role, without their prefix."""
    prefix = PREFIXES[str(settings.queue)].strip()
    shared, own = (
        [line.strip().removeprefix(prefix).strip() for line in lines]
        for lines in (settings.directives, getattr(settings, f"{role}_directives"))
    )
    if role == "driver":  # The size of a job of workers is not the driver's, which is one process.
        sized = r"(?<!\S)(-pe +\S+ +\S+|--mem-per-cpu[= ]+\S+)"
        shared = [re.sub(r"\bppn=\d+", "ppn=1", re.sub(sized, "", line)).strip() for line in shared]
        if not driver_is_on_a_node(settings):  # It would wait for ever for its machine to be such a node.
            shared = [line for line in shared if not re.match(r"(?i)(requirements|universe) *=", line)]
    return [*_without_subjects_of(own, [line for line in shared if line], str(settings.queue)), *own]


def _without_subjects_of(winners: list[str], lines: list[str], kind: str) -> list[str]:
    taken = [subject for subject in _SUBJECTS[kind] if any(re.search(subject, line) for line in winners)]
    return [line for line in lines if not any(re.search(subject, line) for subject in taken)]


@cache
def _job_class(kind: str) -> Any:
    """Importing dask-jobqueue would make Ctrl-C exit without saving, and fails outside the main thread."""
    from unittest.mock import patch

    with patch("signal.signal"):
        return resolve_name(f"dask_jobqueue.{kind}:{_JOB_CLASSES[kind]}Job")


def _from_jobqueue(settings: ClusterSettings, request: Request, **particular: Any) -> list[str]:
    kind, role = str(settings.queue), request.role
    if kind != "htcondor":
        minutes = math.ceil(request.seconds / 60)
        particular |= {
            "walltime": f"{minutes // 60:02}:{minutes % 60:02}" + ":00" * (kind != "lsf"),
            "queue": (settings.driver_partition if role == "driver" else None) or settings.partition,
            "account" if kind in ("slurm", "pbs") else "project": settings.account,
        }
    job = _job_class(kind)(
        "",
        name=f"tradeflow-{role}",
        job_name=f"tradeflow-{role}",
        cores=request.cores,
        memory=request.memory,
        **particular,
    )
    # The rest of its script would start Dask's own worker.
    directive = re.escape(PREFIXES[kind]) or r"(?i:(?!arguments|executable|output|error)(?=\S+ = ))"
    return re.findall(f"(?m)^{directive}(.+)", job.job_script())


def _log(request: Request, folder: Path, number: str) -> str:
    """Slurm and LSF read % and \\ in the log's whole path as patterns. The script opens the log as well."""
    return "-o /dev/null" if set(str(folder)) & set("%\\") else f"-o {request.role}-{number}.log"


def _slurm(settings: ClusterSettings, request: Request, folder: Path) -> list[str]:
    lines = _from_jobqueue(settings, request, job_mem=f"{request.megabytes}M")
    if any("--mem-per-cpu" in line for line in (*lines, *settings.directives)):  # The site may refuse --mem.
        per_core = f"--mem-per-cpu={math.ceil(request.megabytes / request.cores)}M"
        lines = [*_without_subjects_of([per_core], lines, "slurm"), per_core]
    lines += [_log(request, folder, "%j"), "--open-mode=append"]
    return lines + ["--no-requeue"] * (request.role == "worker")


def _pbs(settings: ClusterSettings, request: Request, folder: Path) -> list[str]:
    """Torque knows no `select`, and PBS Pro refuses it beside a resource of the older kind."""
    lines = [*_from_jobqueue(settings, request), "-j oe", "-V"]
    theirs = " ".join(_users_lines(settings, request.role))
    older = re.search(r"[ ,](nodes|procs|ncpus|mem)=", theirs.replace("-l", "-l "))
    if "select=" not in theirs and (older or re.match(r"(?i)version:", said("qstat", "--version"))):
        size = [f"-l nodes=1:ppn={request.cores}", f"-l mem={request.megabytes}mb"]
        kept = [line for line in lines if "select=" not in line]
        return [*_without_subjects_of(kept, size, "pbs"), *kept]
    return lines


def _sge(settings: ClusterSettings, request: Request, folder: Path) -> list[str]:
    """Its memory is for each slot."""
    asked = re.search(r"-pe +\S+ +(\d+)", " ".join(_users_lines(settings, request.role)))
    slots = int(asked[1]) if asked and request.role == "driver" else request.cores
    lines = [*_from_jobqueue(settings, request), "-S /bin/bash", "-V"]
    lines.append(f"-l h_vmem={request.megabytes // max(slots, 1)}M")
    return lines + _without_subjects_of(lines, [f"-pe smp {request.cores}"] * (request.cores > 1), "sge")


def _lsf(settings: ClusterSettings, request: Request, folder: Path) -> list[str]:
    """-M is only a limit. The reservation names its unit, since its default need not be that of -M."""
    per_task = re.search(r"(?i)RESOURCE_RESERVE_PER_(TASK|SLOT) *= *Y", said("bparams", "-a"))
    reserved = math.ceil(request.megabytes / (request.cores if per_task else 1))
    lines = [*_from_jobqueue(settings, request), _log(request, folder, "%J")]
    return lines + _without_subjects_of(lines, [f'-R "rusage[mem={reserved}MB]"'], "lsf")


def _htcondor(settings: ClusterSettings, request: Request, folder: Path) -> list[str]:
    refused = said("condor_config_val", "SUBMIT_ALLOW_GETENV").strip().lower() == "false"
    lines = [
        *_from_jobqueue(settings, request, disk="1GB"),
        f"output = {request.role}-$(ClusterId).out",
        f"error = {request.role}-$(ClusterId).err",
        f"getenv = {', '.join(_VARIABLES.split()) if refused else True}",
    ]
    lines += [f"accounting_group = {settings.account}"] if settings.account else []
    # Execute nodes can seldom submit jobs, so the driver stays on the machine that can.
    return lines + [_LOCAL] * (request.role == "driver")


def own_lines(settings: ClusterSettings, request: Request, folder: Path) -> list[str]:
    """Our directives for one job, before any gives way to the job file."""
    writers = {"slurm": _slurm, "pbs": _pbs, "sge": _sge, "lsf": _lsf, "htcondor": _htcondor}
    return writers[str(settings.queue)](settings, request, folder)


def mentions(line: str, words: str) -> bool:
    """Whether a directive has these whole words, so that --mem is not --mem-per-cpu."""
    return re.search(rf"(?<![\w-]){re.escape(words.strip().rstrip('='))}(?![\w-])", line) is not None


def _omitted(settings: ClusterSettings, line: str) -> bool:
    return any(mentions(line, words) for words in settings.omit_directives)


def directives(settings: ClusterSettings, request: Request, folder: Path) -> list[str]:
    """The lines that head one job's script, or that make up HTCondor's submit description."""
    kind, theirs = str(settings.queue), _users_lines(settings, request.role)
    ours = [line for line in own_lines(settings, request, folder) if not _omitted(settings, line)]
    return [PREFIXES[kind] + line for line in (*_without_subjects_of(theirs, ours, kind), *theirs)]


def driver_is_on_a_node(settings: ClusterSettings) -> bool:
    """Whether the driver's job runs among the workers', and not on the machine that submitted it."""
    if settings.queue != "htcondor":
        return True

    def universes(lines: list[str]) -> list[str]:
        return re.findall(r"(?m)^\s*universe *= *(\w+)", "\n".join(lines).lower())

    ours = "vanilla" if _omitted(settings, _LOCAL) else "local"
    shared = [name for name in universes(settings.directives) if name != "vanilla"]  # That is the default.
    return [ours, *shared, *universes(settings.driver_directives)][-1] not in ("local", "scheduler")
