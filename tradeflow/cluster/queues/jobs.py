"""One run's jobs in a batch queue. We submit them ourselves, because dask-jobqueue only logs a rejection."""

import getpass
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path

from tradeflow.cluster.queues import DRIVER_JOB
from tradeflow.cluster.queues.commands import DIALECTS, Answer, call
from tradeflow.cluster.queues.states import JobState, ask_reasons, read_listing
from tradeflow.errors import InputError, TradeflowError, few
from tradeflow.files import write_text


def _words_of(answer: Answer) -> str:
    return (answer.stderr + answer.stdout).strip()


def _refusal(role: str, answer: Answer) -> InputError:
    return InputError(
        f"The queue refused the {role}'s job:\n{_words_of(answer)}\n"
        "Check the job file's [cluster] table. `tradeflow submit --dry-run` prints the scripts."
    )


def _on(cluster: str) -> list[str]:
    return [f"--clusters={cluster}"] if cluster else []


class Queue:
    """One run's jobs in a batch queue. Their numbers are kept in `folder`, so that anyone can cancel them."""

    def __init__(self, kind: str, folder: Path) -> None:
        self.kind = kind
        self.folder = folder
        self.dialect = DIALECTS[kind]

    def write(self, files: Mapping[str, str]) -> None:
        """Put scripts where `submit` finds them."""
        for name, text in files.items():
            write_text(self.folder / name, text)
            (self.folder / name).chmod(0o750)

    def vet(self, role: str) -> None:
        """Raise the rejection that a job would meet, where the queue can say so beforehand."""
        if self.kind == "slurm":
            answer = call(["sbatch", "--test-only", f"{role}.sh"], self.folder)
            if answer.returncode:
                raise _refusal(role, answer)

    def submit(self, role: str) -> str:
        """Queue a job, and return its number. A rejection is raised in the queue's own words."""
        name = f"{role}.sub" if self.kind == "htcondor" else f"{role}.sh"
        if self.kind == "lsf":  # It reads directives from standard input only.
            answer = call([self.dialect.submit], self.folder, self._read(name))
        else:
            answer = call([self.dialect.submit, name], self.folder)
        found = re.search(self.dialect.answer, answer.stdout)
        if answer.returncode or found is None:
            raise _refusal(role, answer)
        # A job that names no cluster goes to that of the driver, which need not be the login node's.
        cluster = found.groupdict().get("cluster") or self._cluster_of("driver", os.environ.get(DRIVER_JOB))
        with (self.folder / f"{role}.jobs").open("a", encoding="utf-8") as record:
            record.write(f"{found[1]} {cluster}".strip() + "\n")
        return found[1]

    def _recorded(self, role: str) -> list[tuple[str, str]]:
        """Each job's number, and its cluster where Slurm named one: only that cluster knows the job."""
        jobs = re.findall(r"(?m)^(\d+) ?(\S*)", self._read(f"{role}.jobs"))
        # tradeflow 1.0 recorded no cluster, but its script has the directive.
        named = re.search(r"(?m)^#SBATCH (?:.* )?(?:--clusters?[= ]|-M) *(\S+)", self._read(f"{role}.sh"))
        return [(number, cluster or (named[1] if named else "")) for number, cluster in jobs]

    def _read(self, name: str) -> str:
        try:
            return (self.folder / name).read_text(encoding="utf-8", errors="replace")
        except FileNotFoundError:
            return ""

    def _cluster_of(self, role: str, number: str | None) -> str:
        return dict(self._recorded(role)).get(number or "", "")

    def submitted(self, role: str) -> list[str]:
        """The numbers of the run's jobs, oldest first."""
        return [number for number, _ in self._recorded(role)]

    def _live(self, role: str) -> dict[tuple[str, str], JobState] | None:
        words = [word.format(user=getpass.getuser()) for word in self.dialect.listing]
        listed: dict[tuple[str, str], JobState] = {}
        for cluster in {cluster for _, cluster in self._recorded(role)}:
            try:
                answer = call([*words, *_on(cluster)], self.folder)
            except TradeflowError:
                return None
            if answer.returncode and "No unfinished job" not in answer.stderr:
                return None
            listed |= {
                (number, cluster): job for number, job in read_listing(self.kind, answer.stdout).items()
            }
        # Read again: meanwhile a driver may have queued its successor, and left.
        return {job: listed[job] for job in self._recorded(role) if job in listed}

    def states(self, role: str) -> dict[str, JobState] | None:
        """The run's jobs that are still in the queue, by number; None if the queue does not answer."""
        live = self._live(role)
        return None if live is None else {number: job for (number, _), job in live.items()}

    def explained(self, states: Mapping[str, JobState]) -> dict[str, JobState]:
        """The same, with the reasons that take the queue another question."""
        idle = [number for number, job in states.items() if job.state not in ("running", "ending")]
        reasons = ask_reasons(self.kind, idle) if idle else {}
        return {
            number: job._replace(reason=reasons.get(number, job.reason)) for number, job in states.items()
        }

    def release_command(self, role: str, number: str, job: JobState) -> str:
        """What lets a job that is stuck start."""
        program, *words = ("qmod -cj" if job.state == "in error" else self.dialect.release).split()
        return " ".join([program, *_on(self._cluster_of(role, number)), *words, number])

    def cancel(self, role: str, only: Collection[str] | None = None) -> None:
        """Cancel the run's jobs of one role. If the queue will not, raise, and keep them on record."""
        live = self._live(role)
        jobs = [
            job for job in (self._recorded(role) if live is None else live) if only is None or job[0] in only
        ]
        answers = []
        for cluster in {cluster for _, cluster in jobs}:
            numbers = [number for number, place in jobs if place == cluster]
            answers.append(call([self.dialect.cancel, *_on(cluster), *numbers], self.folder))
        if complaints := [_words_of(answer) for answer in answers if answer.returncode]:
            now = self._live(role)  # It also complains of a job that has ended meanwhile.
            if left := [job[0] for job in jobs if now is None or (job in now and now[job].state != "ending")]:
                raise TradeflowError(
                    f"The queue did not cancel {role} job {few(left)}: {complaints[0]}\n"
                    "Try again with `tradeflow cancel`."
                )
        if live is not None and only is None:  # A queue reuses numbers, in time, for the user's other jobs.
            (self.folder / f"{role}.jobs").unlink(missing_ok=True)

    def last_words(self, number: str) -> str:
        """The end of a job's log."""
        logs = [path for path in self.folder.iterdir() if re.search(rf"(-|\.o){number}(\.|$)", path.name)]
        text = "".join(path.read_text(encoding="utf-8", errors="replace") for path in sorted(logs))
        return "\n".join(text.splitlines()[-10:]) or "(Its log is empty.)"
