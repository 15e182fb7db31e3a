"""What every benchmark shares. A benchmark is a module `bench_NAME` with `run() -> list[Ratio]`."""

import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import NamedTuple

WORK = Path(os.environ.get("TRADEFLOW_BENCHMARK_FOLDER", Path(__file__).parent / "work"))
"""Where benchmarks keep the files that they generate."""


class Ratio(NamedTuple):
    """One measured figure beside its target, if it has one."""

    what: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""
    """The two measurements behind it, and the size of the work."""

    @property
    def margin(self) -> float | None:
        """The factor by which the target is met; below 1, missed."""
        if self.at_least is not None:
            return self.value / self.at_least
        return None if self.at_most is None else self.at_most / max(self.value, 1e-12)

    def __str__(self) -> str:
        target = f"at least {self.at_least:g}" if self.at_least is not None else ""
        target = f"at most {self.at_most:g}" if self.at_most is not None else target
        verdict = "" if self.margin is None else "met" if self.margin >= 1 else "MISSED"
        measured = f"{self.value:,.{0 if self.value >= 100 else 2}f}"
        return f"| {self.what} | {measured} | {target} | {verdict} | {self.detail} |"


def seconds(
    work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    """The best of `repeats` timings, after one run to compile. CPU time, unless `clock` says otherwise."""
    work()
    timings = []
    for _ in range(repeats):
        start = clock()
        work()
        timings.append(clock() - start)
    return min(timings)


def show(ratios: Iterable[Ratio]) -> None:
    """Print rows of the table in docs/speed.md."""
    for ratio in ratios:
        print(ratio, flush=True)
