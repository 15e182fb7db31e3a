import importlib
import runpy
import sys
from pathlib import Path

import pytest
from numba.core import caching

from tradeflow import compiled as our

CALLEE = "from tradeflow.compiled import kernel\nSTEP = {}\n@kernel\ndef add(x):\n    return x + {}\n"
CALLER = """\
from callee import STEP, add
from tradeflow.compiled import kernel
@kernel
def twice(x):
    return add(x) * 2 + STEP
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Imports a kernel anew, as another process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(caching.config, "CACHE_DIR", "")
    (tmp_path / "caller.py").write_text(CALLER, encoding="utf-8")

    def imported(step=0, addend=1):
        (tmp_path / "callee.py").write_text(CALLEE.format(step, addend), encoding="utf-8")
        importlib.invalidate_caches()
        forget()
        return importlib.import_module("caller").twice

    def forget():
        for name in ("caller", "callee"):
            sys.modules.pop(name, None)

    yield imported
    forget()


def hits(compiled):
    return sum(compiled.stats.cache_hits.values())


def test_processes_that_compile_different_signatures_at_once_each_find_their_own(fresh, monkeypatch):
    one, other = fresh(), fresh()
    replace = Path.replace

    def overtaken(draft, path):
        monkeypatch.setattr(Path, "replace", replace)
        other._cache.save_overload(*compiled_elsewhere)
        return replace(draft, path)

    other._cache.disable()
    other(0.25)
    other._cache.enable()
    compiled_elsewhere = next(iter(other.overloads.items()))
    monkeypatch.setattr(Path, "replace", overtaken)
    one(1)
    third = fresh()
    assert (third(1), third(0.25), hits(third)) == (4, 2.5, 2)


def test_a_change_in_another_file_is_noticed_and_old_code_is_removed(fresh, tmp_path):
    assert [fresh()(1), fresh(addend=5)(1), fresh(step=100, addend=5)(1)] == [4, 12, 112]
    assert len(list(tmp_path.glob("__pycache__/caller.*.nbc"))) == 1


def test_a_damaged_cache_is_compiled_again(fresh, tmp_path):
    fresh()(1)
    for file in tmp_path.glob("__pycache__/*.nbc"):
        file.write_bytes(file.read_bytes()[:100])
    again = fresh()
    assert (again(1), hits(again)) == (4, 0)


def refuse(*arguments):
    raise PermissionError("Read-only file system")


def test_a_read_only_install_and_home_still_compile(fresh, monkeypatch, tmp_path):
    monkeypatch.setattr(caching._CacheLocator, "ensure_cache_path", refuse)
    assert fresh()(1) == 4 and not list(tmp_path.rglob("*.nbc"))


def test_a_cache_that_cannot_be_written_costs_nothing_else(fresh, monkeypatch):
    monkeypatch.setattr("tradeflow.compiled.write_bytes", refuse)
    assert fresh()(1) == 4


def test_a_change_in_a_plain_numba_function_of_another_file_is_noticed(fresh, monkeypatch):
    plain = CALLEE.replace("from tradeflow.compiled import kernel", "from numba import njit as kernel")
    monkeypatch.setitem(globals(), "CALLEE", plain)
    assert [fresh()(1), fresh(addend=5)(1)] == [4, 12]


@pytest.mark.parametrize("method", ["__init__", "_load_overload", "_save_overload"])
def test_a_numba_with_other_internals_still_compiles(fresh, monkeypatch, method):
    monkeypatch.setattr(caching.Cache, method, lambda self, one, more, argument, needed: None)
    assert fresh()(1) == 4


def test_a_numba_that_has_moved_its_cache_still_compiles(monkeypatch):
    monkeypatch.delattr(caching, "FunctionCache")
    assert runpy.run_path(our.__file__)["kernel"](lambda x: x + 1)(1) == 2


@pytest.mark.parametrize("read_only", [True, False])
def test_on_windows_numba_is_not_left_to_try_a_read_only_folder(fresh, monkeypatch, tmp_path, read_only):
    monkeypatch.setattr(our, "WINDOWS", True)
    if read_only:
        monkeypatch.setattr(Path, "touch", refuse)
    assert fresh()(1) == 4
    assert bool(list(tmp_path.rglob("*.nbc"))) != read_only
