"""The temporary files in which one pass leaves its work for the next."""

import pickle
from pathlib import Path
from typing import Any

from tradeflow.errors import InputError


def _out_of_reach(path: Path) -> InputError:
    return InputError(
        f"A worker cannot reach {path.parent}.\nPut the panel, and any scratch, on a disk that every worker "
        "shares."
    )


def save(content: object, path: Path) -> None:
    """Put something in the scratch folder."""
    try:
        with path.open("wb") as file:
            pickle.dump(content, file, protocol=5)
    except FileNotFoundError:
        raise _out_of_reach(path) from None


def load(path: Path) -> Any:
    """What this run saved at `path`."""
    try:
        with path.open("rb") as file:
            return pickle.load(file)
    except FileNotFoundError:
        raise _out_of_reach(path) from None
