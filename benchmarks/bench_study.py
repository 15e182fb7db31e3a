"""All five models as one study, from records to reports, on a national panel and on a tenth of it.

`python -m benchmarks.bench_study [PART...]` runs some of the parts below, and prints where the time went.
`first_release` needs TRADEFLOW_FIRST_RELEASE to name the `python` of an environment that has release 1.0.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import psutil
import tomli_w

from benchmarks.measure import WORK, Ratio, show
from benchmarks.national_records import HOME, countries_csv, national_csv
from tradeflow.models import BUILT_IN, find_model

FIRMS = 100_000
SHARE = 0.1
"""Of the default replications, in every part but `whole`."""
RESAMPLING = ("bootstrap", "subsamples", "normal-draws")
"""The stages that grow with the replications."""
AS_FIRST_RELEASED = {"per-unit": {"resample": "cells"}, "sales-variance": {"entry": "threshold"}}
"""With `checks=false`, these give the first release's methods."""


class Measured(NamedTuple):
    """One command. Times are in seconds."""

    wall: float
    driver: float
    workers: float
    megabytes: float
    """The driver's peak."""
    worker_megabytes: float
    timing: dict[str, dict[str, Any]]
    """Of status.json: the study's under "", and each run's."""

    @property
    def cpu(self) -> float:
        return self.driver + self.workers

    @property
    def scaled_up(self) -> float:
        """The CPU time with all the replications, of a run that had a SHARE of them."""
        return self.cpu + (1 / SHARE - 1) * sum(
            self.timing[""]["tasks"].get(stage, 0) for stage in RESAMPLING
        )

    @property
    def path(self) -> float:
        return float(self.timing[""]["critical_path"])


def _watch(command: list[str], folder: Path) -> tuple[float, float, float, float, float]:
    """Workers are killed at the end, so each process is measured while it lives."""
    began, seconds, peaks = time.monotonic(), {}, {}
    with (folder / "output").open("w") as output:
        driver = psutil.Popen(command, cwd=folder, stdout=output, stderr=subprocess.STDOUT)
        family, listed = [driver], 0.0
        while driver.poll() is None:
            with suppress(psutil.Error):
                if time.monotonic() - listed > 2:
                    family, listed = [driver, *driver.children(recursive=True)], time.monotonic()
            for process in family:
                with suppress(psutil.Error):
                    seconds[process.pid] = sum(process.cpu_times()[:2])
                    peaks[process.pid] = max(peaks.get(process.pid, 0), process.memory_info().rss / 2**20)
            time.sleep(0.1)
    if driver.returncode:
        raise AssertionError((folder / "output").read_text()[-3000:])
    own, peak = seconds.pop(driver.pid), peaks.pop(driver.pid)
    return time.monotonic() - began, own, sum(seconds.values()), peak, max(peaks.values(), default=0)


def study(
    records: Path,
    share: float,
    workers: int = 2,
    models: Iterable[str] = BUILT_IN,
    options: dict[str, dict[str, Any]] | None = None,
    python: str = sys.executable,
) -> Measured:
    """Run these models, with a `share` of their default replications."""
    runs = [
        {"model": name, "replications": round(share * find_model(name).replications)}
        | {"options": (options or {}).get(name, {})}
        for name in models
    ]
    job = {"input": str(records), "options": {"home": HOME}, "runs": runs}
    for run in runs:
        if "countries" in find_model(run["model"]).options.model_fields:
            run["options"] = run["options"] | {"countries": [str(countries_csv())]}
    with tempfile.TemporaryDirectory(dir=WORK) as name:
        folder = Path(name)
        (folder / "study.toml").write_text(tomli_w.dumps(job), encoding="utf-8")
        words = ["run", "study.toml", "--out", "study", "--workers", str(workers)]
        measured = _watch([python, "-P", "-m", "tradeflow", *words], folder)
        timing = {
            name: json.loads((folder / "study" / name / "status.json").read_text("utf-8")).get("timing")
            for name in ("", *models)
        }
    return Measured(*measured, timing)


def _stages(measured: Measured) -> None:
    for name, timing in measured.timing.items():
        tasks = timing["tasks"]
        largest = ", ".join(f"{task} {seconds:.1f}" for task, seconds in list(tasks.items())[:8])
        line = f"{name or 'study'}: path {timing['critical_path']:.1f} s, tasks {sum(tasks.values()):.0f} s"
        print(f"{line}: {largest}", file=sys.stderr, flush=True)


