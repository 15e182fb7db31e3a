"""Where a job runs: the job file's [cluster] table."""

from pydantic import PositiveInt

from tradeflow.settings import Settings


class ClusterSettings(Settings):
    """A local cluster, or a running scheduler."""

    workers: PositiveInt | None = None
    """Worker processes; by default one per core."""
    scheduler: str | None = None
    """The address of a running Dask scheduler."""
