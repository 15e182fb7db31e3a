"""The fits that the main ones are set against: of all flows, of another year, by the other method."""

from typing import NamedTuple

from tradeflow.inference.replication.engine import Engine
from tradeflow.models.sales_variance.fit.products import Fitted, fit_sample
from tradeflow.models.sales_variance.options import Options
from tradeflow.models.sales_variance.sample.rules import usable_sample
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


def fit_contrasts(panel: Panel, options: Options, year: int, engine: Engine) -> list[Contrast]:
    """Of all flows, if the sample is a variant; and of the year to compare with."""
    contrasts = []
    if options.variant != "all":
        sample = usable_sample(panel, options.model_copy(update={"variant": "all"}), year)
        fitted = fit_sample(sample, options, engine, "all-flows-fits", intervals=False)
        own = {"core": "core products", "established": "established exports"}[options.variant]
        contrasts.append(Contrast(options.variant, own, "all flows", fitted, own_explains=True))
    if (other := options.compare_year) is not None:
        sample = usable_sample(panel, options, other)
        fitted = fit_sample(sample, options, engine, "other-year-fits", intervals=False)
        contrasts.append(Contrast("years", str(year), str(other), fitted, own_explains=year < other))
    return contrasts


def fit_other_method(fitted: Fitted, options: Options, engine: Engine) -> Fitted:
    """The same sample under the method that was not chosen; at a threshold if noisy entry can fit nothing."""
    other = options.other_method()
    if not any(sales.linked() for sales in fitted.problems.sales):
        other = other.model_copy(update={"entry": "threshold"})
    return fit_sample(fitted.sample, other, engine, f"{other.method}-fits", intervals=False)
