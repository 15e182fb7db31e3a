"""The options of the per-unit model's verbs."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from tradeflow.models.options import BuiltInOptions, CountryOptions
from tradeflow.settings import InputPath, Settings

Sigma = Annotated[float, Field(gt=1, le=1000)]
Rule = Literal["hazen", "linear", "weibull", "median_unbiased", "normal_unbiased"]
Variant = Literal["R1", "R2", "R3", "R4", "R5", "R6", "R7"]
SMALL_CELLS = ("R1", "R2", "R3")
"""The variants that take cells down to `variant_min_firms`, and match four moments."""
FOR_VARIANTS = {
    "variant_min_firms": SMALL_CELLS,
    "rauch": ("R2",),
    "other_year": ("R5",),
    "other_records": ("R6",),
    "elasticities": ("R7",),
    "elasticities_country": ("R7",),
}
BIAS_SAMPLES = 100
"""The simulation's own noise then adds 1% to the estimator's variance."""


class Options(BuiltInOptions, CountryOptions):
    """The options of `estimate per-unit`."""

    departures = ("order_statistics", "bias_samples", "reject_mirror", "resample")

    sigma: tuple[Sigma, ...] = Field((6.0,), min_length=1)
    """The elasticity of substitution, which is assumed. With several, such as 6,4,8, the first is the
    baseline and each gets a column of the paper's Table 1."""
    min_firms: int = Field(41, ge=5)
    """The fewest firms in a product-destination cell, counted before trimming."""
    moments: Literal[12, 4] = 12
    """How many percentile ratios to match in each cell. Four suit cells of under about 20 firms."""
    percentile_rule: Rule = "hazen"
    """How to place a percentile between two firms, by NumPy's names."""
    trim: float = Field(0.01, ge=0, lt=0.05)
    """In each cell, drop quantities strictly below this quantile or strictly above its opposite."""
    order_statistics: bool | None = None
    """Match the percentiles that the model expects in a cell of that size, not those of an infinite one.
    By default on for `corrected` and off for `paper`."""
    bias_samples: int | None = Field(None, ge=0)
    """How many samples to simulate from the fitted model, to measure and remove the remaining bias. By
    default 100 for `corrected`, and 0 for `paper`."""
    reject_mirror: bool | None = None
    """With four moments, pass over a minimum that fits all twelve much worse than another does: it is the
    mirror image of the records. By default on for `corrected` and off for `paper`."""
    resample: Literal["firms", "cells"] | None = None
    """`firms` (corrected) draws a firm into all its cells together; `cells` (paper) draws each cell's firms
    apart, which gives too short intervals if a firm that is large in one cell is large in others."""
    starts: int = Field(12, ge=1)
    """How many starting values the main fit tries."""
    null_samples: int = Field(199, ge=39)
    """How many samples to simulate for the lognormal placebo, and for the test of no per-unit costs."""
    variant: tuple[Variant, ...] = ()
    """The robustness checks of the paper's Table 2, estimated beside the baseline: R1 the same firms in the
    three main destinations, R2 homogeneous goods, R3 small cells too, R4 goods not counted by weight,
    R5 another year, R6 another country, R7 sigma and gamma by product."""
    variant_min_firms: int = Field(11, ge=5)
    """The fewest firms in a cell for R1, R2 and R3, which match four moments."""
    rauch: tuple[InputPath, ...] = ()
    """For R2: a table with `product` and `class` (w, r or n); or Rauch's file by SITC, together with the
    United Nations' conversion table from HS to SITC Rev. 2."""
    other_year: int | None = None
    """For R5: by default the latest year before the baseline's, or else the next."""
    other_records: InputPath | None = None
    """For R6: another country's panel, or a file of its records whose columns need no mapping."""
    elasticities: InputPath | None = None
    """For R7: a table with `product` (a code or its first digits) and `sigma`, or the file of Broda,
    Greenfield and Weinstein."""
    elasticities_country: str | None = None
    """Whose elasticities to take from a file that holds several importers'; by default their median."""
    theory_figures: bool = False
    """Also draw the paper's Figures 1 to 3, which illustrate the theory."""

    @field_validator("sigma", "variant")
    @classmethod
    def _once_each(cls, values: tuple[object, ...]) -> tuple[object, ...]:
        return tuple(dict.fromkeys(values))

    @property
    def matches_order_statistics(self) -> bool:
        return self.method == "corrected" if self.order_statistics is None else self.order_statistics

    @property
    def rejects_mirror(self) -> bool:
        return self.method == "corrected" if self.reject_mirror is None else self.reject_mirror

    @property
    def resamples_firms(self) -> bool:
        return self.method == "corrected" if self.resample is None else self.resample == "firms"

    @property
    def has_four_moments(self) -> bool:
        """Whether the baseline or a variant matches four moments."""
        return self.moments == 4 or bool(set(SMALL_CELLS) & set(self.variant))

    @property
    def simulated_for_bias(self) -> int:
        return BIAS_SAMPLES * (self.method == "corrected") if self.bias_samples is None else self.bias_samples

    def ignored(self) -> dict[str, str]:
        reasons = {
            name: f"it needs --set variant={' or '.join(variants)}"
            for name, variants in FOR_VARIANTS.items()
            if not set(variants) & set(self.variant)
        }
        if not self.has_four_moments:
            reasons["reject_mirror"] = "only a fit of four moments has a mirror image to reject"
        if self.home is None:
            reasons["countries"] = "the regressions on country traits also need --set home=COUNTRY"
        defaults = type(self).model_fields
        return {name: why for name, why in reasons.items() if getattr(self, name) != defaults[name].default}

    def named_records(self) -> dict[str, Path]:
        return {"other_records": self.other_records} if self.other_records and "R6" in self.variant else {}


