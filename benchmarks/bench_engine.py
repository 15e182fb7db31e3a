"""The replication engine against a bare loop and joblib, and at scale.

Every engine run saves to a run folder and feeds the status file and the dashboard, as a user's does. Pools
are started before the clock, for the engine and joblib alike. The ratios of wall time need two idle cores.
"""

import asyncio
import io
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from benchmarks.measure import Ratio, show
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.scheduler import own_scheduler
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.inference.replication.seeds import stream
from tradeflow.job.folder.run_folder import RunFolder
from tradeflow.job.job import Job

SALES = np.random.default_rng(0).lognormal(size=20_000)
LOOP_SECONDS = 24
ROUNDS = 2
THIS_MODULE = [sys.executable, "-m", "benchmarks.bench_engine"]
MILLION = 1_000_000
SLEEPERS, NAP, NAPS_EACH = 64, 0.5, 60


def resample(sales: Any, index: int, rng: np.random.Generator) -> dict[str, float]:
    """Under a millisecond of work."""
    top = np.sort(np.log(sales[rng.integers(len(sales), size=len(sales))]))
    return {"median": np.median(top), "tail": np.quantile(top, 0.99), "spread": top.std()}


def cheap(_: None, index: int, rng: np.random.Generator) -> dict[str, float]:
    return {"a": rng.random(), "b": rng.random(), "c": rng.random()}


def nap(seconds: float, index: int, rng: np.random.Generator) -> dict[str, float]:
    time.sleep(seconds)
    return {"x": rng.random()}


def one(sales: Any, index: int) -> dict[str, float]:
    return resample(sales, index, stream(0, "bootstrap", index))


def on_engine(cluster: Cluster, function: Callable[..., Any], inputs: Any, count: int) -> Any:
    """The draws of a whole saved run."""
    with tempfile.TemporaryDirectory() as folder, redirect_stderr(io.StringIO()):
        job = Job.build({"out": Path(folder) / "run"})
        with RunFolder.open(job.out, cluster) as run, run.engine(job, {}, replications=count) as engine:
            draws = engine.replicate("bootstrap", function, inputs).frame
    assert len(draws) == count
    return draws


def timed(work: Callable[[], object]) -> tuple[float, float]:
    """Wall seconds, and the CPU seconds of this process and its workers."""
    family = [psutil.Process(), *psutil.Process().children(recursive=True)]

    def cpu() -> float:
        return sum(sum(process.cpu_times()[:2]) for process in family)

    wall, used = time.perf_counter(), cpu()
    work()
    return time.perf_counter() - wall, cpu() - used


def against_peers() -> list[Ratio]:
    from joblib import Parallel, delayed

    start = time.process_time()
    expected = [one(SALES, index)["tail"] for index in range(300)]
    count = round(LOOP_SECONDS * 300 / (time.process_time() - start))
    found: dict[str, list[tuple[float, float]]] = {"loop": [], "joblib": [], "1": [], "2": []}

    def loop() -> None:
        for index in range(count):
            one(SALES, index)

    for workers in (1, 2):
        with Cluster(ClusterSettings(workers=workers, dashboard_port=0)) as cluster:
            assert list(on_engine(cluster, resample, SALES, 300)["tail"]) == expected
            with Parallel(n_jobs=workers) as pool:
                assert [row["tail"] for row in pool(delayed(one)(SALES, i) for i in range(300))] == expected
                for _ in range(ROUNDS):  # In turns, so that a drift in the machine's speed touches both.
                    found[str(workers)].append(timed(lambda: on_engine(cluster, resample, SALES, count)))
                    if workers == 1:
                        found["loop"].append(timed(loop))
                    else:
                        found["joblib"].append(
                            timed(lambda: pool(delayed(one)(SALES, i) for i in range(count)))
                        )
    wall, cpu = ({name: min(run[part] for run in runs) for name, runs in found.items()} for part in (0, 1))

    def ratio(what: str, times: dict[str, float], top: str, bottom: str, **target: float) -> Ratio:
        detail = f"{times[top]:.2f} s over {times[bottom]:.2f} s; {count:,} replications"
        return Ratio(what, times[top] / times[bottom], detail=detail, **target)

    return [
        ratio("Engine: two workers' speed over one's", wall, "1", "2", at_least=1.8),
        ratio("Engine: one worker's time over a bare loop's", wall, "1", "loop", at_most=1.05),
        ratio("Engine: CPU time of all processes over a bare loop's", cpu, "1", "loop", at_most=1.05),
        ratio("Engine: speed over joblib's, on two workers", wall, "joblib", "2", at_least=1),
    ]


