"""The parameters of one economy, the paper's two sets of them, and the changes that its experiments make."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

KAPPA_BOUND_IN_DEVIATIONS = 10
"""The paper does not print the range of its grid for kappa. This multiple of `sigma_kappa_large` was
inferred from Tables 3 and 4, and is the one rule that suits both of its models."""
ICEBERG_BEFORE, ICEBERG_AFTER = 0.738, 0.529


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """One economy. The defaults are Table 2's sunk-cost model in 1987; options.py says what each means."""

    iceberg: float = ICEBERG_BEFORE
    beta: float = 0.96
    risk_aversion: float = 2.0
    theta: float = 5.0
    delta: float = 0.10
    gamma: float = 0.5
    tradable_weight: float = 0.091
    alpha: float = 0.113
    alpha_x: float = 0.795
    zeta: float = 0.889
    rho: float = 0.690
    sigma_epsilon: float = 0.331
    entrant_mean: float = -0.354
    exit_decay: float = 7.562
    exit_floor: float = 0.022
    entry_cost: float = 0.971
    sunk_cost: float = 0.058
    continuation_cost: float = 0.028
    sigma_kappa_small: float = 4.4
    sigma_kappa_large: float = 0.6
    kappa_bound: float = KAPPA_BOUND_IN_DEVIATIONS * 0.6
    kappa_reading: str = "mixture"
    mean_employment: float = 49.4
    large: float = 100.0
    nodes: int = 200
    static: bool = False
    """Whether a plant pays one fixed cost and exports in the same year."""
    productivity: float = 0.0
    """The log of tradable plants' common productivity, on gross output."""
    capital_tilt: tuple[float, float] | None = None
    """The log changes in value added per unit of wages, in small and in large tradable plants."""
    capital_gap: float | None = None
    """The log of capital per worker in tradables over that in non-tradables."""
    tax_domestic: float = 0.0
    tax_export: float = 0.0

    @property
    def markup(self) -> float:
        """Price over marginal cost."""
        return self.theta / (self.theta - 1)

    @property
    def xi(self) -> float:
        """An exporter's foreign sales over its domestic sales."""
        return (1 + self.iceberg) ** (1 - self.theta)

    @property
    def spread(self) -> float:
        """The unconditional standard deviation of log productivity."""
        return self.sigma_epsilon / math.sqrt(1 - self.rho**2)

    @property
    def size_cuts(self) -> tuple[float, ...]:
        """The employment at which footnote 27's six size classes meet."""
        return tuple(self.large * multiple for multiple in (1, 2.5, 5, 10, 25))

    def changed(self, **values: Any) -> Self:
        """These parameters with some replaced. The static model has one export cost under two names."""
        if self.static and "sunk_cost" in values:
            values = {"continuation_cost": values["sunk_cost"]} | values
        if self.static and "continuation_cost" in values:
            values |= {"sunk_cost": values["continuation_cost"]}
        return replace(self, **values)


SUNK_COST = Parameters()
FIXED_COST = Parameters(
    static=True,
    alpha=0.118,
    exit_decay=7.564,
    zeta=0.862,
    sigma_epsilon=0.330,
    entry_cost=0.926,
    sunk_cost=0.101,
    continuation_cost=0.101,
    sigma_kappa_small=5.2,
    sigma_kappa_large=2.6,
    kappa_bound=KAPPA_BOUND_IN_DEVIATIONS * 2.6,
)

VARIANTS = {
    "benchmark": (),
    "A": ("A",),
    "KnoNT": ("KnoNT",),
    "K": ("KnoNT", "K"),
    "sigma": ("sigma",),
    "fixed-cost": ("no-sunk-cost", "KnoNT", "K", "A", "sigma"),
    "no-sunk-cost": ("no-sunk-cost",),
    "corporate-tax": ("corporate-tax",),
}
"""From what a user types to the single changes that it stands for."""


def changes_in(variant: Iterable[str]) -> frozenset[str]:
    """The single changes that a combination of variants makes."""
    return frozenset(change for name in variant for change in VARIANTS[name])


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """What differs between two economies. The sizes of the changes are Table 2's and section 6E's."""

    changes: frozenset[str] = frozenset()
    iceberg_after: float = ICEBERG_AFTER
    productivity_growth: float = 0.291
    capital_small: float = -0.055
    capital_large: float = 0.036
    capital_gap: float = 0.282
    dispersion_factor: float | None = None
    tax_domestic: float = 0.35
    tax_export: float = 0.2975

    def to(self, iceberg_after: float) -> Self:
        """This experiment with another final iceberg cost."""
        return replace(self, iceberg_after=iceberg_after)

    def before(self, calibrated: Parameters) -> Parameters:
        """The first economy. Under taxes, costs are rescaled so that it keeps its moments, very nearly."""
        if "corporate-tax" not in self.changes:
            return calibrated
        advantage = (1 - self.tax_export) / (1 - self.tax_domestic)
        return calibrated.changed(
            tax_domestic=self.tax_domestic,
            tax_export=self.tax_export,
            entry_cost=calibrated.entry_cost * (1 - self.tax_domestic),
            sunk_cost=calibrated.sunk_cost * advantage,
            continuation_cost=calibrated.continuation_cost * advantage,
        )

    def after(self, calibrated: Parameters) -> Parameters:
        """The second economy."""
        factor = self.dispersion_factor or (0.958 if calibrated.static else 0.961)
        effects: dict[str, dict[str, Any]] = {
            "A": {"productivity": self.productivity_growth},
            "KnoNT": {"capital_tilt": (self.capital_small, self.capital_large)},
            "K": {"capital_gap": self.capital_gap},
            "sigma": {"sigma_epsilon": calibrated.sigma_epsilon * factor},
            "corporate-tax": {"tax_export": self.tax_domestic},
        }
        values = {name: value for change in self.changes for name, value in effects.get(change, {}).items()}
        return self.before(calibrated).changed(iceberg=self.iceberg_after, **values)
