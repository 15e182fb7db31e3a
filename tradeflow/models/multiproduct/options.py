"""The options of the multi-product model."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from tradeflow.models.options import BuiltInOptions, CountryOptions
from tradeflow.settings import InputPath, Settings

Variant = Literal["baseline", "no-appeal-shocks", "no-cost-shocks"]
SalesEquation = Literal["model", "appendix"]

SMALLEST_UNBIASED_CELL = 30
"""From this size up, Blom's quantiles of a cell are off by under a quarter of a moment's standard error."""


class MomentOptions(CountryOptions):
    """What defines the sample and its moments."""

    _spellings = {"sector": "sectors"}

    method: Literal["corrected", "paper"] = "corrected"
    """`paper` follows the paper, misprints mended; `corrected` also removes its known biases."""
    year: int | None = None
    """The year to use; by default the latest."""
    digits: int = Field(6, ge=0, le=14)
    """The product level: how many digits of the code to keep."""
    home: str | None = None
    """The exporting country, as a code or a name."""
    regions: InputPath | None = None
    """A table with the columns `destination` and `region`. Destinations that it does not list form the
    region ROW. By default the regions are the home country's own and ROW."""
    exclude: tuple[str, ...] = ()
    """Destinations to leave out, such as ARG,USA."""
    product_codes: tuple[str, ...] = ()
    """Keep only the products whose codes begin so, such as 28-96 or 30,84-85,9018."""
    sectors: tuple[str, ...] = ()
    """Keep only the firms whose attribute `sector` begins with one of these."""
    demean: int | None = Field(None, ge=1, le=14)
    """Divide sales by the geometric mean of all flows that share this many digits. The paper tries 2."""
    min_firms: int | None = Field(None, ge=1)
    """The fewest firms in a cell whose quantiles count: 30 if corrected, 1 in the paper."""
    quantiles: Literal["blom", "linear"] | None = None
    """`blom` (corrected) is nearly unbiased in small cells; `linear` (paper) is NumPy's default."""

    @field_validator("product_codes")
    @classmethod
    def _are_codes(cls, codes: tuple[str, ...]) -> tuple[str, ...]:
        for code in codes:
            first, _, last = code.partition("-")
            if not re.fullmatch(r"\d+(-\d+)?", code) or (last and (len(last) != len(first) or last < first)):
                raise ValueError(
                    f"write {code!r} as digits, or as a rising range of equal lengths like 01-24"
                )
        return codes

    @model_validator(mode="after")
    def _fit_the_product_level(self) -> Self:
        longest = max((len(code.partition("-")[0]) for code in self.product_codes), default=0)
        if longest > self.digits:
            raise ValueError(f"product_codes has a code longer than digits={self.digits}. Shorten it.")
        if self.demean and self.demean > self.digits:
            raise ValueError(f"demean={self.demean} is finer than digits={self.digits}. Try demean=2.")
        return self

    @property
    def smallest_cell(self) -> int:
        """`min_firms`, or the method's own."""
        return self.min_firms or (SMALLEST_UNBIASED_CELL if self.method == "corrected" else 1)

    @property
    def quantile_rule(self) -> str:
        """`quantiles`, or the method's own."""
        return self.quantiles or ("blom" if self.method == "corrected" else "linear")


class Options(MomentOptions, BuiltInOptions):
    """The options of `estimate multiproduct`."""

    departures = ("min_firms", "quantiles", "weights", "reweight")

    potential_firms: int | None = Field(None, ge=2)
    """The number of firms, non-exporters included. By default exporters are 3.1% of them, as in the paper."""
    variant: Variant = "baseline"
    """`no-appeal-shocks` holds sigma_xi at zero, and `no-cost-shocks` holds sigma_c at zero."""
    sales_equation: SalesEquation = "model"
    """`model` is equation (25), where the cost shock cancels from sales; `appendix` is step (iv) of D.1,
    where it does not."""
    weights: Literal["simulated", "resampled", "diagonal"] | None = None
    """`simulated` (corrected) takes the moments' covariance from the model at a first estimate; `resampled`
    (paper) takes it from resamples of firms; `diagonal` keeps only the variances of the latter."""
    reweight: bool | None = None
    """Whether each bootstrap replication builds its own weight matrix: yes if corrected, no in the paper."""
    weight_resamples: int = Field(1000, ge=50)
    """How many resamples of firms lie behind resampled weights."""
    low_ranks: bool = True
    """Whether to match the sales of products ranked seventh or lower, which a few giant firms dominate."""
    max_scope: int | None = Field(None, ge=2)
    """The most products that a simulated firm sells in a destination; by default the most observed."""
    simulated_firms: int | None = Field(None, ge=1000)
    """How many firms to simulate; by default three times `potential_firms`."""
    optimizer: Literal["gauss-newton", "nelder-mead"] = "gauss-newton"
    """The paper's `nelder-mead` takes about ten times as long."""
    starts: int = Field(4, ge=1)
    """How many starting points the search tries."""
    destination_firms: int = Field(60, ge=30)
    """The fewest exporters for which a destination gets a delta of its own."""

    @property
    def weighting(self) -> str:
        """`weights`, or the method's own."""
        return self.weights or ("simulated" if self.method == "corrected" else "resampled")

    @property
    def reweights(self) -> bool:
        """`reweight`, or the method's own."""
        return self.method == "corrected" if self.reweight is None else self.reweight


