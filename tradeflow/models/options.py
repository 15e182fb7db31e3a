"""The options that mean the same in every model."""

from pathlib import Path
from typing import ClassVar, Literal, Self

from pydantic import Field

from tradeflow.settings import InputPath, Settings


class ModelOptions(Settings):
    """The base of every model's options for `estimate`."""

    method: Literal["corrected", "paper"] = "corrected"
    """`paper` follows the paper, misprints mended; `corrected` also removes its known biases."""
    year: int | None = None
    """The year to use; by default the latest."""
    digits: int = Field(6, ge=0, le=14)
    """The product level: how many digits of the code to keep."""
    home: str | None = None
    """The exporting country, as a code or a name."""
    level: float = Field(0.95, gt=0, lt=1)
    """The confidence level of the intervals."""
    precision: float | None = Field(None, gt=0, lt=1)
    """Stop resampling early, once the Monte Carlo error of every interval's ends is below this share of
    the interval's width."""


class BuiltInOptions(ModelOptions):
    """The base of our own models' options for `estimate`."""

    checks: bool = True
    """Check whether the records bear the model. Without that the verdict is `weak` at best. A Monte Carlo
    checks only if this is given."""

    departures: ClassVar[tuple[str, ...]] = ()
    """The options that `method` decides, unless they are given."""

    def ignored(self) -> dict[str, str]:
        """The options that would have no effect on this run, each with the reason, as a clause."""
        return {}

    def ignored_warnings(self) -> list[str]:
        """A warning for each of those that the user gave."""
        return [
            f"The option {name} has no effect: {reason}."
            for name, reason in self.ignored().items()
            if name in self.model_fields_set
        ]

    def named_records(self) -> dict[str, Path]:
        """Further records that this run needs. `estimate` gets each as a Panel, under the option's name."""
        return {}

    def other_method(self) -> Self:
        """The same options under the other method, with none of this one's departures."""
        method = "paper" if self.method == "corrected" else "corrected"
        return self.model_copy(update={"method": method} | dict.fromkeys(self.departures))


class CountryOptions(Settings):
    """For the models that use country traits."""

    countries: tuple[InputPath, ...] = ()
    """Files of country traits, which override the built-in ones: CEPII and World Bank downloads as they
    come, or a table of your own with a `country` column."""
