"""The general equilibrium of Appendix E, in relative changes. Matrices are (exporter, importer)."""

from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError

TOLERANCE = 1e-11
MOST_ITERATIONS = 20_000


class World(NamedTuple):
    """The observed baseline, in one unit of money."""

    flows: Floats
    gdp: Floats | None = None
    """None makes the flows the whole economy."""
    deficit: Floats | None = None
    """In goods and services. None makes it the deficit in the flows."""


class Technology(NamedTuple):
    """`trade_elasticity` is the paper's theta, and `theta` its theta-tilde."""

    trade_elasticity: float
    theta: float
    beta: float

    @property
    def sigma(self) -> float:
        """The elasticity of substitution."""
        return 1 + self.trade_elasticity / self.theta

    @property
    def value_added(self) -> float:
        """As a share of output: the denominator of (E.8)."""
        return 1 / self.sigma + self.beta * (1 - 1 / self.sigma)

    @property
    def profit_share(self) -> float:
        """Equation (23)."""
        return 1 / (self.theta * self.sigma)


class Accounts(NamedTuple):
    """Each country's baseline, as the model reads it."""

    output: Floats
    absorption: Floats
    deficit: Floats
    labour_income: Floats
    final_spending: Floats
    gamma: Floats
    """The share of final spending that falls on the traded sector."""


def calibrate(world: World, technology: Technology) -> Accounts:
    """Solve (E.8) for gamma."""
    output, absorption = world.flows.sum(axis=1), world.flows.sum(axis=0)
    gdp = technology.value_added * output if world.gdp is None else world.gdp
    deficit = absorption - output if world.deficit is None else world.deficit
    gamma = (technology.value_added * output + absorption - output) / (gdp + deficit)
    return Accounts(output, absorption, deficit, gdp - technology.profit_share * output, gdp + deficit, gamma)


class Equilibrium(NamedTuple):
    """Ratios of new to old, but for `flows`, which are the new levels."""

    wage: Floats
    price: Floats
    real_wage: Floats
    real_spending: Floats
    flows: Floats


def solve_equilibrium(world: World, technology: Technology, shift: Floats) -> Equilibrium:
    """The equilibrium once each flow is shifted by F-hat times tau-hat to the power -theta.

    Deficits are fixed, and world labour income is the numeraire.
    """
    elasticity, beta = technology.trade_elasticity, technology.beta
    base = calibrate(world, technology)
    gap = base.absorption - base.output
    shifted = world.flows / base.absorption * shift
    variety = (1 - technology.theta) / elasticity  # 1 / theta - 1 / (sigma - 1), in the paper's symbols.
    wage, price = np.ones(len(gap)), np.ones(len(gap))
    damping, previous = 1 / (1 + elasticity), np.inf
    for iteration in range(MOST_ITERATIONS):
        # (E.8), closed by GDP = wages + profits.
        spending = base.gamma * (wage * base.labour_income + base.deficit)
        output = (spending - gap) / (technology.value_added - base.gamma * technology.profit_share)
        absorption = output + gap
        if not (np.minimum(output, absorption) > 0).all():
            raise ConvergenceError(
                "The shock leaves a country unable to run its fixed deficit: its output or spending would "
                "turn negative.\nTry a smaller shock, or merge small countries with `group` in the accounts."
            )
        cheapness = (wage**beta * price ** (1 - beta)) ** -elasticity
        access = cheapness @ shifted
        new_price = access ** (-1 / elasticity) * (absorption / base.absorption / wage) ** variety  # (E.7)
        excess = cheapness * (shifted @ (absorption / access)) / output  # (E.5) and (E.9)
        residual = max(np.abs(excess - 1).max(), np.abs(new_price / price - 1).max())
        if residual < TOLERANCE:
            real_wage = (wage / price) ** base.gamma
            income = wage * base.labour_income + technology.profit_share * output + base.deficit
            flows = cheapness[:, None] * shifted * (absorption / access)
            return Equilibrium(wage, price, real_wage, real_wage * income / base.final_spending / wage, flows)
        if iteration % 50 == 0:  # Wages that swing instead of settling need shorter steps.
            damping, previous = damping / 2 if residual > previous else damping, residual
        # A traded sector that is small beside its deficit answers a wage more than in proportion.
        leverage = np.maximum(spending / (spending - gap), 1)
        wage = wage * excess ** (damping / leverage)
        wage, price = wage * base.labour_income.sum() / (wage @ base.labour_income), new_price
    raise ConvergenceError(
        f"The equilibrium was not found in {MOST_ITERATIONS:,} iterations: markets miss clearing by "
        f"{residual:.1e}.\nTry a smaller shock, or merge small countries with `group` in the accounts."
    )