class PercentileOptions(Settings):
    """The options of `moments percentiles`."""

    of: Literal["quantity", "value", "unit_value"] | None = None
    """The variable; by default the quantity, or the value if the records have none."""
    percentiles: tuple[Annotated[float, Field(ge=0, le=100)], ...] = Field(
        (5, 10, 20, 25, 30, 40, 50, 60, 70, 75, 80, 90, 95), min_length=1
    )
    """Which percentiles, from 0 to 100. Nothing is trimmed."""
    percentile_rule: Rule = "hazen"
    """How to place a percentile between two firms, by NumPy's names."""
    min_firms: int = Field(1, ge=1)
    """The fewest firms in a product-destination cell."""
    year: int | None = None
    """The year to use; by default each of them."""
    digits: int = Field(6, ge=0, le=14)
    """The product level: how many digits of the code to keep."""


class Design(Settings):
    """The options of `simulate per-unit`. The defaults mimic the paper's Norwegian sample."""

    products: int = Field(121, ge=1, le=80_000)
    """How many products."""
    destinations: int = Field(21, ge=1)
    """How many destinations."""
    cells: int | None = Field(None, ge=1)
    """How many product-destination cells have `min_firms` or more; by default 3.3 a product."""
    min_firms: int = Field(41, ge=5)
    """The fewest firms in those cells."""
    firms: float | None = None
    """The mean number of firms in those cells; by default 30 more than `min_firms`."""
    small_cells: int = Field(0, ge=0)
    """How many further cells have fewer than `min_firms`."""
    years: int = Field(1, ge=1, le=100)
    """How many years, each drawn afresh from the same parameters."""
    sigma: Sigma = 6.0
    """The elasticity of substitution."""
    gamma: float = Field(1.31, ge=0.1)
    """The Pareto shape of productivity."""
    cost: float = Field(0.39, ge=0)
    """The median of the paper's B: the per-unit cost over the marginal exporter's other unit costs."""
    product_spread: float = Field(0.66, ge=0, le=5)
    """The standard deviation of ln B across products."""
    destination_spread: float = Field(0.19, ge=0, le=5)
    """The standard deviation of ln B across destinations."""
    persistence: float = Field(0.0, ge=0, le=1)
    """The correlation of a firm's productivity in a product between two destinations, in normal scores."""
    freight: bool = False
    """Also record freight, which holds the whole per-unit cost and 5% of value; and give the home country
    and destinations' incomes. Estimates from freight and distance need some `persistence`."""
    side_tables: bool = False
    """Also make up what the variants and the evidence need: units and weights, product classes and
    elasticities, destinations' incomes, and a second country's records."""

    @property
    def large_cells(self) -> int:
        connected, every = self.products + self.destinations - 1, self.products * self.destinations
        return self.cells or min(max(round(400 / 121 * self.products), connected), every)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        connected, every = self.products + self.destinations - 1, self.products * self.destinations
        if not connected <= self.large_cells <= every:
            raise ValueError(
                f"{self.products} products and {self.destinations} destinations need between {connected} "
                f"and {every} cells. Change cells={self.cells}, or leave it out."
            )
        if self.large_cells + self.small_cells > every:
            raise ValueError(f"There is room for {every - self.large_cells} small cells. Lower small_cells.")
        if self.firms is not None and self.firms < self.min_firms:
            raise ValueError(
                f"firms={self.firms:g} is the mean size of a cell, so it cannot be below "
                f"min_firms={self.min_firms}. Raise the one or lower the other."
            )
        return self


