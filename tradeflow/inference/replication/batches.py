"""A batch of replications: how it is run, wherever it is run, and what it returns."""

import pickle
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import InputError, TradeflowError
from tradeflow.inference.replication.seeds import stream
from tradeflow.version import __version__

LONGEST_REASON = 300
KILLED = "It killed its worker"
MISFORTUNES = (KILLED, "MemoryError", "OSError")
"""Failures that may be the machine's doing. A later run tries those replications again."""
MORE_MEMORY = "Give each worker more memory: use fewer workers, or raise `memory` in [cluster]."
Row = dict[str, Any]
"""What one replication returned: floats and vectors, by name."""


class Work(NamedTuple):
    """All that the replications of a stage share."""

    stage: str
    seed: int
    function: Callable[[Any, int, np.random.Generator], Mapping[str, Any]]
    inputs: Any


class Ragged(NamedTuple):
    """Vectors laid end to end: the i-th is `values[offsets[i]:offsets[i + 1]]`."""

    values: Floats
    offsets: Ints


class Batch(NamedTuple):
    """The outcome of some replications, in columns."""

    indices: Ints
    """The numbers of those that completed."""
    scalars: dict[str, Floats]
    vectors: dict[str, Ragged]
    failures: dict[int, str]
    seconds: float = 0.0
    cpu: tuple[float, float] = (0.0, 0.0)
    """CPU seconds: of them all, and of the longest."""

    @property
    def numbers(self) -> Ints:
        """Of all its replications, completed or failed."""
        return np.concatenate([self.indices, np.fromiter(self.failures, np.int64)])

    @property
    def vector_bytes(self) -> int:
        """The memory that its vectors take."""
        return sum(vector.values.nbytes for vector in self.vectors.values())


def require_same_names(one: Iterable[str], other: Iterable[str]) -> None:
    """Refuse replications that disagree on what they return."""
    if differing := sorted(set(one) ^ set(other)):
        raise TradeflowError(
            f"Replications differ in whether they return {', '.join(differing)}, or in its shape.\n"
            "Each must return the same names. Give NaN for what one of them cannot compute."
        )


def gather_rows(rows: Mapping[int, Row], failures: Mapping[int, str], seconds: float = 0.0) -> Batch:
    """Rows into columns."""
    first = next(iter(rows.values()), {})
    if "replication" in first:
        raise TradeflowError(
            "A replication returned `replication`, which names its number. Use another name."
        )
    for row in rows.values():
        if row.keys() != first.keys():
            require_same_names(first, row)
    scalars, vectors = {}, {}
    for name in first:
        column = [row[name] for row in rows.values()]
        kinds = set(map(type, column))
        if np.ndarray not in kinds:
            scalars[name] = np.array(column, dtype=float)
            continue
        require_same_names([], [name] * (len(kinds) > 1))
        vectors[name] = Ragged(np.concatenate(column), np.cumsum([0, *map(len, column)]))
    return Batch(np.fromiter(rows, np.int64), scalars, vectors, dict(failures), seconds)


def join_batches(batches: Sequence[Batch]) -> Batch:
    """Several batches as one."""
    filled = [batch for batch in batches if len(batch.indices)]
    failures = {index: reason for batch in batches for index, reason in batch.failures.items()}
    if not filled:
        return gather_rows({}, failures)
    vectors = {}
    for name in filled[0].vectors:
        parts = [batch.vectors[name] for batch in filled]
        lengths = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
        vectors[name] = Ragged(np.concatenate([part.values for part in parts]), np.cumsum(lengths))
    scalars = {name: np.concatenate([batch.scalars[name] for batch in filled]) for name in filled[0].scalars}
    return Batch(np.concatenate([batch.indices for batch in filled]), scalars, vectors, failures)


def _stored(name: str, value: Any) -> float | Floats:
    array = np.array(value, dtype=float)  # A copy: the function may reuse its buffer.
    if array.ndim > 1:
        raise ValueError(f"{name} has {array.ndim} dimensions; return numbers or flat arrays")
    return array if array.ndim else float(array)


def run_one(work: Work, index: int) -> Row | str:
    """What one replication returned, or why it failed."""
    try:
        returned = work.function(work.inputs, index, stream(work.seed, work.stage, index))
        return {
            name: value if isinstance(value, float) else _stored(name, value)
            for name, value in returned.items()
        }
    except (Exception, SystemExit) as error:
        kind = "MemoryError" if isinstance(error, MemoryError) else type(error).__name__
        kind = "OSError" if isinstance(error, OSError) else kind
        return " ".join(f"{kind}: {error}".split()).encode(errors="replace").decode()[:LONGEST_REASON]


def run_batch(work: Work, indices: Iterable[int], patience: float = np.inf) -> Batch:
    """Run replications in turn. After `patience` seconds, return those that are done and leave the rest."""
    rows, failures, longest = {}, {}, 0.0
    start, used = time.perf_counter(), time.thread_time()
    last = start
    for index in indices:
        outcome = run_one(work, index)
        if isinstance(outcome, str):
            failures[index] = outcome
        else:
            rows[index] = outcome
        now = time.perf_counter()
        longest, last = max(longest, now - last), now
        if now - start > patience:
            break
    seconds, used = last - start, time.thread_time() - used
    # Asking for CPU time is a system call, too dear for each replication.
    return gather_rows(rows, failures, seconds)._replace(cpu=(used, longest * used / max(seconds, 1e-9)))


def pack(content: Any, name: str) -> bytes:
    """The work or the result of the stage or step `name`, as it travels."""
    import cloudpickle

    try:
        return bytes(cloudpickle.dumps(content))
    except Exception as error:
        raise InputError(
            f"The function and inputs of {name} cannot be sent to workers: {error}.\n"
            "They must not hold an open file, a connection or a lock."
        ) from None


class Parcel:
    """Work in transit. The scheduler never opens it, and each worker opens a stage's once."""

    def __init__(self, pickled: bytes, version: str = __version__, inputs: Any = None) -> None:
        """`inputs` is the Outcome of the step that made a stage's inputs, if one did."""
        self.pickled, self.version, self.inputs = pickled, version, inputs

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self.pickled, self.version, self.inputs)

    def __sizeof__(self) -> int:
        return len(self.pickled) + sys.getsizeof(self.inputs)

    def opened(self) -> Any:
        """The contents, on a worker that is fit to use them."""
        from tradeflow.cluster.joining import version_error

        if self.version != __version__:
            raise version_error("A worker that joined during the run", __version__, self.version)
        try:
            content = pickle.loads(self.pickled)
        except (ImportError, AttributeError) as error:
            raise InputError(
                f"A worker cannot load the replications' code: {error}.\n"
                "Install that module on the workers, or put it beside the job file."
            ) from None
        one_thread()
        return content

    @cached_property
    def work(self) -> Work:
        """A stage's."""
        work: Work = self.opened()
        return work if self.inputs is None else work._replace(inputs=pickle.loads(self.inputs.pickled))


def one_thread() -> Any:
    """Hold BLAS to one thread, until this context is left. A product's last bits depend on its threads."""
    import scipy.linalg  # noqa: F401 (its own BLAS must be loaded, for the limit to reach it)
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def run_parcel(parcel: Parcel, indices: Ints, patience: float) -> Batch:
    """The task that a worker runs."""
    return run_batch(parcel.work, indices.tolist(), patience)
