"""Run a kernel over a panel whose groups each lie whole in one partition."""

import pickle
import threading
import time
import uuid
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import cloudpickle
import numpy as np
import pandas as pd

from tradeflow.cluster.tasks import URGENT, Timed, finished, name_of, timed, values_of, workers
from tradeflow.panel.flows import Flows, Layout, flows_from, no_flows
from tradeflow.panel.panel import Panel

Part = TypeVar("Part")
_CONFIGURING = threading.Lock()
"""Dask has one configuration for the whole process, and a user's workers may have several threads."""


def over_groups(
    panel: Panel,
    function: Callable[..., Part],
    *arguments: Any,
    by: Layout,
    digits: int | None = None,
    years: Sequence[int] | None = None,
) -> list[Part]:
    """`function(flows, *arguments)` for each partition, on the workers. A partition may be empty.

    `function` is a plain module-level function, and returns something much smaller than its flows. Which
    groups share a partition is arbitrary: return a row per group, and sort the rows by group before adding
    floats, so that the answer is the same to the last bit however the panel is partitioned.

    A stored panel is read as a Dask dataframe, by the open client or else by this process's threads.
    """
    readers = panel.partitions(by, digits, years)
    if panel.path is None:
        return [function(read(), *arguments) for read in readers]
    import dask
    import dask.dataframe as dd

    token = uuid.uuid4().hex
    with _CONFIGURING, dask.config.set({"dataframe.convert-string": False}):
        flows = dd.from_map(
            _read,
            [_Opaque(read, (token, number)) for number, read in enumerate(readers)],
            meta=_frame(no_flows(panel.with_freight)),
            label=f"read-flows-by-{by}",
            enforce_metadata=False,
        )
        # A task of its own carries the arguments, so that they travel once to each worker.
        call = dask.delayed(_Opaque((function, arguments), token), name=f"settings-{token}", traverse=False)
        name = name_of(function)
        tasks = [
            dask.delayed(_apply)(part, call, dask_key_name=(f"{name}-by-{by}-{token}", number))
            for number, part in enumerate(flows.to_delayed())
        ]
    with workers() as client:
        if client is None:
            parts = dask.compute(*tasks, scheduler="threads" if len(tasks) > 1 else "sync")
        else:
            parts = client.gather([*map(finished, client.compute(tasks, priority=URGENT))])
    return list(values_of(name, parts))


class _Opaque:
    """An object that Dask passes on without looking inside it, hashing it or importing its code."""

    def __init__(self, content: Any, token: Any, pickled: bool = False) -> None:
        self._content, self._token, self._pickled = content, token, pickled

    def __dask_tokenize__(self) -> Any:
        return self._token

    def __reduce__(self) -> tuple[Any, ...]:
        return _Opaque, (
            self._content if self._pickled else cloudpickle.dumps(self._content),
            self._token,
            True,
        )

    @property
    def content(self) -> Any:
        return pickle.loads(self._content) if self._pickled else self._content


def _frame(flows: Flows) -> pd.DataFrame:
    return pd.DataFrame(flows._asdict(), copy=False)


def _read(reader: _Opaque) -> pd.DataFrame:
    began = time.thread_time()
    frame = _frame(reader.content())
    frame.attrs["seconds"] = time.thread_time() - began
    return frame


def _apply(frame: pd.DataFrame, call: _Opaque) -> Timed:
    function, arguments = call.content
    value, seconds = timed(function, flows_from({name: _column(frame, name) for name in frame}), *arguments)
    return Timed(value, seconds + frame.attrs.get("seconds", 0.0))


def _column(frame: pd.DataFrame, name: str) -> np.ndarray:
    """Writable, as a panel in memory gives it: numba would compile each kernel again for read-only arrays."""
    column = frame[name].to_numpy().view()
    try:
        column.flags.writeable = True
    except ValueError:
        return column.copy()
    return column
