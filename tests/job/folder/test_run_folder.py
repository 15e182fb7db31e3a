import json
import os
import signal
import socket
import time
from contextlib import contextmanager

import pandas as pd
import pytest

from tests.cluster.driving import draws_in, sleepy_job, unbroken
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.errors import InputError
from tradeflow.job.folder.lock import locked
from tradeflow.job.folder.run_folder import RunFolder
from tradeflow.job.folder.status import read_status, run_status, ssh_line, this_process, write_status
from tradeflow.job.job import Job


def normal(_, index, rng):
    return {"mean": rng.normal()}


@pytest.fixture
def take(tmp_path):
    """An engine that saves to tmp_path/runs/run, whose replications run in this process."""

    @contextmanager
    def opened(replications=30, overwrite=False, study=None, **identity):
        job = Job.build({"out": tmp_path / "runs" / "run", "replications": replications})
        identity = {"sigma": 6, "input": "aaa"} | identity
        with (
            study.of_run(job.out) if study else RunFolder.open(job.out, Cluster(ClusterSettings())) as folder,
            folder.engine(job, identity, replications=replications, overwrite=overwrite) as engine,
        ):
            yield engine

    return opened


@pytest.fixture
def run(tmp_path):
    return tmp_path / "runs" / "run"


def work(engine):
    engine.cluster = None
    return engine.replicate("bootstrap", normal, None)


@pytest.fixture
def finished(take, run):
    with take() as engine:
        work(engine)
        (run / "result.json").write_text("{}", encoding="utf-8")
    return contents(run)


def contents(run):
    files = [
        path for path in run.rglob("*") if path.is_file() and path.name not in ("run.log", "status.json")
    ]
    return {path: path.read_bytes() for path in files}


def test_changed_options_and_input_are_refused_with_what_changed(take, run, finished):
    with pytest.raises(
        InputError, match=r"sigma: was 6, now 4\n  input: the data have changed.*\n.*--overwrite"
    ):
        take(sigma=4, input="bbb").__enter__()
    assert contents(run) == finished and run_status(run)["state"] == "finished"


def test_overwrite_starts_again_and_keeps_the_users_own_files(take, run, finished):
    (run / "tables").mkdir()
    (run / "tables" / "mine.tex").write_text("mine", encoding="utf-8")
    with take(10, overwrite=True, sigma=4) as engine:
        assert not list(run.glob("checkpoints/*/*.parquet"))
        work(engine)
    assert len(draws_in(run)) == 10 and (run / "tables" / "mine.tex").exists()
    assert not (run / "result.json").exists() and not (run / ".earlier").exists()


@pytest.mark.parametrize("error", [InputError("No cell is large enough."), KeyboardInterrupt()])
@pytest.mark.parametrize("change", [{"overwrite": True, "sigma": 4}, {"replications": 60}])
def test_a_run_that_saves_nothing_puts_the_earlier_result_back(take, run, finished, error, change):
    with pytest.raises(type(error)), take(**change):
        raise error
    assert contents(run) == finished and run_status(run)["state"] == "finished"


def test_an_unfinished_extension_has_no_stale_result(take, run, finished, capsys):
    with pytest.raises(KeyboardInterrupt), take(60) as engine:
        assert not (run / "result.json").exists()
        work(engine)
        raise KeyboardInterrupt
    assert not (run / "result.json").exists() and len(draws_in(run)) == 60
    assert run_status(run)["state"] == "stopped" and "tradeflow run " in capsys.readouterr().err


def test_bad_input_leaves_no_half_written_folder(take, tmp_path):
    with pytest.raises(InputError), take():
        raise InputError("No cell is large enough.")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["thesis.tex", "job.toml", "status.json"])
def test_a_folder_that_is_not_ours_is_never_touched(take, run, name):
    run.mkdir(parents=True)
    (run / name).write_text("{}", encoding="utf-8")
    with pytest.raises(InputError, match="is not a run folder"):
        take(overwrite=True).__enter__()
    assert [path.name for path in run.iterdir()] == [name]


def test_a_folder_of_a_later_format_is_refused(take, run, finished):
    (run / "status.json").write_text(json.dumps(read_status(run) | {"format": 2}), encoding="utf-8")
    with pytest.raises(InputError, match="in format 2"):
        take(overwrite=True).__enter__()


def test_two_drivers_cannot_hold_one_folder(take, run, monkeypatch):
    monkeypatch.setattr("tradeflow.job.folder.lock.LOCK_PATIENCE", 0)
    with take():
        with pytest.raises(InputError, match=f"Another driver has .*process {os.getpid()}"):
            locked(run).__enter__()
        assert run_status(run)["state"] == "running" and (run / "job.toml").exists()


