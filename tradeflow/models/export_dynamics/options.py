"""The options of the export-dynamics model."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from tradeflow.errors import InputError
from tradeflow.models.export_dynamics.theory.parameters import (
    FIXED_COST,
    ICEBERG_AFTER,
    ICEBERG_BEFORE,
    KAPPA_BOUND_IN_DEVIATIONS,
    SUNK_COST,
    VARIANTS,
    Experiment,
    Parameters,
    changes_in,
)
from tradeflow.models.options import BuiltInOptions
from tradeflow.settings import InputPath, Settings

Share = Annotated[float, Field(gt=0, lt=1)]
Rate = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
Shape = Literal["rho", "sigma_epsilon", "sigma_kappa_small", "sigma_kappa_large"]

GIVEN, RECORDS, PAPER = "given", "records", "paper"
"""Where a target comes from."""
SIZED_BY = {
    "productivity_growth": "A",
    "capital_small": "KnoNT",
    "capital_large": "KnoNT",
    "capital_gap": "K",
    "dispersion_factor": "sigma",
    "tax_domestic": "corporate-tax",
    "tax_export": "corporate-tax",
}
"""From an option to the experiment whose size it sets."""


class EconomyOptions(Settings):
    """Every parameter. One that is not given is Table 2's, or that of the estimate being carried."""

    _spellings = {"grid_points": "nodes"}

    variant: tuple[str, ...] = ("benchmark",)
    """Table 4's experiments, combined with + or commas: benchmark; A (tradable productivity); KnoNT (capital
    shares by plant size); K (KnoNT, and between sectors); sigma (less dispersion); corporate-tax;
    no-sunk-cost (the static model alone); fixed-cost (Table 4's column: no-sunk-cost+K+A+sigma)."""
    theta: float | None = Field(None, gt=1)
    """The elasticity of substitution between varieties (5)."""
    gamma: Positive | None = None
    """The elasticity of substitution between tradables and non-tradables (0.5)."""
    beta: Share | None = None
    """The discount factor (0.96)."""
    risk_aversion: Positive | None = None
    """The inverse of the elasticity of intertemporal substitution, the paper's sigma (2)."""
    delta: float | None = Field(None, ge=0, le=1)
    """The depreciation rate (0.1)."""
    tradable_weight: Share | None = None
    """The weight of tradables in the final good, a (0.091)."""
    alpha: Share | None = None
    """The share of capital in value added (0.113; without a sunk cost, 0.118)."""
    alpha_x: float | None = Field(None, ge=0, lt=1)
    """The share of materials in tradable output (0.795)."""
    zeta: float | None = Field(None, ge=0, le=1)
    """The share of goods in entry and export costs (0.889; without a sunk cost, 0.862)."""
    rho: float | None = Field(None, ge=0, lt=1)
    """The persistence of log productivity (0.69)."""
    sigma_epsilon: Positive | None = None
    """The standard deviation of shocks to log productivity (0.331; without a sunk cost, 0.330)."""
    entrant_mean: float | None = None
    """The mean log productivity of entrants, mu_E (-0.354)."""
    exit_decay: float | None = Field(None, ge=0)
    """How fast the death rate falls with productivity, lambda (7.562; without a sunk cost, 7.564)."""
    exit_floor: Share | None = None
    """The death rate of the most productive plants, n_d0 (0.022)."""
    entry_cost: Positive | None = None
    """The cost of creating a plant, f_E (0.971; without a sunk cost, 0.926)."""
    sunk_cost: Positive | None = None
    """The median cost of starting to export, f_0 (0.058)."""
    continuation_cost: Positive | None = None
    """The median cost of going on exporting, f_1 (0.028; without a sunk cost, the one cost, 0.101)."""
    sigma_kappa_small: float | None = Field(None, gt=0, le=20)
    """The standard deviation of log export costs in the smallest plants (4.4; without a sunk cost, 5.2)."""
    sigma_kappa_large: float | None = Field(None, gt=0, le=20)
    """The same in the largest plants (0.6; without a sunk cost, 2.6)."""
    kappa_bound: Positive | None = None
    """Where the shock to log export costs is truncated. The paper does not print it; the default, 10 times
    sigma_kappa_large, was inferred from its tables. Where that is calibrated, it is 10 times Table 2's."""
    kappa_reading: Literal["mixture", "deviation", "variance"] | None = None
    """How that shock passes from small plants to large: a mixture of two normals (eq. 43, the default), or
    one normal whose standard deviation or variance is interpolated (section 4)."""
    mean_employment: Positive | None = None
    """The mean employment of a tradable plant at first. The paper does not print it; 49.4 is assumed."""
    large: Positive | None = None
    """The employment from which a plant is large (100). Size classes meet at 1, 2.5, 5, 10, 25 times it."""
    nodes: int | None = Field(None, ge=30, le=2000)
    """The points of the productivity grid: 200 as in the paper, but 100 in a calibration, or more if sales
    are very persistent."""
    productivity_growth: float | None = None
    """Variant A: the log rise in tradable productivity (0.291)."""
    capital_small: float | None = None
    """Variants KnoNT and K: the log change in value added over wages in small plants (-0.055)."""
    capital_large: float | None = None
    """The same in large plants (0.036)."""
    capital_gap: float | None = None
    """Variant K: the log of capital per worker in tradables over non-tradables, afterwards (0.282)."""
    dispersion_factor: Positive | None = None
    """Variant sigma: what multiplies sigma_epsilon (0.961; without a sunk cost, 0.958)."""
    tax_domestic: float | None = Field(None, ge=0, lt=1)
    """Variant corporate-tax: the tax on domestic profit, and afterwards on export profit too (0.35)."""
    tax_export: float | None = Field(None, ge=0, lt=1)
    """Variant corporate-tax: the tax on export profit at first (0.2975)."""

    @classmethod
    def parse(cls, values: Mapping[str, Any], job_folder: Any = None) -> Self:
        """As for any options, but `sigma` would mean one thing in this paper and another in our others."""
        if "sigma" in values:
            raise InputError(
                "export-dynamics has no option sigma, which could mean two things.\n"
                "The elasticity of substitution is theta; the paper's sigma is risk_aversion."
            )
        return super().parse(values, job_folder)

    @field_validator("variant")
    @classmethod
    def _known_variants(cls, typed: tuple[str, ...]) -> tuple[str, ...]:
        spelled = {name.lower(): name for name in VARIANTS}
        names = [part.strip() for item in typed for part in item.split("+")]
        for name in names:
            if name.lower() not in spelled:
                raise ValueError(f"there is no variant {name!r}")
        return tuple(dict.fromkeys(spelled[name.lower()] for name in names)) or ("benchmark",)

    @model_validator(mode="after")
    def _every_option_takes_effect(self) -> Self:
        changes = changes_in(self.variant)
        for name, change in SIZED_BY.items():
            if getattr(self, name) is not None and change not in changes:
                raise ValueError(f"{name} acts only in the variant {change}. Add --set variant={change}.")
        return self

    @property
    def static(self) -> bool:
        """Whether the variant has no sunk cost."""
        return "no-sunk-cost" in changes_in(self.variant)

    def given_parameters(self) -> dict[str, Any]:
        """The parameters that the user gave."""
        names = {field.name for field in fields(Parameters)} - set(SIZED_BY)
        return {name: value for name, value in self if name in names and value is not None}

    def parameters(self, calibrated: Parameters | None = None) -> Parameters:
        """The user's parameters over those `calibrated`, or else over Table 2's."""
        given = self.given_parameters()
        if calibrated is None and self.sigma_kappa_large is not None:
            given.setdefault("kappa_bound", KAPPA_BOUND_IN_DEVIATIONS * self.sigma_kappa_large)
        base = calibrated or (FIXED_COST if self.static else SUNK_COST)
        if base.static and len({self.sunk_cost, self.continuation_cost} - {None}) > 1:
            raise InputError("Without a sunk cost there is one export cost. Give continuation_cost alone.")
        return base.changed(**given)

    def experiment(self, iceberg_after: float) -> Experiment:
        """The changes that the variant makes."""
        sizes = {name: value for name, value in self if name in SIZED_BY and value is not None}
        return Experiment(changes=changes_in(self.variant), iceberg_after=iceberg_after, **sizes)


