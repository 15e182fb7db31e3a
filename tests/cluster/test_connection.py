import os
import socket
import subprocess
import sys
import textwrap
from types import SimpleNamespace

import dask
import pytest

from tests.cluster.driving import gone
from tradeflow.cluster import joining
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.scheduler import worker_names
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.errors import InputError
from tradeflow.inference.replication.batches import Parcel
from tradeflow.inference.replication.engine import Engine


def deadly(driver, index, rng):
    if index == 9 and os.getpid() != driver:
        os._exit(3)
    return {"x": rng.random()}


def test_a_users_open_client_is_used_lazily_and_left_open(client):
    with Cluster(ClusterSettings()) as cluster:
        assert not cluster.started
        assert cluster.client is client and cluster.started
    assert client.submit(abs, -1).result() == 1


def test_a_script_without_a_main_guard_runs_on_two_single_threaded_workers(tmp_path):
    script = """
        import os
        import time
        import numpy as np
        from threadpoolctl import threadpool_info
        from tradeflow.cluster.connection import Cluster
        from tradeflow.cluster.settings import ClusterSettings
        from tradeflow.inference.replication.engine import Engine

        print("once")
        def draw(scale, index, rng):
            print("noise")
            return {"x": scale * rng.random(), "pid": os.getpid()}

        with Cluster(ClusterSettings(workers=2, dashboard_port=0)) as cluster:
            draws = Engine(cluster=cluster).replicate("stage", draw, 2.0, 50)
            pools = cluster.client.run(threadpool_info)
            for pid in cluster.client.run(os.getpid).values() if os.name == "posix" else ():
                assert os.getpgid(pid) != os.getpgid(0), "Ctrl-C would reach the workers."
                assert os.getsid(pid) == os.getsid(0), "The workers would escape `nice`."
        assert {pool["num_threads"] for found in pools.values() for pool in found} <= {1}
        assert list(draws.column("x")) == list(Engine().replicate("stage", draw, 2.0, 50).column("x"))
        print(*set(draws.column("pid").astype(int)))
    """
    (tmp_path / "script.py").write_text(textwrap.dedent(script), encoding="utf-8")
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    output = subprocess.check_output(
        [sys.executable, tmp_path / "script.py"], env=environment, encoding="utf-8"
    )
    *lines, pids = output.splitlines()
    assert lines == ["once", *["noise"] * 50]  # The serial run's; the workers' went to standard error.
    assert len(pids.split()) == 2 and all(gone(int(pid)) for pid in pids.split())


def test_a_replication_that_kills_its_worker_is_recorded_and_spares_its_batch(tmp_path):
    settings = ClusterSettings(workers=1, tls=True, scratch=str(tmp_path), dashboard_port=0)
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), Cluster(settings) as cluster:
        draws = Engine(cluster=cluster).replicate("stage", deadly, os.getpid(), 17)
        assert cluster.client.scheduler.address.startswith("tls://127.0.0.1:")
        assert len(list(tmp_path.rglob("*.pem"))) == 1
    assert draws.failures == {9: "It killed its worker (exit status 3)"}
    expected = Engine().replicate("stage", deadly, os.getpid(), 17).frame.drop(9)
    assert draws.frame.to_dict("list") == expected.to_dict("list")
    assert not list(tmp_path.iterdir())


def test_another_version_is_refused_at_the_start_and_on_a_late_worker(client, monkeypatch):
    monkeypatch.setattr(joining, "__version__", "0.1")
    with Cluster(ClusterSettings()) as cluster, pytest.raises(InputError, match=r"this run uses 0\.1"):
        cluster.require_visible(None)
    with pytest.raises(InputError, match=r"A worker that joined during the run has .* uses 0\.1"):
        Parcel(b"", "0.1").work  # noqa: B018


def test_a_panel_that_workers_cannot_see_is_refused(client, tmp_path):
    with Cluster(ClusterSettings(scheduler=client.scheduler.address)) as cluster:
        cluster.require_visible(tmp_path)
        with pytest.raises(InputError, match="1 of 1 workers cannot see"):
            cluster.require_visible(tmp_path / "elsewhere")


def test_a_scheduler_that_is_not_there_is_bad_input(tmp_path):
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "100ms"}):
        closed.bind(("127.0.0.1", 0))
        absent = {"scheduler": f"tcp://127.0.0.1:{closed.getsockname()[1]}"}
        for keys in (absent, {"scheduler_file": str(tmp_path / "none.json")}):
            with Cluster(ClusterSettings(**keys)) as cluster, pytest.raises(InputError, match="scheduler"):
                cluster.require_visible(tmp_path)


def test_a_queue_without_an_interface_is_refused_with_the_machines():
    with pytest.raises(InputError, match=r"This machine has: .*\(127\.0\.0\.1\)"):
        Cluster(ClusterSettings(queue="slurm"))


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ({"partition": "long"}, 'queue = "slurm"'),
        ({"queue": "slurm", "walltime": "30"}, "HOURS:MINUTES:SECONDS"),
        ({"queue": "slurm", "walltime": "00:00:30"}, "at least 00:01:00"),
        ({"memory": "4"}, "with its unit"),
        ({"queue": "slurm", "account": "x\nrm y"}, "one name"),
    ],
)
def test_bad_settings_name_the_remedy(keys, remedy):
    with pytest.raises(InputError, match=remedy):
        ClusterSettings.parse(keys)


def test_a_users_module_is_replaced_when_it_is_sent_again(tmp_path, monkeypatch):
    from tradeflow.cluster import shipping

    monkeypatch.setattr(sys, "path", list(sys.path))
    for answer in (1, 2):
        (tmp_path / "shipped_module.py").write_text(f"ANSWER = {answer}", encoding="utf-8")
        shipping.install(str(tmp_path), shipping.sources_in(tmp_path), "another process")
        module = __import__("shipped_module")
        assert answer == module.ANSWER and not module.__file__.startswith(str(tmp_path))
    del sys.modules["shipped_module"]


def test_two_jobs_with_modules_of_one_name_take_turns_on_a_worker(tmp_path, monkeypatch):
    from tradeflow.cluster import shipping

    monkeypatch.setattr(sys, "path", list(sys.path))
    for job in ("one", "other", "one"):
        shipping.install(str(tmp_path / job), {"namesake.py": f"JOB = {job!r}".encode()}, "another process")
        assert job == __import__("namesake").JOB
    del sys.modules["namesake"]


def test_a_worker_that_was_started_in_the_jobs_folder_sees_an_edit(tmp_path, monkeypatch):
    from tradeflow.cluster import shipping

    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    for answer in (1, 22):
        (tmp_path / "edited_module.py").write_text(f"ANSWER = {answer}", encoding="utf-8")
        shipping.install(str(tmp_path), shipping.sources_in(tmp_path), "another process")
        assert answer == __import__("edited_module").ANSWER
    del sys.modules["edited_module"]


def test_what_dasks_internals_tell_is_found_without_them_too(client):
    assert worker_names(object(), client) == worker_names(client.cluster, client) == ["0"]
    assert joining.event_loop(SimpleNamespace(sync=client.sync)) is joining.event_loop(client)
