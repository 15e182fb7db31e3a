"""Reading what a queue says of its jobs: each one's state, and why it is not running."""

import re
from collections.abc import Collection
from typing import Literal, NamedTuple

from tradeflow.cluster.queues.commands import said

State = Literal["waiting", "running", "held", "in error", "suspended", "ending", "unknown"]
STUCK = ("held", "in error")
"""A job in one of these states does not start until somebody sees to it."""
_CODES: dict[str, dict[State | None, str]] = {
    "slurm": {
        "waiting": "PENDING|CONFIGURING|REQUEUED|REQUEUE_FED",
        "running": "RUNNING|RESIZING|SIGNALING",
        "held": ".*_HOLD|SPECIAL_EXIT",
        "suspended": "SUSPENDED|STOPPED",
        "ending": "COMPLETING|STAGE_OUT",
    },
    "pbs": {
        "waiting": "[QWTM]",
        "running": "[RB]",
        "held": "H",
        "suspended": "[SU]",
        "ending": "E",
        None: "[CFX]",
    },
    # Its codes are letters that combine, so the first to match counts. A hold does not stop a running job.
    "sge": {
        "ending": ".*d.*",
        "in error": ".*E.*",
        "suspended": ".*[sST].*",
        "running": ".*[rt].*",
        "held": ".*h.*",
        "waiting": ".*[qw].*",
    },
    "lsf": {
        "waiting": "PEND|PROV|WAIT",
        "running": "RUN",
        "held": "PSUSP",
        "suspended": "[US]SUSP",
        "ending": "ZOMBI",
        None: "DONE|EXIT",
    },
    "htcondor": {"waiting": "1", "running": "2", "held": "5", "suspended": "7", "ending": "[36]", None: "4"},
}
"""The patterns of each queue's codes. None is a job that has ended, and is still listed."""
_COLUMN = {"slurm": 1, "pbs": -2, "sge": 4, "lsf": 2, "htcondor": 1}
"""Of the code, in a line of the listing."""
_HTCONDOR_NAMES = {"1": "Idle", "2": "Running", "3": "Removed", "5": "Held", "6": "Output", "7": "Suspended"}


class JobState(NamedTuple):
    """What the queue says of one job."""

    state: State
    code: str
    """The state in the queue's own word, such as Eqw."""
    reason: str | None = None

    def __str__(self) -> str:
        return (
            self.state
            + (f" ({self.code})" if self.code else "")
            + (f": {self.reason}" if self.reason else "")
        )


def read_listing(kind: str, listing: str) -> dict[str, JobState]:
    """The jobs that have not ended, by number. One whose line cannot be read is still there."""
    jobs = {}
    for words in map(str.split, listing.splitlines()):
        if not words or not (number := re.match(r"\d+", words[0])):
            continue
        code = words[_COLUMN[kind]] if len(words) > abs(_COLUMN[kind]) else ""
        known = (state for state, pattern in _CODES[kind].items() if re.fullmatch(pattern, code))
        state: State | None = next(known, "unknown")
        reason = " ".join(words[2:]) if kind in ("slurm", "htcondor") and state != "running" else ""
        if kind == "slurm" and state == "waiting" and re.search("(?i)held|JobHold", reason):
            state = "held"
        if state is not None:
            code = _HTCONDOR_NAMES.get(code, code) if kind == "htcondor" else code
            jobs[number[0]] = JobState(state, code, None if reason in ("", "None", "undefined") else reason)
    return jobs


def _first_of(report: str, heading: str, *patterns: str) -> dict[str, str]:
    """For each job in a report, what the first of `patterns` to match finds under the job's heading."""
    parts = re.split(f"(?m)^{heading}", report)
    return {
        number: " ".join(found[1].split())
        for number, text in zip(parts[1::2], parts[2::2], strict=True)
        for pattern in reversed(patterns)
        if (found := re.search(f"(?m){pattern}", text))
    }


def ask_reasons(kind: str, numbers: Collection[str]) -> dict[str, str]:
    """Why these jobs are not running, from the queues whose listing does not say."""
    if kind == "sge":
        report = said("qstat", "-j", ",".join(numbers))
        # Without schedd_job_info, all that the scheduler says is that it says nothing, in brackets.
        return _first_of(
            report, r"job_number:\s+(\d+)", r"^error reason\s+\d+:\s+(.+)", r"^scheduling info:\s+([^(\s].*)"
        )
    if kind == "pbs":
        report = said("qstat", "-f", *numbers).replace("\n\t", "")  # It folds long lines.
        return _first_of(report, r"Job Id: (\d+)", r"^\s+comment = (.+)")
    if kind == "lsf":
        report = said("bjobs", "-w", "-p", *numbers) + said("bjobs", "-w", "-s", *numbers)
        return _first_of(report, r"(\d+) .*\n", r"\A((?: .*\n?)+)")
    return {}