class _Icebergs(Settings):
    iceberg_before: float = Field(ICEBERG_BEFORE, ge=0)
    """The iceberg cost at first: 1 plus this many units are shipped for one to arrive. A counterfactual from
    an estimate takes the estimate's, unless this is given."""
    iceberg_after: float = Field(ICEBERG_AFTER, ge=0)
    """The iceberg cost afterwards; likewise."""


class CounterfactualOptions(EconomyOptions, _Icebergs):
    """The options of `counterfactual export-dynamics`."""

    paper_tables: bool = False
    """Also solve all seven experiments with Table 2 as printed, and set Tables 3 and 4 beside the paper's."""
    transition: bool = False
    """Solve the path between the steady states. phase_in, path and series each imply it."""
    phase_in: int | None = Field(None, ge=0)
    """The years over which the iceberg cost moves in a straight line, as all foresee; 0 is one step. By
    default 20, or the span of `series`."""
    path: InputPath | None = None
    """A table of consecutive years: `year`, `iceberg` (the foreseen cost, whose last value lasts) and perhaps
    `surprise`, an unforeseen addition to that year's cost alone."""
    series: InputPath | None = None
    """A table of consecutive years to which surprises are fitted: `year`, `trade` (exports over sales) and
    `intensity` (the same among exporters; it may have gaps). Only changes since the first year count."""
    horizon: int = Field(300, ge=20, le=1000)
    """The years after which the new steady state is taken to be reached."""
    base_year: int | None = None
    """The year in which the transition is announced: by default the first of `path` or `series`, the
    estimate's base year, or 1987."""
    level: Share = 0.95
    """The confidence level of the intervals carried from an estimate."""

    @property
    def wants_transition(self) -> bool:
        """Whether any option asks for the path."""
        return self.transition or any(x is not None for x in (self.phase_in, self.path, self.series))

    @model_validator(mode="after")
    def _one_foreseen_path(self) -> Self:
        if self.path and (self.phase_in is not None or "iceberg_after" in self.model_fields_set):
            raise ValueError("`path` gives the whole path. Remove phase_in and iceberg_after.")
        if not self.wants_transition and (idle := sorted({"horizon", "base_year"} & self.model_fields_set)):
            raise ValueError(f"{idle[0]} acts only in a transition. Add --set transition=true.")
        return self


