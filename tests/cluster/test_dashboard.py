from urllib.request import ProxyHandler, build_opener

import pytest

from tradeflow.cluster import dashboard
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.job.folder.run_folder import RunFolder
from tradeflow.job.job import Job


def normal(_, index, rng):
    if index == 2:
        raise ValueError("<script>")
    return {"<b>gamma</b>": rng.normal()}


def fetch(address):
    with build_opener(ProxyHandler({})).open(address) as page:
        return page.read().decode()


def run(cluster):
    with (
        RunFolder.open(None, cluster) as folder,
        folder.engine(Job(), {"model": "mine"}, replications=200, level=0.9) as engine,
    ):
        return engine.replicate("bootstrap", normal, None)


def test_the_tab_works_on_a_users_own_scheduler_and_keeps_text_as_text(client):
    with Cluster(ClusterSettings()) as cluster:
        draws = run(cluster)
    page = fetch(client.dashboard_link.replace("/status", "/tradeflow"))
    lower, upper = draws.frame["<b>gamma</b>"].quantile([0.05, 0.95])
    assert f"{lower:.4g} to {upper:.4g}" in page and "200 of 200" in page and "Finished" in page
    assert "&lt;b&gt;gamma" in page and "ValueError: &lt;script&gt;" in page
    assert 'href="tradeflow"' in fetch(client.dashboard_link)


def test_the_run_goes_on_without_the_tab_when_dasks_internals_change(client, monkeypatch, capsys):
    monkeypatch.delattr(client.cluster.scheduler, "http_application")
    with Cluster(ClusterSettings()) as cluster:
        assert run(cluster).completed == 199
    assert capsys.readouterr().err.count("goes on without it") == 1


@pytest.mark.parametrize("history", [[[20, 1, 1, 0, 0]], [[20, 0, 2, 0.5, 0.5], [80, 0.5, 1.5, 0.1, 0.1]]])
def test_a_plot_stays_inside_its_frame(history):
    drawn = dashboard.plot(history)
    points = [tuple(map(float, point.split(","))) for band in drawn["bands"] for point in band.split()]
    assert all(0 <= x <= dashboard.WIDTH and 0 <= y <= dashboard.HEIGHT for x, y in points)