def whole() -> Iterator[Ratio]:
    """With the default replications."""
    run = study(national_csv(FIRMS), 1)
    _stages(run)
    detail = f"{run.path:.1f} s of {run.cpu:,.0f} s; {run.wall:,.0f} s on two workers"
    yield Ratio("The critical path, % of all CPU time", 100 * run.path / run.cpu, at_most=2, detail=detail)
    detail = f"{run.driver:.0f} s, and at most {run.megabytes:.0f} MB"
    yield Ratio("The driver, % of all CPU time", 100 * run.driver / run.cpu, detail=detail)
    yield Ratio("A worker's peak gigabytes", run.worker_megabytes / 2**10)


def workers() -> Iterator[Ratio]:
    """Brent's bound puts p workers between tasks / p and that plus the path: a check of the timing."""
    one, two = (study(national_csv(FIRMS), SHARE, count) for count in (1, 2))
    _stages(two)
    detail = f"{two.wall:.0f} s against {one.wall:.0f} s; scaled up, {two.scaled_up:,.0f} s of CPU time"
    yield Ratio("Two workers' speed over one's", one.wall / two.wall, at_least=1.8, detail=detail)
    for count, run in ((1, one), (2, two)):
        least = sum(run.timing[""]["tasks"].values()) / count
        bound = least + run.path * (1 - 1 / count)
        detail = f"tasks {count * least:.0f} s, path {run.path:.1f} s, all CPU time {run.cpu:.0f} s"
        yield Ratio(f"Time on {count}, over what its tasks predict at most", run.wall / bound, detail=detail)


def driver() -> Iterator[Ratio]:
    """Each model alone, from a panel."""
    with tempfile.TemporaryDirectory(dir=WORK) as name:
        panels = [Path(name) / str(firms) for firms in (FIRMS // 10, FIRMS)]
        for panel in panels:
            words = ["ingest", str(national_csv(int(panel.name))), "--out", str(panel)]
            _watch([sys.executable, "-m", "tradeflow", *words], Path(name))
        for model in BUILT_IN:
            small, large = (study(panel, SHARE, models=[model]) for panel in panels)
            _stages(large)
            for what, field, unit in (("CPU time", "driver", "s"), ("memory", "megabytes", "MB")):
                before, after = getattr(small, field), getattr(large, field)
                detail = f"{after:.3g} {unit} against {before:.3g}"
                yield Ratio(f"{model}: the driver's {what} at ten times", after / before, None, 1.5, detail)


def first_release() -> Iterator[Ratio]:
    """Both run at once, on a worker each, since a shared machine's speed drifts by more than a tenth.

    Release 1.0 does not time its stages, so it is scaled up along the line through two runs.
    """
    python = os.environ.get("TRADEFLOW_FIRST_RELEASE")
    if not python:
        return
    records, few = national_csv(FIRMS), SHARE / 10
    same = {name: {"checks": False} | AS_FIRST_RELEASED.get(name, {}) for name in BUILT_IN}
    with ThreadPoolExecutor(1) as beside:
        theirs = beside.map(lambda share: study(records, share, 1, python=python).cpu, (SHARE, few))
        ours = [study(records, SHARE, 1, options=options) for options in (same, None)]
        old, less = theirs
    old_whole = old + (old - less) * (1 - SHARE) / (SHARE - few)
    for new, methods, most in zip(ours, ("its methods", "today's defaults"), (0.5, None), strict=True):
        detail = (
            f"{new.scaled_up:,.0f} s against {old_whole:,.0f} s; unscaled, {new.cpu:.0f} s and {old:.0f} s"
        )
        yield Ratio(
            f"CPU time over release 1.0's, by {methods}", new.scaled_up / old_whole, None, most, detail
        )


PARTS = {part.__name__: part for part in (whole, workers, driver, first_release)}


def run(names: Iterable[str] = PARTS) -> Iterator[Ratio]:
    """The parts' figures, after a small study that compiles the kernels."""
    study(national_csv(FIRMS // 10), 0.01)
    for name in names:
        yield from PARTS[name]()


if __name__ == "__main__":
    show(run(sys.argv[1:] or PARTS))
