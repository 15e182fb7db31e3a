"""Where a job runs: the job file's [cluster] table."""

import re
from typing import Any, Literal, Self

from pydantic import Field, PositiveInt, ValidationInfo, field_validator, model_validator

from tradeflow.settings import Settings, locate

QueueKind = Literal["slurm", "pbs", "sge", "lsf", "htcondor"]
_DURATION = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?([MGT])(?:i?B)?", re.IGNORECASE)
_FOR_A_QUEUE = (
    *("cores", "walltime", "partition", "account", "directives", "prologue"),
    *("driver_memory", "driver_walltime", "driver_partition", "login_interface"),
    *("driver_directives", "worker_directives", "omit_directives"),
)


def seconds_in(walltime: str) -> int:
    """The length of a wall time."""
    match = _DURATION.fullmatch(walltime)
    if match is None:
        raise ValueError('write it as HOURS:MINUTES:SECONDS, such as "04:00:00"')
    days, hours, minutes, seconds = (int(part or 0) for part in match.groups())
    return ((days * 24 + hours) * 60 + minutes) * 60 + seconds


def bytes_in(memory: str) -> int:
    """The size of an amount of memory. As in batch queues, a gigabyte is 1,024 megabytes."""
    match = _SIZE.fullmatch(memory)
    if match is None or not float(match[1]):
        raise ValueError('write it with its unit, such as "4GB" or "500MB"')
    return int(float(match[1]) * 1024 ** ("MGT".index(match[2].upper()) + 2))


class ClusterSettings(Settings):
    """A local cluster, a running scheduler, or a batch queue."""

    workers: PositiveInt | None = None
    """Worker processes, of one core each; by default one per core, or in a queue those of one job."""
    scheduler: str | None = None
    """The address of a running Dask scheduler. It takes the place of a local cluster or a queue."""
    scheduler_file: str | None = None
    """The file that a running Dask scheduler wrote with --scheduler-file, instead of its address."""
    queue: QueueKind | None = None
    """The batch queue that runs the workers, and with `tradeflow submit` the driver."""
    interface: str | None = None
    """The network interface that joins the nodes, such as ib0. A queue needs one; otherwise loopback."""
    login_interface: str | None = None
    """The interface of a driver that runs outside the queue, where it differs from the nodes'."""
    tls: bool | None = None
    """Encrypt and authenticate connections with temporary keys; by default, when `interface` is named."""
    cores: PositiveInt = 1
    """The workers in one job of the queue."""
    memory: str | None = None
    """The memory of one worker, such as 4GB; by default 4GB in a queue, or its share of this machine's."""
    walltime: str = "04:00:00"
    """The time limit of a worker job. Workers retire shortly before it, and are replaced."""
    partition: str | None = None
    """The partition, which PBS, SGE and LSF call a queue."""
    account: str | None = None
    """The account or project to charge."""
    directives: list[str] = []
    """More directives for every job, without their prefix: "--qos=long"."""
    driver_directives: list[str] = []
    """More directives for the driver's job alone."""
    worker_directives: list[str] = []
    """More directives for the workers' jobs alone."""
    omit_directives: list[str] = []
    """Leave out each directive of tradeflow's own that has one of these flags or words: "--mem"."""
    prologue: list[str] = []
    """Shell lines that every job runs first: "module load python"."""
    driver_memory: str = "8GB"
    """The memory of the driver's job."""
    driver_walltime: str | None = None
    """The driver's time limit, near which it saves and queues itself again; by default `walltime`."""
    driver_partition: str | None = None
    """The partition of the driver's job; by default `partition`."""
    scratch: str | None = None
    """The folder to which workers spill what does not fit in memory; by default the temporary one."""
    dashboard_port: int = Field(default=8787, ge=0, le=65535)
    """The dashboard's port on loopback. If it is 0 or taken, a free one is used."""
    performance_report: bool = False
    """Save Dask's performance report in the run folder, as performance.html."""

    @field_validator("scheduler_file", "scratch")
    @classmethod
    def _absolute(cls, path: str | None, info: ValidationInfo) -> str | None:
        return path and locate(path, (info.context or {}).get("job_folder"))

    @field_validator("walltime", "driver_walltime")
    @classmethod
    def _duration(cls, walltime: str | None) -> str | None:
        if walltime is not None and seconds_in(walltime) < 60:
            raise ValueError("queues count in minutes; ask for at least 00:01:00")
        return walltime

    @field_validator("memory", "driver_memory")
    @classmethod
    def _size(cls, memory: str | None) -> str | None:
        if memory is not None:
            bytes_in(memory)
        return memory

    @field_validator("partition", "driver_partition", "account")
    @classmethod
    def _one_word(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[\w.,@:+/-]+", name):
            raise ValueError("write one name, without spaces or quotes; other flags go in `directives`")
        return name

    @field_validator(
        "directives", "driver_directives", "worker_directives", "omit_directives", "prologue", mode="before"
    )
    @classmethod
    def _lines(cls, lines: Any) -> Any:
        items = [lines] if isinstance(lines, str) else lines
        if not isinstance(items, list | tuple):
            return items
        return [line for item in items for line in str(item).splitlines() if line.strip()]

    @model_validator(mode="after")
    def _queue_is_named(self) -> Self:
        orphans = [
            name for name in _FOR_A_QUEUE if getattr(self, name) != type(self).model_fields[name].default
        ]
        if orphans and self.queue is None:
            raise ValueError(
                f'{orphans[0]} is a setting of a batch queue. Add a line such as: queue = "slurm"'
            )
        return self

    @property
    def joins(self) -> bool:
        """Whether the scheduler is one that the user started."""
        return bool(self.scheduler or self.scheduler_file)

    @property
    def encrypted(self) -> bool:
        """Whether a scheduler that we start uses TLS."""
        return self.interface is not None if self.tls is None else self.tls