def test_a_driver_on_another_machine_counts_as_alive_until_it_falls_silent(take, run, finished):
    write_status(run, {"state": "running", "host": "node-17", "pid": 5, "born": 0})
    assert run_status(run)["state"] == "running"
    with pytest.raises(InputError, match="process 5 on node-17"):
        take().__enter__()
    silent = read_status(run) | {"updated": time.time() - 100}
    (run / "status.json").write_text(json.dumps(silent), encoding="utf-8")
    assert run_status(run)["state"] == "dead"
    with take():
        assert run_status(run)["host"] == socket.gethostname()


def test_another_process_with_the_drivers_number_is_not_the_driver(run, finished):
    write_status(run, this_process() | {"state": "running", "born": 1e9})
    assert run_status(run)["state"] == "dead"


def test_sigterm_stops_the_run_in_order_and_is_handed_back(take, run):
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(KeyboardInterrupt), take() as engine:
        work(engine)
        signal.raise_signal(signal.SIGTERM)
    assert run_status(run)["state"] == "stopped" and signal.getsignal(signal.SIGTERM) == before


def test_an_unexpected_errors_text_stays_out_of_the_run_folder(take, run):
    firm = "ACME"
    with pytest.raises(KeyError), take():
        raise KeyError(firm)
    assert run_status(run)["message"].startswith("KeyError")
    assert not any(b"ACME" in path.read_bytes() for path in run.iterdir() if path.is_file())


def test_a_studys_status_and_log_follow_the_run_inside_it(take, run):
    with RunFolder.open(run.parent, Cluster(ClusterSettings())) as study:
        with take(study=study) as engine:
            work(engine)
        assert (run_status(run)["state"], run_status(run.parent)["state"]) == ("finished", "running")
    assert run_status(run.parent)["stages"][0]["done"] == 30
    assert "bootstrap: 30 of 30" in (run.parent / "run.log").read_text(encoding="utf-8")


def test_a_terminal_gets_a_bar_with_the_time_left(take, capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setattr("tradeflow.inference.replication.engine.LEAST_PAUSE", 0)
    monkeypatch.setattr("tradeflow.job.folder.run_progress.REDRAW", 0)
    with take() as engine:
        work(engine)
    printed = capsys.readouterr()
    assert "\r[############------------] bootstrap: 15 of 30, 0 s left" in printed.err and not printed.out


def test_the_ssh_line_goes_through_the_login_node_with_the_real_port():
    line = ssh_line("http://127.0.0.1:40123/tradeflow", "node-17", "login-2")
    assert line == "ssh -N -L 40123:127.0.0.1:40123 -J login-2 node-17"


def test_a_run_extends_from_its_own_folder_and_status_tells_of_it(cli, tmp_path):
    run = tmp_path / "run"
    first = cli("run", sleepy_job(tmp_path, 40, {"performance_report": True}, pause=0, failing=50), "--json")
    assert first.json()["replications"] == {"requested": 40, "completed": 40, "failed": 0}
    assert "Dask Performance Report" in (run / "performance.html").read_text(encoding="utf-8")
    second = cli("run", run / "job.toml", "--replications", 80, "--json").json()
    assert "1 of 80 replications of bootstrap failed: ValueError: <b>no</b> luck (1)." in second["warnings"]
    expected = unbroken(80).drop(50).reset_index(drop=True)
    pd.testing.assert_frame_equal(draws_in(run), expected, check_exact=True)

    status = cli("status", run, "--json").json()
    assert status["intervals"]["mean"]["upper"] == pytest.approx(expected["mean"].quantile(0.975))
    assert "State: finished" in (shown := cli("status", run).stdout) and "80 of 80, 1 failed" in shown
    assert "not running" in cli("cancel", run).stdout
    assert cli("status", tmp_path).status == cli("cancel", tmp_path).status == 2


def test_a_status_that_windows_holds_open_for_a_reader_is_written_all_the_same(tmp_path, monkeypatch):
    replace = type(tmp_path).replace

    def held_once(draft, path):
        monkeypatch.setattr(type(tmp_path), "replace", replace)
        raise PermissionError("Access is denied")

    monkeypatch.setattr("tradeflow.files.PAUSES", (0,))
    monkeypatch.setattr(type(tmp_path), "replace", held_once)
    write_status(tmp_path, {"state": "finished"})
    assert read_status(tmp_path)["state"] == "finished"
