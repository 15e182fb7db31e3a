"""The fits that the main ones are set against: of all flows, of another year, by the other method."""

from typing import NamedTuple

import numpy as np

from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.models.sales_variance.fit.products import Fitted, fit_sample
from tradeflow.models.sales_variance.options import Options
from tradeflow.models.sales_variance.sample.rules import Sample, pair_key, usable_sample
from tradeflow.panel.panel import Panel


class Contrast(NamedTuple):
    """A second sample's fits."""

    name: str
    own: str
    """What to call the main sample."""
    other: str
    fitted: Fitted
    own_explains: bool
    """Whether the main sample's shares are the regressor. The paper's is the earlier year, or the core."""


def fit_contrasts(panel: Panel, options: Options, year: int, engine: Engine) -> list[Later[Contrast]]:
    """Of all flows, if the sample is a variant; and of the year to compare with."""

    def fit(
        rules: Options, of_year: int, stage: str, names: tuple[str, ...], explains: bool
    ) -> Later[Contrast]:
        sample = engine.step(usable_sample, panel, rules, of_year)
        engine.part(sample, "fullest_cell").result()  # An empty sample stops the run before its long part.
        return engine.step(
            Contrast, *names, engine.aside(fit_sample, sample, options, engine, stage), explains
        )

    contrasts = []
    if options.variant != "all":
        own = {"core": "core products", "established": "established exports"}[options.variant]
        every = options.model_copy(update={"variant": "all"})
        contrasts.append(fit(every, year, "all-flows-fits", (options.variant, own, "all flows"), True))
    if (other := options.compare_year) is not None:
        contrasts.append(
            fit(options, other, "other-year-fits", ("years", str(year), str(other)), year < other)
        )
    return contrasts


def _is_linked(sample: Sample) -> bool:
    """Whether some firm has a product in two destinations."""
    return len(np.unique(pair_key(sample.product, sample.firm))) < len(sample.firm)


def fit_other_method(sample: Later[Sample], options: Options, engine: Engine) -> Later[Fitted]:
    """The same sample under the method that was not chosen; at a threshold if noisy entry can fit nothing."""
    other = options.other_method()
    if other.noisy and not engine.step(_is_linked, sample).result():
        other = other.model_copy(update={"entry": "threshold"})
    return fit_sample(sample, other, engine, f"{other.method}-fits")
