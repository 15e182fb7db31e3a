"""Run a kernel over a panel whose groups each lie whole in one partition."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from tradeflow.records.flows import Layout
from tradeflow.records.panel import Panel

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
    """
    return [function(read(), *arguments) for read in panel.partitions(by, digits, years)]
