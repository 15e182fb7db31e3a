import pytest

from tradeflow.results.rendering.figures import Rendered


@pytest.fixture(autouse=True)
def figures_are_not_drawn(monkeypatch):
    """Drawing would be most of the time, and is tested with the renderer."""
    monkeypatch.setattr("tradeflow.results.folder.render", lambda figure: Rendered(b"", b""))
