"""`tradeflow submit`, `status` and `cancel`."""

import argparse
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tradeflow.cli.arguments import command, job_keys
from tradeflow.cli.printing import print_json, say


def _submit(arguments: argparse.Namespace) -> None:
    from tradeflow.job.queue.submission import submit

    done = submit(
        arguments.job, job_keys(arguments), overwrite=arguments.overwrite, dry_run=arguments.dry_run
    )
    if arguments.json:
        print_json(done)
    elif arguments.dry_run:
        print("\n".join(f"==> {name} <==\n{script}" for name, script in done["scripts"].items()), end="")
    else:
        print(f"Submitted job {done['job']}. Follow it with: tradeflow status {shlex.quote(done['folder'])}")


def _job_lines(role: str, states: dict[str, dict[str, Any]]) -> Iterator[str]:
    from tradeflow.cluster.queues.states import JobState

    alike: dict[JobState, list[str]] = {}
    for number, job in states.items():
        alike.setdefault(JobState(**job), []).append(number)
    if states:
        yield f"{role.capitalize()} jobs in the queue: {' '.join(states)}"
    yield from (f"  {' '.join(numbers)} {job}" for job, numbers in alike.items() if job.state != "running")


def _status_lines(status: dict[str, Any]) -> Iterator[str]:
    from tradeflow.cluster.progress_text import duration, progress_line, timing_line
    from tradeflow.cluster.queues.states import STUCK
    from tradeflow.job.folder.status import how_to_go_on

    state = status["state"]
    yield status["title"] or status["folder"]
    if state == "running":
        yield f"State: running ({status['step']}), as process {status['pid']} on {status['host']}"
    elif stuck := [job["state"] for job in status["job_states"]["driver"].values() if job["state"] in STUCK]:
        yield f"State: {state}, and {stuck[0]} in the queue"
    else:
        yield f"State: {state}, last heard of {duration(status['seconds_since_update'])} ago"
    if status["message"]:
        yield status["message"]
    for role, states in status["job_states"].items():
        yield from _job_lines(role, states)
    if status["workers"] is not None:
        yield f"Workers: {status['workers']:,}"
    if status["stages"]:
        yield ""
    for stage in status["stages"]:
        yield progress_line(stage)
        yield from (f"  {count:,} failed with {reason}" for reason, count in stage["reasons"].items())
    if status["intervals"] and state != "finished":
        yield f"\nThe middle {100 * status['level']:g}% of the draws so far:"
        width = max(map(len, status["intervals"]))
        for name, ends in status["intervals"].items():
            interval = f"{ends['lower']:.4g} to {ends['upper']:.4g}"
            yield f"  {name:<{width}}  {interval:<22}  (Monte Carlo error {ends['error']:.2g})"
    if status["dashboard"]:
        yield f"\nDashboard: {status['dashboard']}"
    if status["ssh"]:
        yield f"From another computer, first: {status['ssh']}"
    if state == "finished":
        if status["timing"] and status["timing"]["tasks"]:
            yield f"\n{timing_line(status['timing'])}"
        pages = [Path(status["folder"]) / name for name in ("index.html", "report.html")]
        yield from (f"\nReport: {page}" for page in pages if page.exists())
    elif state not in ("running", "queued"):
        yield f"\n{how_to_go_on(Path(status['folder']))}"


def _status(arguments: argparse.Namespace) -> None:
    from tradeflow.job.folder.status import run_status

    status = run_status(arguments.run)
    if arguments.json:
        print_json(status)
    else:
        say("\n".join(_status_lines(status)))


def _cancel(arguments: argparse.Namespace) -> None:
    from tradeflow.job.folder.status import how_to_go_on
    from tradeflow.job.queue.submission import cancel

    done = cancel(arguments.run)
    jobs = f" Jobs taken out of the queue: {' '.join(done['jobs'])}." if done["jobs"] else ""
    if arguments.json:
        print_json(done)
    elif done["state"] == "cancelled" and done["was"] != "cancelled":
        say(f"Cancelled.{jobs}\nWhat was finished is saved. {how_to_go_on(Path(done['folder']))}")
    else:
        say(f"The run is not running: its state is {done['state']}.{jobs}")


def register(commands: Any) -> None:
    """Add the commands."""
    parser = command(
        commands, "submit", "put a job in the batch queue that its [cluster] table names", _submit
    )
    parser.add_argument("job", type=Path, metavar="JOB.toml")
    parser.add_argument("--dry-run", action="store_true", help="print the job scripts, and submit nothing")
    parser.add_argument("--out", metavar="RUN", help="the run folder")
    parser.add_argument("--replications", type=int, metavar="N", help="how many resamples; 0 skips them")
    parser.add_argument("--samples", type=int, metavar="N", help="how many samples, in a Monte Carlo")
    parser.add_argument("--seed", type=int, metavar="N", help="fixes every random draw (default: 0)")
    parser.add_argument("--workers", type=int, metavar="N", help="how many workers to keep in the queue")
    parser.add_argument("--overwrite", action="store_true", help="start again, where RUN holds another run")

    parser = command(commands, "status", "show a run's state, progress and intervals so far", _status)
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder of a run or a study")

    parser = command(commands, "cancel", "stop a run and its jobs; what is finished stays saved", _cancel)
    parser.add_argument("run", type=Path, metavar="RUN", help="the folder of a run or a study")
