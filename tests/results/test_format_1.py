"""tests/format_1/run is a first release's run folder, less its pictures. It is never written again."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import tradeflow


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(Path(__file__).parents[1] / "format_1" / "run", tmp_path / "run")


def test_a_first_release_run_opens_whole(run):
    result = tradeflow.load(run)
    assert result.to_dict().items() >= json.loads((run / "result.json").read_bytes()).items()
    assert result.verdict is None and result.checks.empty
    pd.testing.assert_frame_equal(result.draws, pd.read_parquet(run / "draws"))
    for path in (run / "tables").glob("*.csv"):
        saved = pd.read_csv(path, dtype={"product": str}).select_dtypes("number").dropna(axis=1, how="all")
        pd.testing.assert_frame_equal(result.tables[path.stem][list(saved)], saved, check_dtype=False)


def test_commands_take_a_first_release_run(run, cli, tmp_path):
    assert cli("status", run, "--json").json()["state"] == "finished"
    assert "gamma" in cli("report", run, "--out", tmp_path / "comparison").stdout
    welfare = tradeflow.counterfactual("per-unit", run, gamma=8, replications=0)
    assert welfare.estimates.loc["iceberg_equivalent", "value"] > 1
