import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def workplace(tmp_path, monkeypatch, client):
    """An empty folder with the example of a user's own model. Figures, tested elsewhere, are not drawn."""
    for source in (Path(__file__).parents[2] / "jobs" / "own_model").glob("*.*"):
        shutil.copy(source, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tradeflow.results.rendering.files.draw_figure", lambda figure: (b"", b""))


@pytest.fixture
def records(tmp_path):
    """Two years and two chapters of 60 firms, also written as records.csv."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product(
        [[f"ACME{number:02}" for number in range(60)], ["010121", "840999"], ["USA"], [2019, 2020]],
        names=["firm", "product", "destination", "year"],
    )
    frame = pd.DataFrame({"value": rng.lognormal(8, 1, len(index)).round(2)}, index).reset_index()
    frame.to_csv(tmp_path / "records.csv", index=False)
    return frame
