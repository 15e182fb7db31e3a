"""A run's main fits, kept while it is unfinished, so that a driver that starts again goes on from them.

Each is a pickle that may hold only arrays, plain values and our own classes, so that opening one runs no
other code. A finished run has none.
"""

import io
import json
import pickle
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from tradeflow.files import digest_of, write_bytes
from tradeflow.inference.replication.stage_key import StageKey

FITS = ".fits"
_OURS = ("tradeflow.models.", "tradeflow.results.")
_NUMPY = {"dtype", "ndarray", "scalar", "_reconstruct", "_frombuffer"}


class _Reader(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in _NUMPY:
            return super().find_class(module, name)
        if module.startswith(_OURS) and "." not in name:
            found = super().find_class(module, name)
            if isinstance(found, type) and found.__module__ == module:
                return found
        raise pickle.UnpicklingError(f"A saved fit may not hold {module}.{name}")


class SavedFits:
    """Those of one run. A fit of other data, options, arguments or code is never read."""

    def __init__(self, run: Path, identity: Mapping[str, Any]) -> None:
        self._folder = run / FITS
        self._identity = json.dumps(identity, sort_keys=True)

    def made(self, name: str, key: StageKey, make: Callable[[], Any]) -> Any:
        """The fit that was saved with `key`, or else what `make` gives. A damaged one is made again."""
        path = self._folder / f"{digest_of(f'{self._identity} {name}'.encode())}.pickle"
        if path.is_file():
            check, _, content = path.read_bytes().partition(b"\n")
            if check == digest_of(content).encode():
                with suppress(pickle.UnpicklingError):
                    saved_key, fit = _Reader(io.BytesIO(content)).load()
                    if key.matches(StageKey(*saved_key)):
                        return fit
        content = pickle.dumps((tuple(key), fit := make()))
        write_bytes(path, digest_of(content).encode() + b"\n" + content)
        return fit


def remove_fits(run: Path) -> None:
    """Forget a run's fits."""
    shutil.rmtree(run / FITS, ignore_errors=True)
