import numpy as np
import pytest

from tradeflow.models.per_unit.options import Design
from tradeflow.models.per_unit.simulate import simulate
from tradeflow.panel.panel import Panel


@pytest.fixture(scope="session")
def small():
    """Twelve products in five destinations."""
    return simulate(Design(products=12, destinations=5, cells=40), np.random.default_rng(0))


@pytest.fixture(scope="session")
def small_panel(small):
    return Panel.in_memory(small.records)


@pytest.fixture(autouse=True)
def figures_are_not_drawn(monkeypatch):
    """Drawing would be most of a run's time, and is tested with the renderer."""
    monkeypatch.setattr("tradeflow.results.rendering.files.draw_figure", lambda figure: (b"", b""))
