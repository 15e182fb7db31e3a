"""The multi-product estimator on records from a simulator that it shares no code with.

python -m benchmarks.accuracy_multiproduct          recovery of three sets of parameters
python -m benchmarks.accuracy_multiproduct RUN      a warp-speed run's coverage, net of simulation noise
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import plain_multiproduct as plain
from tradeflow.inference.intervals import critical_value
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct import MODEL, Options
from tradeflow.models.multiproduct.simulate import BRAZILIAN_FIRMS, REGIONS, brazil
from tradeflow.models.multiproduct.theory.equations import PAPER, Parameters
from tradeflow.panel.panel import Panel
from tradeflow.results.folder import load

TRUTHS = {
    "The paper's": PAPER,
    "Steep, with noisy entry": Parameters(np.array([-1.9, -1.4]), 2.6, 2.5, 0.9, 0.9),
    "Flat, with rising costs": Parameters(np.array([0.3, 0.8]), 0.6, 1.25, 1.3, 0.4),
}
REPLICATIONS, SEEDS = 30, 40


def sample(truth: Parameters, rng: np.random.Generator) -> Panel:
    labels, region, shares = brazil()
    rows = plain.simulate(truth, plain.draw(BRAZILIAN_FIRMS, len(labels), rng), shares, region, 300)
    return Panel.in_memory(plain.records(rows, labels))


def fit(panel: Panel, engine: Engine, starts: int = 4) -> pd.DataFrame:
    labels, region, _ = brazil()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "regions.csv"
        pd.DataFrame({"destination": labels, "region": np.array(REGIONS)[region]}).to_csv(path, index=False)
        options = Options(regions=path, potential_firms=BRAZILIAN_FIRMS, starts=starts)
        found = MODEL.estimate(panel, options, engine, exhibits=False).estimates
    return pd.DataFrame({name: (one.value, one.se) for name, one in found.items()}, ["value", "se"]).T


def recovery() -> None:
    rng = np.random.default_rng(0)
    for name, truth in TRUTHS.items():
        table = fit(sample(truth, rng), Engine(replications=REPLICATIONS))
        table.insert(0, "truth", truth.named(REGIONS))
        table["errors_off"] = (table["value"] - table["truth"]) / table["se"]
        print(name, table.astype(float).round(3).to_string(), sep="\n", flush=True)


def simulation_noise() -> pd.Series:
    """The spread of the estimates from one sample over the estimator's own seeds."""
    panel = sample(PAPER, np.random.default_rng(0))
    refits = pd.DataFrame([fit(panel, Engine(seed=seed), starts=1)["value"] for seed in range(SEEDS)])
    return refits.assign(theta=1 / refits["theta"]).std()


def coverage_net_of_noise(run: Path, noise: pd.Series) -> None:
    """A replication less its estimate holds simulation noise twice, and a real run's standard error once."""
    draws = load(run).draws
    for name in ("theta", "theta.first_draw", "theta.truth"):  # Theta's interval is normal in 1 / theta.
        draws[name] = 1 / draws[name]
    rows = {}
    for name in noise.index:
        se = np.sqrt((draws[f"{name}.first_draw"] - draws[name]).var() - noise[name] ** 2)
        covered = (draws[name] - draws[f"{name}.truth"]).abs() <= critical_value(0.95) * se
        rows["1 / theta" if name == "theta" else name] = {
            "simulation_noise": noise[name],
            "se": se,
            "coverage": covered.mean(),
        }
    print(pd.DataFrame(rows).T.round(3).to_string())


if __name__ == "__main__":
    coverage_net_of_noise(Path(sys.argv[1]), simulation_noise()) if len(sys.argv) > 1 else recovery()
