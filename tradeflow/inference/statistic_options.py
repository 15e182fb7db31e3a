"""The options of `bootstrap` and `subsample`."""

from typing import Literal

from pydantic import Field, PositiveInt

from tradeflow.settings import InputPath, Settings


class ResamplingOptions(Settings):
    """What both share."""

    by: str = "firm"
    """The column whose groups are resampled whole; empty resamples rows."""
    strata: str | None = None
    """A column within whose groups units are resampled."""
    table: InputPath | None = None
    """A Parquet file to resample as it is, in place of customs records."""
    level: float = Field(0.95, gt=0, lt=1)
    """The confidence level of the intervals."""
    precision: float | None = Field(None, gt=0, lt=1)
    """Stop early, once the Monte Carlo error of every interval's ends is below this share of its width."""


class BootstrapOptions(ResamplingOptions):
    """Units drawn with replacement."""

    interval: Literal["percentile", "normal", "basic", "bca"] = "percentile"
    """The kind of interval."""


class SubsampleOptions(ResamplingOptions):
    """Fewer units, drawn without replacement."""

    interval: Literal["basic", "normal", "percentile"] = "basic"
    """The kind of interval."""
    size: PositiveInt | None = None
    """The units in a subsample; by default their number to the power 2/3."""
    rate: float = Field(0.5, gt=0)
    """The statistic converges at the number of units to this power."""
