import importlib
import subprocess
import sys
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import tradeflow.models
from tradeflow.inference.replication.stage_key import _package_source, stage_key
from tradeflow.models.options import ModelOptions


@dataclass
class Sample:
    values: object


def defined(source):
    """`f`, as a notebook's cell would define it."""
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["f"]


MAKERS = {
    "array": lambda x: np.array([1.0, x, np.nan]),
    "integers": lambda x: np.array([1, int(x)]),
    "order": lambda x: [x, 5.0 - x],
    "infinity": lambda x: np.array([np.inf * (x - 2.5)]),
    "shape": lambda x: np.zeros(6).reshape(int(x), -1),
    "frame": lambda x: pd.DataFrame({"a": [1.0, x], "b": pd.Categorical(["u", "v"])}),
    "labels": lambda x: pd.Series([1.0], index=[f"{x}"]),
    "sparse": lambda x: sparse.csr_array(np.eye(2) * x),
    "nested": lambda x: {"sample": Sample((None, {x}))},
    "options": lambda x: ModelOptions(digits=int(x)),
    "generator": lambda x: np.random.default_rng(int(x)),
    "partial": lambda x: partial(np.quantile, q=x / 10),
    "closure": lambda x: lambda data: data * x,
    "constant": lambda x: defined(f"def f(data): return [value * {x} for value in data]"),
    "tiny constant": lambda x: defined(f"def f(data): return data + {x}e-12"),
    "default": lambda x: defined(f"def f(data, power={x}): return data**power"),
    "global": lambda x: defined(f"SCALE = {x}\ndef f(data): return data * SCALE"),
    "callee": lambda x: defined(f"def g(n): return g(n - {x})\ndef f(data): return g(data)"),
    "method": lambda x: defined(f"class C:\n  def fit(self): return {x}\nf = C()"),
    "numba": lambda x: defined(f"import numba\n@numba.njit\ndef f(data): return data * {x}"),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_equal_inputs_match_and_changed_ones_do_not(kind):
    make = MAKERS[kind]
    assert stage_key(make(2.0)).matches(stage_key(make(2.0)))
    assert not stage_key(make(2.0)).matches(stage_key(make(3.0)))


def test_rounding_in_a_million_floats_matches_and_one_changed_float_does_not():
    values = np.random.default_rng(0).lognormal(10, 3, 1_000_000)
    key = stage_key(values)
    assert key.matches(stage_key(np.nextafter(np.nextafter(values, np.inf), np.inf)))
    values[123_456] *= 1 + 1e-7
    assert not key.matches(stage_key(values))


def test_comments_and_line_numbers_do_not_count():
    assert stage_key(defined("def f(x): return x")) == stage_key(defined("\n# Now.\ndef f(x):\n  return x"))


def test_the_key_is_the_same_in_another_process():
    script = (
        "from tradeflow.inference.replication.stage_key import stage_key\n"
        "from tradeflow.models.options import ModelOptions\n"
        "print(stage_key(set('abcdef'), lambda x: x in {'u', 'v', 'w'}, ModelOptions(year=1, digits=2)))"
    )
    one, other = (subprocess.check_output([sys.executable, "-c", script]) for _ in range(2))
    assert one == other


@pytest.mark.parametrize(
    "source",
    [
        "import mine.inner\ndef f(x): return mine.inner.g(x)",
        "from mine import outer\ndef f(x): return outer.g(x)",
        "def f(x):\n  from mine.inner import g\n  return g(x)",
        "from mine.late import f",
    ],
)
def test_a_change_in_a_module_that_the_users_function_reaches_counts(source, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "mine").mkdir()
    files = {
        "__init__": "",
        "outer": "from mine.inner import g",
        "late": "def f(x):\n  from .inner import g\n  return g(x)",
    }

    def key(addend):
        for name, text in (files | {"inner": f"def g(x): return x + {addend}"}).items():
            (tmp_path / "mine" / f"{name}.py").write_text(text, encoding="utf-8")
        importlib.invalidate_caches()
        function = defined(source)
        found = stage_key(function)
        assert function(0) == addend and stage_key(function) == found
        for name in [name for name in sys.modules if name.partition(".")[0] == "mine"]:
            del sys.modules[name]
        return found

    assert key(1).matches(key(1)) and not key(1).matches(key(2))


def test_a_library_outside_the_environment_is_not_taken_for_the_users_code(tmp_path, monkeypatch):
    (folder := tmp_path / "site-packages").mkdir()
    (folder / "counting.py").write_text("CALLS = []\ndef count(): CALLS.append(1)", encoding="utf-8")
    monkeypatch.syspath_prepend(folder)
    function = defined("from counting import count\ndef f(): count()")
    before = stage_key(function)
    function()
    assert stage_key(function) == before
    del sys.modules["counting"]


def test_a_change_in_any_subfolder_of_a_model_changes_the_key_of_its_stages(tmp_path, monkeypatch):
    (tmp_path / "sixth" / "fit").mkdir(parents=True)
    (tmp_path / "sixth" / "kernels").mkdir()
    (tmp_path / "sixth" / "fit" / "bootstrap.py").write_text("def refit(): ...", encoding="utf-8")
    monkeypatch.setattr(tradeflow.models, "__path__", [*tradeflow.models.__path__, str(tmp_path)])
    refit = importlib.import_module("tradeflow.models.sixth.fit.bootstrap").refit

    def key(source):
        (tmp_path / "sixth" / "kernels" / "loops.py").write_text(source, encoding="utf-8")
        _package_source.cache_clear()  # As in a new driver.
        return stage_key(refit)

    assert key("STEP = 1").matches(key("STEP = 1")) and not key("STEP = 1").matches(key("STEP = 2"))
