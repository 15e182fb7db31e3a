"""Finding a user's own model or statistic, which a job names as `module:object`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tradeflow.job.job import Job


@contextmanager
def importable_beside(job: Job) -> Iterator[Job]:
    """Let the job import the modules in its `code` folder; by default its file's, or else the current one.

    Yields the job with that folder named, if it has code of its own.
    """
    if not job.has_own_code:
        yield job
        return
    folder = job.code or str(job.folder or Path.cwd())
    added = folder not in sys.path
    if added:
        sys.path.append(folder)
    try:
        yield job.changed(code=folder)
    finally:
        if added:
            sys.path.remove(folder)
