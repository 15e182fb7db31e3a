"""How much of the bias of the mean and median share the bootstrap shows, and what allowing for it covers.

It is of entry at a threshold, whose intervals are stretched, unless the last word is `noisy`.

python -m benchmarks.accuracy_sales_variance bias [SHARE ...]
python -m benchmarks.accuracy_sales_variance coverage SHARE [noisy]

And how far the resamples' shortcut moves the draws, in a simulated world or an ingested panel:

python -m benchmarks.accuracy_sales_variance shortcut SHARE|PANEL DRAWS [noisy]
"""

import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.inference.intervals import critical_value
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.sales_variance import MODEL
from tradeflow.models.sales_variance.fit import bootstrap, intervals, noise, optimiser, pooling, products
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
    fitted = products.fit_sample(sample, OPTIONS, Engine(), "fits").result()
    inputs, shares = bootstrap.resampling(fitted), fitted.table["firm_share"]
    draws = np.concatenate([converged_shares(inputs, rng) for _ in range(FEW_DRAWS)])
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


def converged_shares(inputs: bootstrap.Resampling, rng: np.random.Generator) -> Floats:
    """A resample's shares on the fine grid, from the original fits, with every search run to its end."""
    sales, anchors = zip(*bootstrap.draw_firms(inputs, rng)[0], strict=True)
    fits = [anchor.fit for anchor in anchors]
    with patch.object(optimiser, "CONVERGED_NOISY", 1e-6):
        shares = pooling.fit_together(list(sales), inputs.problems.held(), fits, noise.SETTLED).shares
    return np.where(np.isnan(shares), [fit.share for fit in fits], shares)


def shortcut(panel: Panel, options: Options, draws: int) -> pd.DataFrame:
    """The bootstrap's draws against converged ones of the same resamples, in % of the standard error."""
    sample = select(panel, options, panel.years[-1])
    inputs = bootstrap.resampling(products.fit_sample(sample, options, Engine(), "fits").result())
    seeds = [[SEED, 200, index] for index in range(draws)]
    quick = pd.DataFrame(bootstrap.refit_resampled(inputs, 0, np.random.default_rng(seed)) for seed in seeds)
    shares = pd.DataFrame(converged_shares(inputs, np.random.default_rng(seed)) for seed in seeds)
    rows = {}
    for name, statistic in intervals.STATISTICS.items():
        ours, full = quick[name], shares.agg(statistic, axis=1)
        gaps = {
            "in mean": (ours - full).mean(),
            "in s.e.": ours.std() - full.std(),
            "largest": (ours - full).abs().max(),
        }
        rows[name] = {"s.e.": full.std()} | {what: 100 * gap / full.std() for what, gap in gaps.items()}
    return pd.DataFrame(rows).T


def _world(name: str) -> Panel:
    if Path(name).is_dir():
        return Panel(Path(name))
    return _panel(float(name), Design().products, np.random.default_rng([SEED, 300]))


if __name__ == "__main__":
    what, given = sys.argv[1:2], sys.argv[2 : len(sys.argv) - NOISY]
    if what == ["bias"]:
        table = pd.DataFrame(map(bias, map(float, given or (0, 0.1, 0.3, 0.5, 0.7, 0.9)))).set_index("share")
    elif what == ["coverage"] and len(given) == 1:
        table = coverage(float(given[0]))
    elif what == ["shortcut"] and len(given) == 2:
        table = shortcut(_world(given[0]), OPTIONS, int(given[1]))
    else:
        sys.exit(__doc__)
    print(table.round(4).to_string())