class CounterfactualOptions(Settings):
    """The options of `counterfactual per-unit`."""

    scenario: Literal["tariffs", "equilibrium"] = "tariffs"
    """`tariffs` compares a per-unit tariff with the ad valorem one that leaves the same welfare (section
    2.6); `equilibrium` solves a world of many countries, and cuts its per-unit costs (appendix A.2)."""
    sigma: float | None = Field(None, gt=1, le=50)
    """The elasticity of substitution; by default the run's."""
    gamma: float | None = Field(None, gt=0, le=200)
    """The Pareto shape of productivity; by default the run's."""
    cost: float | None = Field(None, gt=0)
    """The per-unit cost over the marginal exporter's other unit costs: the paper's z-bar t, or B. By
    default that of the run's median cell."""
    level: float = Field(0.95, gt=0, lt=1)
    """The confidence level of the intervals, where a run supplies draws."""
    eta: float = Field(0.0, ge=0, le=20)
    """For `tariffs`: the elasticity of quality to unit cost (appendix A.4). With 0, quality does not vary."""
    tariff_base: Literal["consumer_price", "before_tariff"] = "consumer_price"
    """For `tariffs`: the price on which the ad valorem tariff is charged. The paper uses the one that
    already includes it."""
    reduction: float = Field(1.0, gt=0, le=1)
    """For `equilibrium`: the share of per-unit costs between countries that is removed."""
    spending_share: float = Field(1.0, gt=0, le=1)
    """For `equilibrium`: the share of income spent on the differentiated good, the paper's mu."""
    markets: int = Field(2, ge=2, le=200)
    """For `equilibrium`: how many identical countries, each with a wage and a labour force of 1."""
    per_unit: float | None = Field(None, gt=0)
    """For identical countries: the per-unit cost t between them. By default, the one that yields `cost`."""
    domestic_share: float = Field(0.0, ge=0, le=1)
    """For identical countries: the per-unit cost at home, as a share of that between countries."""
    iceberg: float = Field(1.0, ge=1)
    """For identical countries: the iceberg cost tau between them."""
    fixed_cost: float = Field(1.0, gt=0)
    """For identical countries: the fixed cost of selling in a market."""
    routes: InputPath | None = None
    """For `equilibrium`, in place of identical countries: a row for each `origin` and `destination`, home
    included, with `iceberg`, `per_unit`, `fixed_cost`, and the origin's `wage` and `labour`."""

    @model_validator(mode="after")
    def _each_has_an_effect(self) -> Self:
        identical = ("markets", "per_unit", "domestic_share", "iceberg", "fixed_cost")
        unused: tuple[str, ...]
        if self.scenario == "tariffs":
            unused, why = (
                (*identical, "reduction", "spending_share", "routes"),
                "without scenario=equilibrium",
            )
        else:
            unused, why = ("eta", "tariff_base"), "with scenario=equilibrium"
        reasons = dict.fromkeys(("cost",) if self.per_unit else (), "once per_unit is given")
        reasons |= dict.fromkeys((*identical, "cost") if self.routes else (), "once routes are given")
        for name, reason in (reasons | dict.fromkeys(unused, why)).items():
            applies = name in unused or self.scenario == "equilibrium"
            if applies and getattr(self, name) != type(self).model_fields[name].default:
                raise ValueError(f"The option {name} has no effect {reason}. Change the one or the other.")
        return self
