import numpy as np
import pandas as pd
import pytest

from benchmarks import plain_multiproduct as plain
from tradeflow.models.multiproduct.simulate import brazil
from tradeflow.models.multiproduct.theory.equations import PAPER
from tradeflow.panel.panel import Panel

FIRMS, MAX_SCOPE = 100_000, 40
LABELS, REGION, SHARES = brazil(24)


def plain_rows(truth=PAPER, seed=0, firms=FIRMS, **reading):
    draws = plain.draw(firms, len(LABELS), np.random.default_rng(seed))
    return plain.simulate(truth, draws, SHARES, REGION, MAX_SCOPE, **reading)


@pytest.fixture(scope="session")
def rows():
    return plain_rows()


@pytest.fixture(scope="session")
def records(rows):
    return plain.records(rows, LABELS)


@pytest.fixture(scope="session")
def panel(records):
    return Panel.in_memory(records)


@pytest.fixture
def table_file(tmp_path):
    def write(name, **columns):
        pd.DataFrame(columns).to_csv(tmp_path / f"{name}.csv", index=False)
        return tmp_path / f"{name}.csv"

    return write
