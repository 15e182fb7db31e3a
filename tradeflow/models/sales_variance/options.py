"""The options of the sales-variance model and of its simulator."""

from typing import Annotated, Literal, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from tradeflow.models.options import BuiltInOptions
from tradeflow.settings import InputPath, Settings


class Options(BuiltInOptions):
    """For `estimate sales-variance`."""

    _spellings = {"quadrature_points": "nodes"}

    departures = ("entry", "truncation", "potential_firms", "nodes")

    digits: int = Field(6, ge=0, le=14)
    """The product level: how many digits of the code to keep. 0 pools all products in one fit."""
    entry: Literal["noisy", "threshold"] | None = None
    """`noisy`: a firm sells where its sales, plus luck, pass the destination's threshold. `threshold`: where
    its sales pass the product's smallest. By default `corrected` is noisy and `paper` is not."""
    truncation: bool | None = None
    """Whether the likelihood allows for the unseen firms that sell nowhere. By default `corrected` does
    and `paper` does not."""
    potential_firms: PositiveInt | InputPath | None = None
    """How many firms could export a product, sellers included, if you know: one number for all products,
    or a table with the columns `product` and `potential_firms`. It replaces `truncation`."""
    nodes: int | None = Field(None, ge=2, le=200)
    """Integrate with this many Gauss-Hermite points; 40 is the paper's rule. By default both methods use
    a grid that is accurate however many destinations there are."""
    starts: int = Field(3, ge=1, le=20)
    """How many starting values to try for each product."""
    variant: Literal["all", "established", "core"] = "all"
    """Which flows: `established` keeps those that the firm also had the year before, and `core` each
    firm's largest product. Both are compared with `all`."""
    min_value: float = Field(0, ge=0)
    """Leave out flows below this value, in the records' currency."""
    min_firms: int = Field(5, ge=2)
    """The fewest firms that a product must have in a destination."""
    min_observations: int = Field(25, ge=4)
    """The fewest firm-destination pairs that a product must have."""
    min_destinations: int = Field(3, ge=2)
    """The fewest destinations that a product must have."""
    compare_year: int | None = None
    """Estimate this year too, and compare the shares of the products that both years have."""
    product_traits: InputPath | None = None
    """A table with a `product` column of codes, at the chosen level or a coarser one. Shares are regressed
    on each column of numbers, and summarised by each column of text."""
    pair: tuple[str, ...] = ()
    """The two destinations whose sales are plotted against each other, by the panel's labels or as
    ISO codes or names; by default the two with the most flows."""

    @field_validator("pair")
    @classmethod
    def _two_destinations(cls, pair: tuple[str, ...]) -> tuple[str, ...]:
        if pair and (len(pair) != 2 or pair[0] == pair[1]):
            raise ValueError("name two different destinations, as in pair=DEU,SWE")
        return pair

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.truncation and self.potential_firms is not None:
            raise ValueError(
                "truncation=true estimates the number of potential firms, and potential_firms gives it.\n"
                "Keep one of them."
            )
        if self.variant == "core" and self.digits == 0:
            raise ValueError("variant=core needs products, and digits=0 pools them. Try --set digits=6.")
        return self

    @property
    def noisy(self) -> bool:
        """Whether entry has noise of its own."""
        return self.method == "corrected" if self.entry is None else self.entry == "noisy"

    @property
    def truncated(self) -> bool:
        """Whether the likelihood is conditional on selling somewhere."""
        if self.potential_firms is not None:
            return False
        return self.method == "corrected" if self.truncation is None else self.truncation

    def ignored(self) -> dict[str, str]:
        reason = "every destination counts as a market, unless ingest's option drop leaves it out"
        return {"home": reason} if self.home else {}


class Design(Settings):
    """For `simulate sales-variance`."""

    design: Literal["typical", "paper"] = "typical"
    """`typical` has the size of the paper's average product, where most firms sell nowhere or in few places.
    `paper` is its Monte Carlo, where half of all firm-destination pairs trade."""
    share: tuple[Annotated[float, Field(ge=0, le=0.95)], ...] = Field((0.6,), min_length=1)
    """The firm's true share of the variance. Products take several values in turn."""
    variance: float = Field(4, gt=0, le=100)
    """The variance of potential log sales within a destination."""
    products: int = Field(40, ge=1, le=100_000)
    """How many products."""
    firms: int | None = Field(None, ge=5)
    """For each product: the expected number of exporters if `typical` (46), or the number of potential
    firms if `paper` (100)."""
    destinations: int | None = Field(None, ge=4, le=230)
    """How many destinations: by default 13 if `typical`, and 100 if `paper`."""
    reach: float = Field(3, ge=1.2)
    """If `typical`: the mean number of destinations of an exporter. It falls short where a destination would
    need over 85% of the exporters."""
    years: PositiveInt = 1
    """How many years. A firm keeps its own effect, and part of its effect in each destination."""
    entry_noise: float = Field(0, ge=0)
    """The standard deviation of a shock to each firm's threshold in each destination: s_nu of noisy entry.
    The paper's model has none."""
    threshold_spread: float = Field(0, ge=0)
    """The standard deviation of thresholds across destinations, which noisy entry allows. It moves a
    destination's sales with its threshold, and so leaves entry as it was."""
