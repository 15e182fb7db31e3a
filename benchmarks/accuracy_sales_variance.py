"""How much of the bias of the mean and median share the bootstrap shows, and what allowing for it covers.

It is of entry at a threshold, whose intervals are stretched, unless the last word is `noisy`.

python -m benchmarks.accuracy_sales_variance bias [SHARE ...]
python -m benchmarks.accuracy_sales_variance coverage SHARE [noisy]
"""

import sys

import numpy as np
import pandas as pd

from tradeflow.inference.intervals import critical_value
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.resampling import bootstrap_weights
from tradeflow.models.sales_variance import MODEL
from tradeflow.models.sales_variance.fit import bootstrap, intervals, optimiser, products
from tradeflow.models.sales_variance.options import Design, Options
from tradeflow.models.sales_variance.sample.rules import select
from tradeflow.panel.panel import Panel

NOISY = sys.argv[-1] == "noisy"
OPTIONS = Options.parse({"starts": 1, "entry": "noisy" if NOISY else "threshold", "checks": False})
SEED = 777
MANY_PRODUCTS, FEW_DRAWS = 2000, 3
"""Enough to measure a bias to about 0.003, and the draws' bias to about 0.002."""
SAMPLES, PRODUCTS, DRAWS = 100, 20, 40


def _panel(share: float, count: int, rng: np.random.Generator) -> Panel:
    design = Design.parse({"share": [share], "products": count, "entry_noise": 1.5 * NOISY})
    return Panel.in_memory(MODEL.simulate(design, rng).records)


def bias(share: float) -> dict[str, float]:
    """The true bias over many products of the typical size, and the bias that their resamples show."""
    rng = np.random.default_rng([SEED, int(share * 10)])
    panel = _panel(share, MANY_PRODUCTS, rng)
    sample = select(panel, OPTIONS, panel.years[-1])
    fitted = products.fit_sample(sample, OPTIONS, Engine(), "fits", intervals=False)
    inputs, shares, draws = bootstrap.resampling(fitted), fitted.table["firm_share"], []
    for _ in range(FEW_DRAWS):
        weights = bootstrap_weights(inputs.firms, rng).astype(float)
        for sales, members, fit in zip(fitted.problems.sales, inputs.members, fitted.fits, strict=True):
            if fit is not None:
                refit = optimiser.refit(sales._replace(weight=weights[members]), fitted.problems.held(), fit)
                draws.append((refit or fit).share)
    row = {"share": share}
    for name in ("mean", "median"):
        value = shares.agg(name)
        row |= {f"{name}: true": value - share, f"{name}: shown": pd.Series(draws).agg(name) - value}
    return row


def coverage(share: float) -> pd.DataFrame:
    """The reported interval's coverage and width, beside plainer intervals from the same draws."""
    rows = []
    for index in range(SAMPLES):
        rng = np.random.default_rng([SEED, 100, index])
        panel = _panel(share, PRODUCTS, rng)
        engine = Engine(seed=int(rng.integers(2**63)), replications=DRAWS)
        estimates = MODEL.estimate(panel, OPTIONS, engine, exhibits=False).estimates
        for name in intervals.STATISTICS:
            estimate, draws = estimates[name], engine.stages["bootstrap"].column(name)
            assert estimate.value is not None and estimate.lower is not None and estimate.upper is not None
            plain = estimate.value + np.array([-1, 1]) * critical_value(OPTIONS.level) * draws.std(ddof=1)
            shifted = plain - (draws.mean() - estimate.value)
            for interval, ends in (
                ("not stretched", plain),
                ("stretched by the draws' bias", np.append(plain, shifted)),
                ("reported", np.array([estimate.lower, estimate.upper])),
            ):
                rows.append((name, interval, ends.min() <= share <= ends.max(), np.ptp(ends.clip(0, 1))))
    frame = pd.DataFrame(rows, columns=["estimate", "interval", "coverage", "width"])
    return frame.groupby(["estimate", "interval"], sort=False).mean()


if __name__ == "__main__":
    given = [float(share) for share in sys.argv[2 : len(sys.argv) - NOISY]]
    if sys.argv[1:2] == ["bias"]:
        table = pd.DataFrame(map(bias, given or (0.0, 0.1, 0.3, 0.5, 0.7, 0.9))).set_index("share")
    elif sys.argv[1:2] == ["coverage"] and len(given) == 1:
        table = coverage(given[0])
    else:
        sys.exit(__doc__)
    print(table.round(4).to_string())
