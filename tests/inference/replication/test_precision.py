import numpy as np
import pandas as pd
import pytest

from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.precision import interval_ends


def normal(scale, index, rng):
    return {"estimate": rng.normal(3, scale), "constant": 1.0}


@pytest.mark.parametrize("law", ["standard_normal", "standard_exponential"])
def test_the_error_of_an_end_is_its_spread_over_repeated_runs(law):
    rng = np.random.default_rng(0)
    found = np.array([interval_ends(getattr(rng, law)(2000), 0.95) for _ in range(400)])
    # The spread of 400 runs is itself known to 3.5%.
    assert found[:, 3].mean() == pytest.approx(found[:, 1].std(), rel=0.12)
    assert found[:, 2].mean() > 0.88 * found[:, 0].std()


def test_the_run_stops_near_the_number_that_theory_gives():
    engine = Engine(replications=100_000, precision=0.02)
    draws = engine.replicate("bootstrap", normal, 2.0)
    # A normal 2.5% quantile has an error of 2.67 / sqrt(n) deviations, and the interval is 3.92 wide.
    theory = (2.67 / 3.92 / 0.02) ** 2
    assert theory / 2 < draws.requested == draws.completed < theory * 2
    assert engine.warnings() == []


def test_the_stop_depends_on_neither_timing_nor_what_is_saved(client, tmp_path):
    def run(**keywords):
        return (
            Engine(replications=20_000, precision=0.03, **keywords).replicate("bootstrap", normal, 2.0).frame
        )

    with Cluster(ClusterSettings()) as cluster:
        pd.testing.assert_frame_equal(run(cluster=cluster), run(), check_exact=True)
    Engine(replications=3000, folder=tmp_path).replicate("bootstrap", normal, 2.0)
    pd.testing.assert_frame_equal(run(folder=tmp_path), run(), check_exact=True)
    assert len(pd.read_parquet(tmp_path / "draws")) == len(run()) < 3000


def test_a_precision_that_is_not_reached_is_warned_of_and_spares_other_stages():
    engine = Engine(replications=300, precision=0.01)
    assert engine.replicate("bootstrap", normal, 2.0).completed == 300
    assert "Extend the run to about" in engine.warnings()[0]
    assert Engine(precision=0.5).replicate("placebo", normal, 2.0, 600).completed == 600