def a_million() -> None:
    """In a process of its own, whose peak memory it prints."""
    with Cluster(ClusterSettings(workers=2, dashboard_port=0)) as cluster:
        on_engine(cluster, cheap, None, MILLION)
    status = Path("/proc/self/status")  # On Linux, getrusage starts from the parent's peak.
    if status.exists():
        print(int(status.read_text(encoding="ascii").split("VmHWM:")[1].split()[0]) * 1024)
    else:
        print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)


def sleepers(address: str) -> None:
    """Many workers in one process, each with its own connections: sleeping takes no core."""
    import dask
    from distributed import Worker

    async def serve() -> None:
        options = {"nthreads": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "memory_limit": 0}
        workers = [await Worker(address, **options) for _ in range(SLEEPERS)]
        await workers[0].finished()

    # Sixty-four profilers and monitors would contend for this one process's interpreter lock.
    quiet = {
        "worker.profile.enabled": False,
        "admin.tick.interval": "1s",
        "admin.system-monitor.interval": "10s",
    }
    quiet |= {"admin.system-monitor.gil.enabled": False}
    with dask.config.set({f"distributed.{key}": value for key, value in quiet.items()}):
        asyncio.run(serve())


def driver_memory() -> Ratio:
    peak = int(subprocess.check_output([*THIS_MODULE, "a_million"])) / 2**20
    detail = f"{MILLION:,} cheap replications"
    return Ratio("Engine: the driver's peak megabytes", peak, at_most=1024, detail=detail)


def at_scale() -> list[Ratio]:
    with (
        own_scheduler(None, None, 0) as own,
        Cluster(ClusterSettings(scheduler=own.scheduler_address)) as cluster,
    ):
        hosts = subprocess.Popen([*THIS_MODULE, "sleepers", own.scheduler_address], stderr=subprocess.DEVNULL)
        try:
            cluster.client.wait_for_workers(SLEEPERS, timeout=300)
            on_engine(cluster, nap, 0.01, SLEEPERS)
            tasks, start, cpu = own.scheduler.n_tasks, time.perf_counter(), time.process_time()
            on_engine(cluster, nap, NAP, SLEEPERS * NAPS_EACH)
            wall, cpu = time.perf_counter() - start, time.process_time() - cpu
            batches = own.scheduler.n_tasks - tasks
        finally:
            hosts.kill()
            hosts.wait()
    return [
        Ratio(
            f"Engine: efficiency on {SLEEPERS} workers",
            NAP * NAPS_EACH / wall,
            at_least=0.9,
            detail=f"{NAP * NAPS_EACH:.0f} s of sleep each, in {wall:.1f} s",
        ),
        Ratio(
            "Engine: cores that one run can feed with one-second batches",
            batches / cpu,
            detail=f"driver and scheduler spend {1000 * cpu / batches:.1f} ms a batch, upkeep included",
        ),
    ]


def run() -> list[Ratio]:
    return [*against_peers(), driver_memory(), *at_scale()]


if __name__ == "__main__":
    parts = {"a_million": a_million, "sleepers": sleepers}
    parts[sys.argv[1]](*sys.argv[2:]) if sys.argv[1:] else show(run())
