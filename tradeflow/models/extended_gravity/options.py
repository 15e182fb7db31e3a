"""The options of the extended gravity model, its table of moments and its simulator."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from tradeflow.models.options import BuiltInOptions, CountryOptions
from tradeflow.settings import InputPath, Settings

Selection = Literal["wide", "narrow", "firms", "countries", "both"]
Covariance = Literal["firms", "independent", "countries"]
MOST_EXACT_DESTINATIONS = 10
"""Exact optimisation weighs every pair of bundles, 4 ** destinations of them."""
_FIRST_STAGE = (
    *("first_stage", "alive", "regressors", "destination_effects"),
    *("min_value", "retransformation"),
)
_FROM_RECORDS = (
    *("profits", "selection", "discount", "sunk_swaps", "sigma", "sector", "bundle", *_FIRST_STAGE),
    *("cost_destinations", "criterion", "intervals", "covariance", "subsample_scale", "subsample_size"),
    *("resample_firms", "min_firms", "instruments"),
)


def _changed(options: Settings, names: tuple[str, ...]) -> list[str]:
    """Those of `names` that differ from their defaults."""
    return [name for name in names if getattr(options, name) != type(options).model_fields[name].default]


class MomentDefinition(Settings):
    """What the 26 moments average. A simulation's true identified set depends on it too."""

    selection: Selection = "wide"
    """Which deviations enter a moment. `wide`: all. `firms`, `countries`, `both`: only those of big or small
    firms, countries or both (the paper's section 5.2). `narrow`: the mix of the paper's Table 5."""
    discount: float = Field(0.9, ge=0, le=1)
    """The firms' yearly discount factor, which the paper does not state."""
    sunk_swaps: Literal["matched", "all"] = "matched"
    """Whether moments 13 to 18 swap only countries with equal extended gravity dummies, or all pairs."""
    sigma: float = Field(5.75, gt=1)
    """The elasticity of substitution (the paper's eta). Gross profit is revenue over sigma."""
    instruments: bool = False
    """Sharpen the bounds with further moments, over the deviations that were nearly worth making. It assumes
    that firms knew each year's gross profits, as given or predicted, when they chose."""


class DeviationOptions(MomentDefinition, CountryOptions):
    """From records to the table of moments."""

    _spellings = {"sectors": "sector", "first_stage_min_value": "min_value"}

    home: str | None = None
    """The exporting country, as a code or a name."""
    profits: InputPath | None = None
    """A table of `firm`, `destination`, `year` and `profit` (gross, whether or not the firm exported). It
    replaces the first stage, and defines the firm-years and the countries."""
    first_stage: Literal["attributes", "customs"] | None = None
    """What predicts a firm's revenue: its `attributes`, as in the paper, or an effect of its own from the
    `customs` records alone. By default the attributes, if the panel has them."""
    alive: Literal["span", "always"] = "span"
    """On customs records alone, when a firm counts as alive: from its first export to its last, or in
    every year."""
    regressors: tuple[str, ...] = ()
    """Further numeric columns of the firm attributes for the first stage, entered as they stand."""
    destination_effects: bool = False
    """Give each destination an effect of its own in the first stage, beyond its traits and GDP."""
    min_value: float = Field(0, ge=0)
    """Fit the first stage only on yearly flows of at least this value. Smaller ones still count as
    exports."""
    retransformation: Literal["regression", "smearing"] = "regression"
    """From fitted log revenue to revenue: the paper's regression through the origin, or the mean of the
    exponentiated residuals, which leans less on the largest flows."""
    sector: tuple[str, ...] = ()
    """Keep only the firms whose `sector` attribute starts with one of these codes in their first year."""
    bundle: tuple[str, ...] = ()
    """The countries that a non-exporter enters in moment 5; by default the ten largest economies."""

    @model_validator(mode="after")
    def _profits_replace_the_first_stage(self) -> Self:
        if self.profits and (given := _changed(self, _FIRST_STAGE)):
            raise ValueError(f"`profits` replaces the first stage, so `{given[0]}` cannot apply. Remove one.")
        return self