class SimulationOptions(Settings):
    """An economy like the paper's Brazil: by default its estimates, and about 9,000 exporters."""

    firms: int = Field(331_528, ge=1000)
    """How many firms, non-exporters included. About 2.7% export."""
    destinations: int = Field(170, ge=4, le=170)
    """How many destinations. About a quarter are in the region LAC, and the others in ROW."""
    products: int = Field(300, ge=2, le=5000)
    """How many products a firm could make."""
    delta: tuple[float, float] = (-1.16, -0.86)
    """The scope elasticity of market access costs, in LAC and in ROW."""
    alpha: float = Field(1.76, ge=0)
    """How fast a firm's sales fall with a product's distance from its core: the paper's alpha-tilde."""
    theta: float = Field(1.72, gt=1)
    """The Pareto shape of firms' sales potential: the paper's theta-tilde."""
    sigma_xi: float = Field(1.82, ge=0)
    """The standard deviation of log product appeal."""
    sigma_c: float = Field(0.58, ge=0)
    """The standard deviation of log market access costs."""
    sales_equation: SalesEquation = "model"
    """`model` is equation (25); `appendix` is step (iv) of D.1, where the cost shock also moves sales."""

    @model_validator(mode="after")
    def _scope_is_finite(self) -> Self:
        if min(self.delta) + self.alpha <= 0:
            raise ValueError("delta + alpha must be positive in both regions (Assumption 1). Raise either.")
        return self


class CounterfactualOptions(Settings):
    """The options of `counterfactual multiproduct`."""

    flows: InputPath
    """Bilateral flows, domestic sales included: the columns `exporter`, `importer`, `trade` and perhaps
    `year`."""
    year: int | None = None
    """The year of the flows; by default the latest."""
    accounts: InputPath | None = None
    """A table by `country`, in the flows' unit, with any of `gdp`, `deficit` (goods and services), `output`
    (where domestic sales are missing), `continent` and `group` (countries to merge)."""
    shocks: InputPath | None = None
    """A shock of your own, run in place of the paper's: `exporter`, `importer`, and any of the ratios of new
    to old `access_cost_ratio`, `delta_ratio` and `iceberg_ratio`, or `log_partial_effect`."""
    trade_elasticity: float = Field(2.59, gt=0)
    """The Pareto shape of productivity: the paper's theta, without a tilde."""
    beta: float = Field(0.33, gt=0, le=1)
    """Labour's share in production costs; 1 for no intermediate inputs."""
    region: str | None = None
    """The region of the run whose delta holds everywhere; by default its first."""
    delta: float | None = None
    """The scope elasticity of market access costs; by default the run's, or else the paper's -1.16."""
    alpha: float | None = Field(None, ge=0)
    """The paper's alpha-tilde; by default the run's, or else the paper's 1.76."""
    theta: float | None = Field(None, ge=1)
    """The paper's theta-tilde; by default the run's, or else the paper's 1.72. At 1, market size does not
    move the price index, as in Armington's model."""
    access_cut: float = Field(0.15, ge=0, lt=1)
    """The fall in all market access costs, in experiments 1 and 2."""
    delta_cut: Annotated[float, Field(ge=0)] = 0.3
    """The fall in delta as a share of its size, in experiments 3 and 4."""
    tariff_cut: float = Field(0.04, ge=0, lt=1)
    """The fall in iceberg costs that stands for the end of tariffs."""
    welfare: Literal["real-wage", "real-spending"] = "real-wage"
    """Real spending adds profits and the deficit to wages."""
    level: float = Field(0.95, gt=0, lt=1)
    """The confidence level of the intervals."""

    @model_validator(mode="after")
    def _none_is_ignored(self) -> Self:
        fields = type(self).model_fields
        cuts = ("access_cut", "delta_cut", "tariff_cut")
        if self.shocks and (changed := [cut for cut in cuts if getattr(self, cut) != fields[cut].default]):
            raise ValueError(
                f"{changed[0]} sizes one of the paper's experiments, which `shocks` replaces. Leave one out."
            )
        if self.region is not None and self.delta is not None:
            raise ValueError("`region` picks a delta from a run, and `delta` gives one. Leave one out.")
        return self
