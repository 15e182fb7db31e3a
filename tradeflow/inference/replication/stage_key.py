"""Recognising a stage's function and inputs, so that saved batches are reused for the same work only.

A hash of the pickled inputs would not do. Pickles of equal objects differ, and a driver that is requeued on
another processor computes floats that differ in their last bits. So the key has two parts: a hash of
everything but the floats (shapes, integers, text, code), and a few random projections of all the floats
together, which are compared with a tolerance. Neither part gives back any one value.
"""

import dis
import hashlib
import sys
import sysconfig
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tradeflow.files import digest

PROJECTIONS = 4
TOLERANCE = 1e-9
"""Rounding in millions of floats stays below this. A change in any one's eighth digit does not."""
BLOCK = 2**16
_LIBRARIES = tuple({sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")})


class StageKey(NamedTuple):
    """What a stage's saved batches were computed from."""

    structure: str
    floats: list[float]

    def matches(self, other: "StageKey") -> bool:
        """Whether both are the same work, up to rounding."""
        return self.structure == other.structure and all(
            abs(one - two) <= TOLERANCE for one, two in zip(self.floats, other.floats, strict=True)
        )


def stage_key(*parts: Any) -> StageKey:
    """The key of a function and its inputs."""
    reader = _Reader()
    reader.read(parts)
    reader.project(np.array(reader.loose))
    return StageKey(reader.hash.hexdigest()[:16], reader.sums.tolist())


@cache
def _package_source(folder: Path) -> str:
    return " ".join(map(digest, sorted(folder.rglob("*.py"))))


def _source_of(module: ModuleType | None) -> str:
    """A fingerprint of a module's file. For one of our models, of the model's folder and subfolders."""
    file = getattr(module, "__file__", None)
    if module is None or module.__name__ == "__main__" or not file or not Path(file).is_file():
        return ""
    package = (module.__package__ or "").split(".")
    if package[:2] != ["tradeflow", "models"] or len(package) < 3:
        return digest(Path(file))
    return _package_source(Path(file).parents[len(package) - 3])


def _is_installed(name: str | None) -> bool:
    """Whether a module is ours or a library's, and not the user's own."""
    if name is None or name == "__main__" or name not in sys.modules:
        return False
    file = getattr(sys.modules[name], "__file__", None)
    places = [file] if file else list(getattr(sys.modules[name], "__path__", ()))
    return name.partition(".")[0] == "tradeflow" or all(map(_in_a_library, places))


def _in_a_library(file: str) -> bool:
    """Clusters lay libraries over each other: the environment's, the user's and the site's modules."""
    path = Path(file)
    return any(map(path.is_relative_to, _LIBRARIES)) or bool(
        {"site-packages", "dist-packages"} & {*path.parts}
    )


def _imported_within(code: CodeType) -> list[str]:
    """The modules that a function imports when it is called. A relative import begins with a dot."""
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    names = [
        "." * bool(steps[place - 2].argval) + step.argval
        for place, step in enumerate(steps)
        if step.opname == "IMPORT_NAME"
    ]
    inner = [name for part in code.co_consts if isinstance(part, CodeType) for name in _imported_within(part)]
    return [*names, *inner]


def _own_source(name: str) -> list[str]:
    """Fingerprints of a user's module, or of its whole package, whether or not it is imported yet."""
    spec = PathFinder.find_spec(name) if name and name != "tradeflow" else None
    if spec is None or spec.origin is None or _in_a_library(spec.origin):
        return []
    file = Path(spec.origin)
    files = sorted(file.parent.rglob("*.py")) if spec.submodule_search_locations else [file]
    return [digest(file) for file in files if file.is_file()]


def _global_names(code: CodeType) -> list[str]:
    inner = [name for part in code.co_consts if isinstance(part, CodeType) for name in _global_names(part)]
    return [*code.co_names, *inner]


class _Reader:
    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.sums = np.zeros(PROJECTIONS)
        self.loose: list[float] = []
        self._weights = np.random.Generator(np.random.PCG64(0))
        self._open: set[int] = set()
        self._code: dict[int, Any] = {}

    def note(self, *words: object) -> None:
        self.hash.update(ascii(words).encode())

    def project(self, values: Any) -> None:
        for start in range(0, len(values), BLOCK):
            block = values[start : start + BLOCK].astype(float)
            finite = np.isfinite(block)
            if not finite.all():
                self.hash.update(np.where(finite, 0, np.where(np.isnan(block), 2, np.sign(block))).tobytes())
            # asinh makes a change count absolutely near zero, and relatively far from it.
            scaled = np.arcsinh(np.where(finite, block, 0))
            self.sums += (self._weights.uniform(-2, 2, (PROJECTIONS, len(block))) * scaled).sum(axis=1)

    def read(self, value: Any) -> None:
        if isinstance(value, float | np.floating):
            self.note("float")
            self.loose.append(float(value))
        elif value is None or isinstance(value, int | str | complex | range | np.generic | np.dtype):
            self.note(value)
        elif isinstance(value, bytes | bytearray):
            self.note(hashlib.sha256(value).hexdigest())
        elif id(value) in self._open or id(value) in self._code:
            self.note("again", getattr(value, "__qualname__", ""))
        else:
            self._open.add(id(value))
            self.note(type(value).__qualname__)
            self._read_object(value)
            self._open.remove(id(value))

    def _read_all(self, values: Any) -> None:
        for value in values:
            self.read(value)
        self.note("end")

    def _read_object(self, value: Any) -> None:
        if type(value) in (np.ndarray, np.memmap):
            self._read_array(value)
        elif isinstance(value, pd.DataFrame):
            self._read_all([value.columns, value.index, *(column.to_numpy() for _, column in value.items())])
        elif isinstance(value, pd.Series | pd.Index):
            self._read_all([value.name, getattr(value, "index", None), value.to_numpy()])
        elif type(value) in (list, tuple):
            self._read_all(value)
        elif type(value) is dict:
            self._read_all(part for item in value.items() for part in item)
        elif isinstance(value, set | frozenset):
            self._read_all(sorted(value, key=repr))
        elif isinstance(value, ModuleType):
            self.note(value.__name__, _source_of(value))
        elif isinstance(value, CodeType):
            self._read_all([value.co_code, value.co_names, value.co_consts])
            self.note(*(part for part in value.co_consts if isinstance(part, float)))  # Typed, so exact.
        elif isinstance(value, FunctionType | type):
            self._code[id(value)] = value
            self._read_code(value)
        elif isinstance(value, staticmethod | classmethod | property):
            self.read(value.fget if isinstance(value, property) else value.__func__)
        elif type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            self.read(value.py_func)
        elif callable(value) and hasattr(value, "__wrapped__"):
            self.read(value.__wrapped__)
        else:
            self._read_reduced(value)

    def _read_array(self, array: Any) -> None:
        self.note(array.shape, array.dtype.kind)
        if array.dtype.names:
            self._read_all(array[name] for name in array.dtype.names)
        elif array.dtype.kind in "OT":
            self._read_all(array.ravel().tolist())
        elif array.dtype.kind == "f":
            self.project(array.ravel())
        else:
            self.hash.update(array.tobytes())

    def _read_code(self, code: Any) -> None:
        """Installed code is known by its file. The user's, which may have none, is followed throughout."""
        self.note(code.__module__, code.__qualname__)
        installed = _is_installed(code.__module__)
        if installed:
            self.note(_source_of(sys.modules[code.__module__]))
        if isinstance(code, type):
            members = {name: part for name, part in vars(code).items() if _is_member(name, part)}
            self.read(None if installed else [code.__bases__, members])
            return
        self._read_all([code.__defaults__, code.__kwdefaults__])
        cells = [cell.cell_contents if "empty" not in repr(cell) else None for cell in code.__closure__ or ()]
        for contents in cells:
            self.read(contents)
        if not installed:
            names = _global_names(code.__code__)
            used = {name: code.__globals__[name] for name in names if name in code.__globals__}
            self._read_all([code.__code__, used])
            self._read_attributes([*used.values(), *cells], names, set())
            for name in _imported_within(code.__code__):
                within = code.__module__ if name.startswith(".") else name
                self.note(*_own_source(within.partition(".")[0]))

    def _read_attributes(self, values: list[Any], names: list[str], seen: set[str]) -> None:
        """What a function reaches as `module.name`, in the user's own modules."""
        for module in values:
            if (
                not isinstance(module, ModuleType)
                or module.__name__ in seen
                or _is_installed(module.__name__)
            ):
                continue
            seen.add(module.__name__)
            reached = {name: vars(module)[name] for name in names if name in vars(module)}
            self.read(reached)
            self._read_attributes(list(reached.values()), names, seen)

    def _read_reduced(self, value: Any) -> None:
        """Any other object is what pickle would save of it."""
        try:
            reduced = value.__reduce_ex__(4)
        except Exception:  # It cannot travel to a worker either, so each worker has its own.
            self.note(getattr(value, "__name__", ""))
            return
        if isinstance(reduced, str):
            self.note(reduced)
        else:
            self._read_all([type(value), *reduced[:3], *(list(items or ()) for items in reduced[3:5])])


def _is_member(name: str, part: Any) -> bool:
    """Whether a class's attribute is its author's: a method or a constant."""
    if isinstance(part, FunctionType | staticmethod | classmethod | property):
        return True
    return not name.startswith("_") and isinstance(part, int | float | str | tuple | list | dict | np.ndarray)
