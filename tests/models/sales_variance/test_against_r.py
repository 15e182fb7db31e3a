"""One simulated product against R: nlme, survival, and the Tobit by `integrate` and `optim` (fits_in.R)."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

from tradeflow.models.sales_variance.fit import optimiser
from tradeflow.models.sales_variance.fit.criterion import Rule
from tradeflow.models.sales_variance.theory import sharp
from tradeflow.models.sales_variance.theory.sales import arrange

FIRMS, EFFECTS = 80, np.array([0.8, 0.2, -0.3, -0.9])
IN_R = {
    "uncensored": (-540.206190, 0.858949, 0.520860, -0.113717, -0.692965, 1.120951, 1.057941),
    "no firm effect": (-414.905724, 0.865782, 0.516964, -0.065273, -0.709309, 0.000000, 1.523061),
    "censored": (-389.323148, 0.864300, 0.543355, -0.041487, -0.676223, 1.010108, 1.112642),
    "truncated": (-357.047540, 0.973344, 0.648173, 0.058052, -0.578012, 0.924288, 1.114208),
}
"""The log-likelihood, the destination effects, s_b and s_x."""


def potential_sales():
    """From the generator's raw bits, which NumPy keeps the same in every version."""
    bits = np.random.PCG64(0).random_raw((FIRMS, 1 + len(EFFECTS)))
    normal = ndtri(((bits >> np.uint64(12)) + 0.5) / 2**52)
    y = EFFECTS + 1.2 * normal[:, :1] + normal[:, 1:]
    firm, place = np.divmod(np.arange(y.size), len(EFFECTS))
    return pd.DataFrame({"firm": firm, "place": place, "y": y.ravel()})


@pytest.mark.parametrize("model", IN_R)
def test_the_fit_is_that_of_r(model):
    threshold, rule = -10.0 if model == "uncensored" else 0.0, Rule(truncated=model == "truncated")
    seen = potential_sales().query(f"y > {threshold}")
    sales = arrange(seen["firm"].to_numpy(), seen["place"].to_numpy(), seen["y"].to_numpy() - threshold)
    if not rule.truncated:
        sales = sales.with_non_sellers(FIRMS - seen["firm"].nunique())
    if model == "no firm effect":
        fit = optimiser.climb(sales, rule, optimiser.first_guess(sales, rule, 0.0), hold_share=True)
    else:
        fit, _ = optimiser.maximise(sales, rule, starts=3)
    ours = sharp.structure(fit.parameters, fit.share, rule.tilted)
    spreads = np.sqrt([ours.firm_variance, ours.firm_destination_variance])
    assert fit.converged
    assert fit.log_likelihood == pytest.approx(IN_R[model][0], abs=1e-5)
    assert [*(ours.effects + threshold), *spreads] == pytest.approx(IN_R[model][1:], abs=1e-4)


if __name__ == "__main__":
    print(potential_sales().to_csv(index=False), end="")