class Options(BuiltInOptions, DeviationOptions):
    """The options of `estimate`."""

    departures = ("intervals", "covariance", "subsample_scale")

    moment_table: InputPath | None = None
    """Estimate from this table of moments alone, in its own units: the layout of `tradeflow moments
    deviations`. It holds no covariances, so there are no confidence intervals."""
    drop_moments: tuple[Annotated[int, Field(ge=1)], ...] = ()
    """The numbers of moments to leave out."""
    combinations: InputPath | None = None
    """Linear combinations to bound: a table with a `name` (or a `destination` and a `previous`) and a column
    of weights for each parameter that they use."""
    cost_destinations: tuple[str, ...] = ()
    """The destinations in the table of costs; by default four much-served ones of different traits."""
    criterion: Literal["plain", "studentised"] = "plain"
    """If no costs satisfy every moment, minimise the squared violations as they are (equation 15) or over
    their standard errors (equation 16)."""
    intervals: Literal["chi-square", "simulated"] | None = None
    """Invert the conditional chi-square test (corrected), or simulate the bounds as in section 7 (paper)."""
    covariance: Covariance | None = None
    """The moments' covariance behind those intervals: clustered by `firms` (corrected), from subsamples of
    `countries` (paper), or with `independent` deviations (the paper's first)."""
    subsample_scale: Literal["corrected", "paper"] | None = None
    """Scale the variance over subsamples of n out of N countries by n / (N - n), or by the paper's n / N."""
    subsample_size: int | None = Field(None, ge=2)
    """How many countries a subsample holds; by default a third."""
    resample_firms: bool = False
    """Get the covariance by firm from resampling firms through both stages, so that it includes the error
    of the first. Each replication is a pass over the data."""
    min_firms: int = Field(10, ge=2)
    """A moment that rests on fewer firms is flagged, and the chi-square test leaves it out."""

    @model_validator(mode="after")
    def _inputs_agree(self) -> Self:
        if self.moment_table and (given := _changed(self, _FROM_RECORDS)):
            raise ValueError(f"`{given[0]}` needs records, which `moment_table` replaces. Remove one.")
        if self.resample_firms and self.covariance_kind != "firms":
            raise ValueError(
                f"`resample_firms` gives the covariance by firm, so covariance={self.covariance} would leave "
                "out the first stage's error. Remove one."
            )
        if self.instruments and (self.method == "paper" or self.covariance_kind != "firms"):
            raise ValueError(
                "`instruments` needs the corrected method and its covariance by firm. Remove one."
            )
        if self.resample_firms and self.profits:
            raise ValueError("With `profits` there is no first stage to resample. Remove `resample_firms`.")
        return self

    def ignored(self) -> dict[str, str]:
        if self.moment_table:
            names = ("year", "digits", "home", "countries", "level", "precision")
            return dict.fromkeys(names, "a `moment_table` replaces the records, and gives no intervals")
        return {"year": "this model uses all years", "digits": "this model sums over products"}

    @property
    def headline(self) -> tuple[str, str]:
        """The method and the covariance of the estimates' own intervals."""
        return self.interval_kind, self.covariance_kind

    @property
    def interval_kind(self) -> str:
        return self.intervals or ("simulated" if self.method == "paper" else "chi-square")

    @property
    def covariance_kind(self) -> str:
        by_firm = self.method == "corrected" or self.resample_firms
        return self.covariance or ("firms" if by_firm else "countries")

    @property
    def scale_kind(self) -> str:
        return self.subsample_scale or self.method


class SimulationOptions(MomentDefinition):
    """An economy of firms that choose their destinations optimally."""

    firms: int = Field(500, ge=1)
    """How many firms, non-exporters included."""
    destinations: int = Field(10, ge=3, le=250)
    """How many foreign countries. Up to ten, firms optimise exactly; with more, they need perfect
    foresight, and stop where no change to one year's bundle pays."""
    years: int = Field(11, ge=3)
    """How many years are recorded, after three that are not."""
    foresight: Literal["rational", "perfect"] | None = None
    """Whether firms know only the law of future profits or the profits themselves. By default rational, up
    to ten destinations."""
    observed: Literal["profits", "attributes"] = "profits"
    """What comes with the records: true profits, which have firm-country shocks; or domestic sales, with
    profits that the paper's first stage can predict."""
    noise: float = Field(0.5, ge=0)
    """The standard deviation of log revenue around what the firm expected when it chose."""
    costs: tuple[Annotated[float, Field(ge=0)], ...] = Field(
        (2e5, 7e4, 1e5, 1e4, 1.5e4, 1e4, 4e4, 6e4, 5e4, 2e4, 3e4, 5e4, 2e4), min_length=13, max_length=13
    )
    """The 13 true parameters, in the order of the estimates. Gross profits are around 150,000."""

    @model_validator(mode="after")
    def _can_be_solved(self) -> Self:
        if self.foresight == "rational" and self.destinations > MOST_EXACT_DESTINATIONS:
            raise ValueError(
                f"Rational expectations can be solved for at most {MOST_EXACT_DESTINATIONS} destinations. "
                "Try --set foresight=perfect."
            )
        excess = sum(max(0, cut - sunk) for cut, sunk in zip(self.costs[10:], self.costs[6:9], strict=True))
        if self.costs[9] + excess > self.costs[1]:
            raise ValueError("These `costs` make a sunk cost negative. Lower the last four, the discounts.")
        return self

    @property
    def rational(self) -> bool:
        return self.foresight != "perfect" and self.destinations <= MOST_EXACT_DESTINATIONS
