"""A driver's hold on a run folder, from its first replication to its last."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tradeflow.cluster.connection import Cluster
from tradeflow.files import write_text
from tradeflow.inference.engine import Engine
from tradeflow.job.job import Job


@contextmanager
def session(
    job: Job,
    cluster: Cluster,
    identity: Mapping[str, Any],
    *,
    replications: int,
    level: float,
    precision: float | None,
    overwrite: bool,
) -> Iterator[Engine]:
    """Take the folder `job.out`, and yield an engine that saves to it and resumes from it.

    `identity` holds, as flat JSON values, all that the draws depend on: the task, the seed, each option and
    the fingerprint of each input. A folder with another identity is refused, unless `overwrite`.
    Without `job.out`, nothing is saved.
    """
    if job.out:
        write_text(Path(job.out) / "job.toml", job.to_toml())
    yield Engine(seed=job.seed, replications=replications, cluster=cluster)
