"""Finding the replication that kills its worker, by running its batch in a process that may die instead.

That process is `python -m tradeflow.inference.replication.isolation`. It reads a parcel, and then
answers each number that it is sent with that replication's outcome.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from typing import Any

import psutil

from tradeflow.arrays import Ints
from tradeflow.cluster.processes import start_python
from tradeflow.errors import TradeflowError
from tradeflow.inference.replication.batches import (
    KILLED,
    MORE_MEMORY,
    Batch,
    Parcel,
    Row,
    gather_rows,
    run_one,
)

TRIALS = 2
"""A replication is blamed when this many processes die under it. One death may be another's doing."""


class _Died(Exception):
    """The process ended, as the message tells."""


class _Process:
    def __init__(self, parcel: Parcel) -> None:
        self._process = start_python(__name__, output=subprocess.PIPE)
        try:
            self.ask(parcel)
        except _Died as death:
            raise TradeflowError(
                f"A worker dies while it loads the replications' inputs ({death}).\n{MORE_MEMORY}"
            ) from None

    def ask(self, question: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            pickle.dump(question, self._process.stdin)
            self._process.stdin.flush()
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            status = self._process.wait()
            self.close()
        if status >= 0:
            raise _Died(f"exit status {status}")
        name = signal.Signals(-status).name
        raise _Died(f"{name}, as when memory runs out" if name == "SIGKILL" else name)

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError), self._process:
            pass


def run_isolated(parcel: Parcel, indices: Ints, patience: float) -> Batch:
    """Like `run_parcel`, but a replication that ends its process is recorded as failed. It runs them all."""
    rows: dict[int, Row] = {}
    failures: dict[int, str] = {}
    process = None
    for index in indices.tolist():
        for _ in range(TRIALS):
            process = process or _Process(parcel)
            try:
                outcome = process.ask(index)
                break
            except _Died as death:
                process, outcome = None, f"{KILLED} ({death})"
        if isinstance(outcome, str):
            failures[index] = outcome
        else:
            rows[index] = outcome
    if process is not None:
        process.close()
    return gather_rows(rows, failures)


def _end_with(parent: psutil.Process) -> None:
    while parent.is_running():
        time.sleep(1)
    os._exit(1)


def main() -> None:
    """Answer the worker until it hangs up."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a replication prints is no answer.
    threading.Thread(target=_end_with, args=(psutil.Process(os.getppid()),), daemon=True).start()
    with suppress(EOFError):
        work = pickle.load(sys.stdin.buffer).work
        answer: Row | str = "ready"
        while True:
            pickle.dump(answer, answers)
            answers.flush()
            answer = run_one(work, pickle.load(sys.stdin.buffer))


if __name__ == "__main__":
    main()
