"""How progress is put into words, alike in the terminal, the log and the dashboard."""

from collections.abc import Mapping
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
    parts = [f"{stage['name']}: {stage['done']:,} of {stage['total']:,}"]
    parts += [f"{stage['failed']:,} failed"] if stage["failed"] else []
    parts += [f"{duration(stage['seconds_left'])} left"] if stage["seconds_left"] else []
    return ", ".join(parts)
