"""Run a kernel over a panel whose groups each lie whole in one partition."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from tradeflow.cluster.tasks import open_client
from tradeflow.errors import TradeflowError
from tradeflow.panel.flows import Flows, Layout, flows_from, no_flows
from tradeflow.panel.panel import Panel

Part = TypeVar("Part")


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
    with dask.config.set({"dataframe.convert-string": False}):
        flows = dd.from_map(
            _read,
            [_Opaque(read, (token, number)) for number, read in enumerate(readers)],
            meta=_frame(no_flows(panel.with_freight)),
            label=f"read-flows-by-{by}",
            enforce_metadata=False,
        )
        # A task of its own carries the arguments, so that they travel once to each worker.
        call = dask.delayed(_Opaque((function, arguments), token), name=f"settings-{token}", traverse=False)
        name = getattr(function, "__name__", "moments").strip("_<>").replace("_", "-")
        tasks = [
            dask.delayed(_apply)(part, call, dask_key_name=(f"{name}-by-{by}-{token}", number))
            for number, part in enumerate(flows.to_delayed())
        ]
    parts = dask.compute(*tasks, scheduler=open_client() or ("threads" if len(tasks) > 1 else "sync"))
    for part in parts:
        if isinstance(part, TradeflowError):
            raise part
    return list(parts)


class _Opaque:
    """An object that Dask passes on without looking inside it or hashing it."""

    def __init__(self, content: Any, token: Any) -> None:
        self.content, self.token = content, token

    def __dask_tokenize__(self) -> Any:
        return self.token


def _frame(flows: Flows) -> pd.DataFrame:
    return pd.DataFrame(flows._asdict(), copy=False)


def _read(reader: _Opaque) -> pd.DataFrame:
    return _frame(reader.content())


def _apply(frame: pd.DataFrame, call: _Opaque) -> Any:
    function, arguments = call.content
    try:
        return function(flows_from({name: _column(frame, name) for name in frame.columns}), *arguments)
    except TradeflowError as error:  # Raised here, it would put a traceback in the worker's log.
        return error


def _column(frame: pd.DataFrame, name: str) -> np.ndarray:
    """Writable, as a panel in memory gives it: numba would compile each kernel again for read-only arrays."""
    column = frame[name].to_numpy().view()
    try:
        column.flags.writeable = True
    except ValueError:
        return column.copy()
    return column
