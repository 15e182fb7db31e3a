"""A Dask client from settings."""

from contextlib import ExitStack
from functools import cached_property
from typing import Any, Self

from tradeflow.cluster.settings import ClusterSettings


class Cluster:
    """The workers of a job. They start on first use, and stop on leaving the `with` block."""

    def __init__(self, settings: ClusterSettings) -> None:
        self.settings = settings
        self._opened = ExitStack()

    @cached_property
    def client(self) -> Any:
        """The Dask client, which is also Dask's default one while the cluster is open."""
        from distributed import Client, LocalCluster

        target = self.settings.scheduler or self._opened.enter_context(
            LocalCluster(
                n_workers=self.settings.workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
            )
        )
        return self._opened.enter_context(Client(target))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._opened.close()