class TargetOptions(Settings):
    """Calibration targets as numbers. Each replaces the records' figure, or else the paper's."""

    intensity_before: float | None = Field(None, gt=0, le=0.5)
    """Target: exports over sales among exporters in the base year (0.099)."""
    intensity_after: float | None = Field(None, gt=0, le=0.5)
    """Target: the same in the final year (0.155)."""
    five_year_exit: Share | None = None
    """Target: the share of new plants that are gone five years later (0.37)."""
    startup_share: Share | None = None
    """Target: new plants' share of employment (0.015)."""
    shutdown_share: Share | None = None
    """Target: the share of employment in plants that are gone a year later (0.023)."""
    stopper_rate: Share | None = None
    """Target: the share of large surviving exporters that stop exporting in a year (0.17)."""
    exporter_exit: Share | None = None
    """Target, in place of stopper_rate: the share of all exporters that do not export a year later."""
    participation_large: Share | None = None
    """Target: the share of large plants that export (0.432)."""
    participation_all: Share | None = None
    """Target, in place of participation_large: the share of all plants that export."""
    sales_persistence: Share | None = None
    """Target for rho: the slope of log domestic sales on last year's."""
    sales_dispersion: Positive | None = None
    """Target for sigma_epsilon: the standard deviation of log domestic sales."""
    plant_shares: tuple[Rate, Rate, Rate, Rate, Rate, Rate] | None = None
    """Target for rho and sigma_epsilon, by least squares: the shares of plants in the six size classes."""
    participation_by_size: tuple[Rate, Rate, Rate] | None = None
    """Target for the two sigma_kappa, by least squares: the shares that export among plants with under 100,
    100 to 499, and 500 or more employees."""
    starters_by_size: tuple[Rate, Rate, Rate] | None = None
    """Likewise: the shares of surviving non-exporters that export next year, in those three classes."""
    stoppers_by_size: tuple[Rate, Rate, Rate] | None = None
    """Likewise: the shares of surviving exporters that do not export next year."""
    tradable_share: Share | None = None
    """Target: tradables' share of GDP (0.21)."""
    labour_share: Share | None = None
    """Target: wages over GDP (0.66)."""
    plants: Positive | None = None
    """Target: the mass of plants in both sectors, a normalisation (2)."""
    size_growth: float | None = None
    """Target for zeta, which is otherwise held: 100 times the log change in mean employment that `variant`
    and the fall in iceberg costs bring about. The paper's is -20.3, under K+A+sigma."""

    @model_validator(mode="after")
    def _one_target_per_parameter(self) -> Self:
        for first, second in (
            ("stopper_rate", "exporter_exit"),
            ("participation_large", "participation_all"),
        ):
            if getattr(self, first) is not None and getattr(self, second) is not None:
                raise ValueError(f"{first} and {second} pin down the same parameter. Give one of them.")
        if self.plant_shares and abs(sum(self.plant_shares) - 1) > 0.01:
            raise ValueError(f"plant_shares add up to {sum(self.plant_shares):.3f}. They must add up to 1.")
        return self


