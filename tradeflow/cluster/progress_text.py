"""How progress is put into words, alike in the terminal, the log and the dashboard."""

from collections.abc import Mapping, Sequence
from typing import Any


def duration(seconds: float) -> str:
    """A length of time in its two largest units."""
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    if hours >= 48:
        return f"{hours // 24} days {hours % 24} h"
    return (
        f"{hours} h {minutes} min" if hours else f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
    )


def progress_line(stage: Mapping[str, Any]) -> str:
    """One stage's progress: `bootstrap: 120 of 500, 2 failed, 40 s left`."""
    name = f"{stage['run']}: {stage['name']}" if "run" in stage else stage["name"]
    parts = [f"{name}: {stage['done']:,} of {stage['total']:,}"]
    parts += [f"{stage['failed']:,} failed"] if stage["failed"] else []
    parts += [f"{duration(stage['seconds_left'])} left"] if stage["seconds_left"] else []
    return ", ".join(parts)


def slowest(stages: Sequence[Mapping[str, Any]]) -> Mapping[str, Any] | None:
    """The stage that stands for them all: the one that should end last, or else the latest."""
    return max(
        reversed(stages),
        key=lambda stage: (stage["done"] < stage["total"], stage["seconds_left"] or 0),
        default=None,
    )


def timing_line(timing: Mapping[str, Any]) -> str:
    """What finished work took, and so how many workers it could use."""
    total, path = sum(timing["tasks"].values()), timing["critical_path"]
    busy = round(total / max(path, 1e-9))
    use = f"up to about {busy:,} workers can be kept busy" if busy > 1 else "more workers would gain little"
    return (
        f"The workers' tasks took {duration(total)} of CPU time. The longest chain of work took "
        f"{duration(path)}, so {use}."
    )
