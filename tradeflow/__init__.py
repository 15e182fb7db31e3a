"""Published trade models, estimated from firm-level customs records.

This module and `tradeflow.extend` are the whole public API. Names are imported on first use, so that
`import tradeflow` costs neither Dask nor numba.
"""

from importlib import import_module
from typing import Any

from tradeflow.version import __version__ as __version__

_HOMES = {
    "InputError": "errors",
    "Panel": "panel.panel",
    "Result": "results.result",
    "Study": "results.study",
    "TradeflowError": "errors",
} | dict.fromkeys(
    (
        "bootstrap",
        "compare",
        "counterfactual",
        "data_moments",
        "describe",
        "difference",
        "estimate",
        "ingest",
        "load",
        "montecarlo",
        "release",
        "run",
        "simulate",
        "subsample",
    ),
    "api",
)
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'tradeflow' has no attribute {name!r}")
    return getattr(import_module(f"tradeflow.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
