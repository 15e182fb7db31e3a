"""Each queue's commands, and running one."""

import os
import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tradeflow.errors import InputError, TradeflowError

COMMAND_TIMEOUT = 120
_USERS_FILTERS = re.compile("S(QUEUE|CANCEL)_(?!FEDERATION)")
"""Variables such as SQUEUE_STATES, which would hide a job that is still there, or spare it."""
Answer = subprocess.CompletedProcess[str]


class Dialect(NamedTuple):
    """How one kind of queue is spoken to."""

    submit: str
    cancel: str
    release: str
    """Lets a held job start."""
    listing: tuple[str, ...]
    """Prints a line for each of the user's jobs, beginning with its number."""
    job_number: str
    """As the shell of a running job knows it."""
    answer: str
    """Finds the job's number in what `submit` prints, perhaps below a site's banner."""


DIALECTS = {
    "slurm": Dialect(
        "sbatch",
        "scancel",
        "scontrol release",
        ("squeue", "--noheader", "--all", "--format=%i %T %r", "--user={user}"),
        "SLURM_JOB_ID",
        r"(?m)(?:batch job |^)(\d+)(?:$|(?:;| on cluster )(?P<cluster>\S*))",
    ),
    "pbs": Dialect(
        "qsub", "qdel", "qrls", ("qstat", "-u", "{user}"), "PBS_JOBID", r"(?m)^(\d+)(?:[.\[]\S*)?\s*$"
    ),
    "sge": Dialect(
        "qsub", "qdel", "qrls", ("qstat", "-u", "{user}"), "JOB_ID", r"(?m)(?:job |^)(\d+)(?: \(|\s*$)"
    ),
    "lsf": Dialect("bsub", "bkill", "bresume", ("bjobs", "-w"), "LSB_JOBID", r"Job <(\d+)>"),
    "htcondor": Dialect(
        "condor_submit",
        "condor_rm",
        "condor_release",
        ("condor_q", "{user}", "-af", "ClusterId", "JobStatus", "HoldReason"),
        "1",
        r"submitted to cluster (\d+)",
    ),
}


def call(words: Sequence[str], folder: Path | None = None, script: str = "") -> Answer:
    """Run one of the queue's commands in `folder`, with `script` as its input."""
    try:
        return subprocess.run(
            words,
            input=script,
            cwd=folder,
            env={name: value for name, value in os.environ.items() if not _USERS_FILTERS.match(name)},
            capture_output=True,
            encoding="utf-8",
            errors="replace",
            timeout=COMMAND_TIMEOUT,
        )
    except FileNotFoundError:
        raise InputError(
            f"There is no command `{words[0]}` here, which the `queue` in [cluster] needs.\n"
            "Run this on the cluster's login node."
        ) from None
    except subprocess.TimeoutExpired:
        raise TradeflowError(
            f"`{words[0]}` did not answer in {COMMAND_TIMEOUT} seconds. Try again."
        ) from None


def said(*words: str) -> str:
    """All that a command prints, for a question that may go without an answer."""
    try:
        answer = call(words)
    except (TradeflowError, OSError):
        return ""
    return answer.stdout + answer.stderr