class Options(EconomyOptions, TargetOptions, BuiltInOptions):
    """The options of `estimate export-dynamics`. A calibrated parameter starts from the value given."""

    departures = ("productivity_fit", "export_cost_fit")

    year: int | None = None
    """The final year; by default the latest."""
    base_year: int | None = None
    """The year that the model is calibrated to; by default the earliest."""
    productivity_fit: Literal["sales", "size-classes"] | None = None
    """What pins down rho and sigma_epsilon: the persistence and dispersion of domestic sales, or with customs
    records alone of exports (corrected); or the shares of plants in size classes (paper). By default it
    follows `method`."""
    export_cost_fit: Literal["turnover", "participation"] | None = None
    """What pins down the two sigma_kappa: participation by size (paper), or that and the turnover of
    exporters by size (corrected). By default it follows `method`."""
    hold: tuple[Shape, ...] = ()
    """Parameters to keep at their given values, even where there are targets for them."""
    starts: int = Field(3, ge=1)
    """How many starting points to calibrate from."""
    min_firms: int = Field(20, ge=1)
    """The fewest firms on which a target may rest. One with fewer is taken from the paper."""
    potential_firms: int | None = Field(None, ge=1)
    """With customs records alone: how many firms could have exported in the base year, which gives
    participation_all."""
    foreign_growth: float = 0.0
    """100 times the log growth of foreign over home income, for section 2's change in iceberg costs."""
    tariff_change: float | None = None
    """100 times the change in the log of 1 plus the tariff, for the elasticity that tariffs alone imply."""
    aggregates: InputPath | None = None
    """A table of yearly totals: `year`, `exports`, `shipments`, and perhaps `wholesale_margin` (a share),
    `classification` (spliced where two overlap) and further series."""

    def ignored(self) -> dict[str, str]:
        return {"digits": "this model sums over products"}

    @property
    def fits_sales(self) -> bool:
        """Whether rho and sigma_epsilon are fitted to sales rather than to size classes."""
        return (self.productivity_fit or self.method) in ("sales", "corrected")

    @property
    def fits_turnover(self) -> bool:
        """Whether the two sigma_kappa are also fitted to starter and stopper rates."""
        return (self.export_cost_fit or self.method) in ("turnover", "corrected")


class SimulationOptions(EconomyOptions, _Icebergs):
    """The options of `simulate export-dynamics`."""

    firms: int = Field(20_000, ge=100)
    """How many tradable plants there are in a year, on average."""
    years: int = Field(8, ge=1, le=20)
    """How many years of the first steady state, from 1987. A census of the second follows in 2007, or six
    years after the last if that is later."""
    nonresponse: float = Field(0.0, ge=0, lt=1)
    """The share of plants with fewer than `large` employees whose exports go unreported."""
