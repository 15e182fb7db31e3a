"""The one decorator for numba kernels, and a cache of their machine code that many processes can share."""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np

from tradeflow.files import digest, digest_of, write_bytes

try:
    from numba.core.caching import FunctionCache
    from numba.core.serialize import dumps
except ImportError:  # They are numba's internals. Without them, `_SharedCache` cannot be made.
    FunctionCache = object

WINDOWS = sys.platform == "win32"

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` on first use, and cache the machine code where a cache can be written.

    Kernels release the GIL, so that a busy worker still answers its scheduler. They use neither fastmath
    nor threads, so that results do not depend on the machine's load. Division by zero follows NumPy.

    The cache notices a change in the kernel's file, and in the kernels and constants that it uses from other
    files. Never hand a kernel to Dask directly; hand it a plain function that calls it.
    """
    compiled = numba.njit(nogil=True, error_model="numpy")(function)
    # Without a source file or a folder to write to, or with other numba internals, each process compiles.
    with suppress(Exception):
        if WINDOWS and not numba.config.CACHE_DIR:
            _try_writing(Path(function.__code__.co_filename).parent / "__pycache__")
        compiled._cache = _SharedCache(function)
    return cast(Function, compiled)


def _try_writing(folder: Path) -> None:
    """Raise if `folder` is read-only. On Windows numba's own test would not return."""
    folder.mkdir(exist_ok=True)
    probe = folder / f".{uuid.uuid4().hex}.tmp"
    probe.touch()
    probe.unlink()


def _short_hash(text: str) -> str:
    return digest_of(text.encode())


def _names(code: CodeType) -> list[str]:
    inner = [
        name for constant in code.co_consts if isinstance(constant, CodeType) for name in _names(constant)
    ]
    return [*code.co_names, *inner]


def _source_of(compiled: Any) -> str:
    """A kernel's file as it was imported. That of a plain `numba.njit` function as it is now."""
    file = Path(compiled.py_func.__code__.co_filename)
    known = getattr(getattr(compiled, "_cache", None), "source", "")
    return known or (digest(file) if file.is_file() else "")


def _compiled_in(function: Any, seen: set[int]) -> Iterator[str]:
    """The sources and global constants that numba freezes into the machine code of `function`."""
    names = _names(function.__code__)
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    modules = [vars(module) for module in used if isinstance(module, ModuleType)]
    for value in [*used, *(module[name] for module in modules for name in names if name in module)]:
        if isinstance(value, int | float | str | np.generic | np.ndarray):
            yield hashlib.sha256(
                np.asarray(value, dtype=None if np.ndim(value) else str).tobytes()
            ).hexdigest()
        elif isinstance(value, tuple):
            yield repr(value)
        elif hasattr(value, "py_func") and id(value) not in seen:
            seen.add(id(value))
            yield _source_of(value)
            yield from _compiled_in(value.py_func, seen)


class _SharedCache(FunctionCache):
    """One file for each signature and processor, named by what it holds and written in one step.

    numba's own cache numbers its files through an index. Two processes that compile different signatures at
    once can take the same number, after which one of them loads the other's machine code.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self.source = digest(Path(function.__code__.co_filename))
        self._function = function
        module, _, rest = self._impl.filename_base.partition("-")
        self._stem = f"{module}.{rest.rpartition('.')[2]}"  # Without the line number, which edits move.
        self._cache_file = self

    def _path(self, key: Any) -> Path:
        edition = _short_hash(
            " ".join([numba.__version__, self.source, *_compiled_in(self._function, set())])
        )
        entry = _short_hash(f"{self._function.__code__.co_firstlineno} {key!r}")
        return Path(self.cache_path) / f"{self._stem}.{edition}.{entry}.nbc"

    def load(self, key: Any) -> Any:
        """The machine code saved under `key`, or None."""
        try:
            saved_key, data = pickle.loads(self._path(key).read_bytes())
        except Exception:  # Missing or damaged: unpickling can raise anything.
            return None
        return data if saved_key == key else None

    def save(self, key: Any, data: Any) -> None:
        """Save machine code, and remove what was compiled from earlier sources."""
        path = self._path(key)
        write_bytes(path, dumps((key, data)))
        edition = path.name.rsplit(".", 2)[0]
        for other in path.parent.glob(f"{self._stem}.*.nbc"):
            if not other.name.startswith(edition):
                other.unlink(missing_ok=True)

    def load_overload(self, *arguments: Any, **keywords: Any) -> Any:
        """A numba that asks for its files in another way costs a compilation, and nothing else."""
        with suppress(Exception):
            return super().load_overload(*arguments, **keywords)
        return None

    def save_overload(self, *arguments: Any, **keywords: Any) -> None:
        """So does a full disk, or another user's folder."""
        with suppress(Exception):
            super().save_overload(*arguments, **keywords)

    def flush(self) -> None:
        """Forget every saved signature."""
        for path in Path(self.cache_path).glob(f"{self._stem}.*.nbc"):
            path.unlink(missing_ok=True)
