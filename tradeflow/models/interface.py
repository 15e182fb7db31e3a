"""What a model offers. The runner, the command line and the report know nothing else of it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from tradeflow.errors import InputError
from tradeflow.models.options import ModelOptions
from tradeflow.settings import Settings

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from tradeflow.inference.replication.engine import Engine
    from tradeflow.panel.panel import Panel
    from tradeflow.results.findings import Findings, Truth
    from tradeflow.results.result import Result


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """Records drawn from a model, with all that is needed to estimate it again."""

    records: pd.DataFrame
    """Clean records under the fields' own names, with `firm`, `product` and `destination` as text."""
    truth: Mapping[str, Truth]
    """By the name of the estimate."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The options with which to estimate, such as `home`. The user's own take precedence."""
    side_tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Further inputs, each under the name of the option that reads it from a file."""
    attributes: pd.DataFrame | None = None
    """Firm-year attributes, as the `attributes` setting of `ingest` reads them."""


class Model:
    """A model is an instance of a subclass. It overrides `estimate`, and the other verbs that it has.

    `--help` imports the module that defines it, so the verbs import their work when they are called.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    citation: ClassVar[str] = ""
    """The paper, by authors and title."""
    replications: ClassVar[int] = 500
    """How many by default."""
    options: ClassVar[type[ModelOptions]] = ModelOptions
    simulation_options: ClassVar[type[Settings] | None] = None
    counterfactual_options: ClassVar[type[Settings] | None] = None
    moment_name: ClassVar[str | None] = None
    """The word after `tradeflow moments` that calls `moments`."""
    moment_options: ClassVar[type[Settings] | None] = None
    demo: ClassVar[Mapping[str, Any]] = {}
    """Its part of `tradeflow demo`, as job keys: `simulation`, `options` and `replications`."""

    def method(self, options: Any) -> str:
        """A paragraph on the method under these options of `estimate`, fit for a paper's appendix."""
        return ""

    def counterfactual_method(self, options: Any) -> str:
        """The same for `counterfactual`."""
        return ""

    def needs_records(self, options: Any) -> bool:
        """Whether `estimate` and `moments` need a panel under these options. If not, they may get None."""
        return True

    def obstacle(self, panel: Panel, options: Any) -> str | None:
        """Why this panel cannot support the model, with the remedy; or None. It fits nothing."""
        return None

    def estimate(self, panel: Any, options: Any, engine: Engine, *, exhibits: bool = True) -> Findings:
        """Estimate from a Panel.

        A Monte Carlo passes `exhibits=False`: it reads only `estimates`, `draws` and `converged`, so all
        work that does not change those should be skipped.
        """
        raise self._lacks("estimator")

    def simulate(self, options: Any, rng: np.random.Generator) -> Simulation:
        """Draw records from the model."""
        raise self._lacks("simulator")

    def counterfactual(self, source: Result | None, options: Any, engine: Engine) -> Findings:
        """Compute a counterfactual, from the options alone or from the run `source` of `estimate`.

        `engine.replications` is the number of draws in `source`, or fewer if the user says so.
        """
        raise self._lacks("counterfactual")

    def moments(self, panel: Any, options: Any) -> tuple[pd.DataFrame, list[str]]:
        """The model's data moments as one table, and any warnings."""
        raise self._lacks("table of moments")

    def _lacks(self, verb: str) -> InputError:
        return InputError(f"The model {self.name} has no {verb}.")
