import pytest


@pytest.fixture(autouse=True)
def figures_are_not_drawn(monkeypatch):
    """Drawing would be most of the time, and is tested with the renderer."""
    monkeypatch.setattr("tradeflow.results.rendering.files.draw_figure", lambda figure: (b"", b""))
