"""Finding a user's own model or statistic, which a job names as `module:object`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tradeflow.job.job import Job


@contextmanager
def importable_beside(job: Job) -> Iterator[None]:
    """Let the job import modules that lie beside its file, or else in the current folder."""
    folder = str(job.folder or Path.cwd())
    added = folder not in sys.path and (job.statistic is not None or ":" in (job.model or ""))
    if added:
        sys.path.append(folder)
    try:
        yield
    finally:
        if added:
            sys.path.remove(folder)
