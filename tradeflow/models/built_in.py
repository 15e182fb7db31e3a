"""The base of our own models, whose verbs are in the same rooms and are imported when they are called."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from tradeflow.errors import InputError
from tradeflow.models.interface import Model, Simulation

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from tradeflow.inference.replication.engine import Engine
    from tradeflow.panel.panel import Panel
    from tradeflow.results.findings import Estimate, Findings
    from tradeflow.results.result import Result

_EXPORTS_ONLY = {
    "per-unit": "it compares the prices of sellers in one market, and an importer is a buyer",
    "multiproduct": "its firms choose which of their own products to sell in each market",
    "extended-gravity": "its firms weigh profits from selling abroad against the costs of entering",
    "export-dynamics": "its plants invest in their access to foreign markets, beside selling at home",
}


class BuiltIn(Model):
    """A subclass declares its names and options, and its package has the functions named below."""

    def _find(self, function: str) -> Callable[..., Any]:
        return resolve_name(f"{type(self).__module__}.{function}")

    def worded(self, text: str, panel: Panel) -> str:
        """The model's title or method, in the words of the panel's flow."""
        return text

    def method(self, options: Any) -> str:
        return self._find("report.text:method")(options)

    def counterfactual_method(self, options: Any) -> str:
        return self._find("report.text:counterfactual_method")(options)

    def obstacle(self, panel: Panel, options: Any) -> str | None:
        return self._not_for_imports(panel) or self._find("estimate:obstacle")(panel, options)

    def _not_for_imports(self, panel: Panel | None) -> str | None:
        if panel is None or panel.flow == "exports" or self.name not in _EXPORTS_ONLY:
            return None
        return (
            f"The records are imports, and {self.name} is a model of exporters: {_EXPORTS_ONLY[self.name]}."
        )

    def _require_exports(self, *panels: Panel | None) -> None:
        for why in filter(None, map(self._not_for_imports, panels)):
            raise InputError(f"{why}\nOn imports, use describe, sales-variance or a statistic of your own.")

    def estimate(
        self, panel: Any, options: Any, engine: Engine, *, exhibits: bool = True, **panels: Panel
    ) -> Findings:
        self._require_exports(panel, *panels.values())
        findings = self._find("estimate:estimate")(panel, options, engine, exhibits=exhibits, **panels)
        return replace(findings, warnings=[*findings.warnings, *options.ignored_warnings()])

    def simulate(self, options: Any, rng: np.random.Generator) -> Simulation:
        return self._find("simulate:simulate")(options, rng)

    def counterfactual(self, source: Result | None, options: Any, engine: Engine) -> Findings:
        if self.counterfactual_options is None:
            return super().counterfactual(source, options, engine)
        return self._find("counterfactual:counterfactual")(source, options, engine)

    def moments(self, panel: Any, options: Any) -> tuple[pd.DataFrame, list[str]]:
        if self.moment_options is None:
            return super().moments(panel, options)
        self._require_exports(panel)
        return self._find("estimate:data_moments")(panel, options)

    def bound(self, source: Result, weights: Mapping[str, float]) -> Estimate:
        """For a model whose estimates are bounds: those of a weighted sum of them, in a finished run."""
        return self._find("estimate:bound")(source, weights)
