"""A run's work between its stages, as steps on the workers.

What a step returns stays there until it is asked for, so the driver holds no sample. Dask makes a step again
if the worker that holds its result is lost.
"""

import pickle
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from tradeflow.cluster import timing
from tradeflow.cluster.strands import Strand, waiting
from tradeflow.cluster.tasks import URGENT, finished, leading, name_of
from tradeflow.errors import TradeflowError
from tradeflow.inference.replication.batches import MORE_MEMORY, Parcel, pack

if TYPE_CHECKING:
    from tradeflow.cluster.connection import Cluster

Value = TypeVar("Value", covariant=True)


@dataclass(frozen=True)
class Outcome:
    """A step's result. It is kept pickled, so that no step can change what another reads."""

    pickled: bytes
    error: TradeflowError | None
    path: float
    spent: timing.Spent

    def __sizeof__(self) -> int:
        return len(self.pickled)


def deadly(key: object) -> TradeflowError:
    """The error for a task under which Dask has seen several workers die, and which is no replication."""
    from dask.utils import key_split

    return TradeflowError(
        f"Workers die in the step {key_split(key)}.\n{MORE_MEMORY} In a queue, `walltime` may be too short."
    )


class Held(NamedTuple):
    """Where an Outcome is."""

    future: Any
    worker: str | None
    name: str
    cluster: "Cluster"

    def fetched(self) -> Any:
        """The step's value; or it raises the step's error."""
        from distributed import KilledWorker

        from tradeflow.inference.replication.seats import lost

        try:
            future = finished(self.future)
            with waiting():
                outcome: Outcome = future.result()
        except KilledWorker as deaths:
            raise deadly(deaths.task) from None
        except CancelledError:
            raise lost(self.cluster, self.name) from None
        timing.join(outcome.path, outcome.spent)
        if outcome.error:
            raise outcome.error
        return pickle.loads(outcome.pickled)


class Later(Generic[Value]):
    """The value of a step, or of a line of work on the driver. Steps and stages take it as input."""

    def __init__(self, function: Callable[..., Any], *arguments: Any) -> None:
        self._strand = Strand(lambda: settled(function(*arguments)))

    def result(self) -> Value:
        """The value, on the driver."""
        found = self._strand.result()
        value: Value = found.fetched() if isinstance(found, Held) else found
        return value


def settled(argument: Any) -> Any:
    """A Later's value, or where it is `Held`, once it is made. Anything else as it is."""
    return argument._strand.result() if isinstance(argument, Later) else argument


def as_list(*values: Any) -> list[Any]:
    """A step that joins Laters, which are replaced by their values only where they are whole arguments."""
    return list(values)


def take_part(whole: Any, name: str) -> Any:
    """A step that takes an attribute."""
    return attrgetter(name)(whole)


def step_here(function: Callable[..., Any], arguments: Sequence[Any]) -> Any:
    """Run a step in this process."""
    return function(*(each.result() if isinstance(each, Later) else each for each in arguments))


def _run_step(name: str, token: str, path: float, call: Parcel, anchor: int, *inputs: Outcome) -> Outcome:
    began = time.thread_time()
    timing.set_path(max([path, *(each.path for each in inputs)]))
    before = {key: seconds for each in inputs for key, seconds in each.spent.items()}
    pickled, error = b"", next((each.error for each in inputs if each.error), None)
    with leading(), timing.spending() as passes:
        if error is None:
            function, arguments, places = call.opened()
            for place, each in zip(places, inputs, strict=True):
                arguments[place] = pickle.loads(each.pickled)
            try:
                pickled = pack(function(*arguments), name)
            except TradeflowError as raised:  # Raised here, it would put a traceback in the worker's log.
                error = raised
    own = {(name, token): time.thread_time() - began}
    return Outcome(pickled, error, timing.path(), before | passes | own)


def step_on_worker(cluster: "Cluster", function: Callable[..., Any], arguments: Sequence[Any]) -> Held:
    """Run a step on the least busy worker, once its inputs are made."""
    from tradeflow.inference.replication.seats import lost, seats_of

    name, token, seats = name_of(function), uuid.uuid4().hex, seats_of(cluster)
    values = [settled(each) for each in arguments]
    held = {place: each for place, each in enumerate(values) if isinstance(each, Held)}
    plain = [None if place in held else each for place, each in enumerate(values)]
    call = Parcel(pack((function, plain, list(held)), name))
    if not seats.call_roll():
        raise lost(cluster, name)
    with seats.for_step({each.worker for each in held.values()}) as worker:
        future = seats.client.submit(
            _run_step,
            *(name, token, timing.path(), call, seats.anchor, *(each.future for each in held.values())),
            key=f"{name}-{token}",
            workers=worker and [worker],
            allow_other_workers=worker is not None,
            priority=URGENT,
        )
        try:
            return Held(finished(future), worker, name, cluster)
        except BaseException:
            with suppress(Exception):
                future.release()
            raise
