import errno
import os
import time
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.errors import InputError, TradeflowError
from tradeflow.inference.replication import checkpoints, dispatch, stage
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.seeds import stream

DATA = np.random.default_rng(1).lognormal(size=50)


def resample(data, index, rng):
    if diary := os.environ.get("DIARY"):
        os.environ["DIARY"] = f"{diary} {index}"
    if os.environ.get("INTERRUPT_AT") == str(index):
        raise KeyboardInterrupt
    if index % 40 == 7:
        raise ArithmeticError("singular\nmatrix")
    sample = rng.choice(data, len(data))
    return {"mean": sample.mean(), "count": index, "head": sample[:4], "ragged": sample[: index % 3]}


@pytest.fixture
def runs(monkeypatch):
    """The replications that were run in this process since it was last asked."""
    monkeypatch.setenv("DIARY", "-")

    def since():
        found, os.environ["DIARY"] = os.environ["DIARY"], "-"
        return sorted(map(int, found.split()[1:]))

    return since


@pytest.fixture
def small_files(monkeypatch):
    """A file for every replication, and none merged, so that vectors are read from disk."""
    monkeypatch.setattr("tradeflow.inference.replication.engine.LEAST_PAUSE", 0)
    monkeypatch.setattr(stage, "LONGEST_PAUSE", 0)
    monkeypatch.setattr(checkpoints, "MERGED_BYTES", 0)


def bootstrap(replications, data=DATA, **keywords):
    return Engine(seed=5, replications=replications, **keywords).replicate("bootstrap", resample, data)


def assert_same(one, other):
    pd.testing.assert_frame_equal(one.frame, other.frame, check_exact=True)
    assert list(one.failures.items()) == list(other.failures.items()) and one.requested == other.requested
    assert np.array_equal(one.matrix("head"), other.matrix("head"))
    assert np.array_equal(one.spread("head", 4), other.spread("head", 4))
    assert [list(v) for v in one.vectors("ragged")] == [list(v) for v in other.vectors("ragged")]


def test_draws_are_those_of_a_bare_loop():
    numbers = [index for index in range(100) if index % 40 != 7]
    rows = [resample(DATA, index, stream(5, "bootstrap", index)) for index in numbers]
    draws = bootstrap(100)
    assert draws.frame.to_dict("list") == {
        "replication": numbers,
        "mean": [row["mean"] for row in rows],
        "count": numbers,
    }
    heads = np.array([row["head"] for row in rows])
    assert np.array_equal(draws.matrix("head"), heads)
    assert np.array_equal(draws.spread("head", 4), heads.std(axis=0, ddof=1))
    assert [len(vector) for vector in draws.vectors("ragged")] == [index % 3 for index in numbers]


def test_failures_are_counted_with_their_reasons():
    engine = Engine(replications=100)
    draws = engine.replicate("bootstrap", resample, DATA)
    assert (draws.requested, draws.completed, list(draws.failures)) == (100, 97, [7, 47, 87])
    assert engine.warnings() == [
        "3 of 100 replications of bootstrap failed: ArithmeticError: singular matrix (3)."
    ]


def test_no_replications_give_empty_draws_and_start_no_cluster(tmp_path):
    with Cluster(ClusterSettings(workers=1)) as cluster:
        draws = bootstrap(0, cluster=cluster, folder=tmp_path)
        assert not cluster.started
    assert list(draws.frame) == ["replication"] and not len(draws.column("mean"))
    assert np.isnan(draws.spread("head", 4)).all() and draws.vectors("head") == []


def test_a_buffer_that_the_function_reuses_is_copied():
    def overwrite(buffer, index, rng):
        buffer[:] = index
        return {"buffer": buffer}

    assert Engine().replicate("stage", overwrite, np.zeros(1), 3).matrix("buffer").tolist() == [[0], [1], [2]]


@pytest.mark.parametrize("second", [{"b": 1.0}, {"a": np.ones(2)}])
def test_replications_that_return_different_things_are_refused(second):
    with pytest.raises(TradeflowError, match="same names"):
        Engine().replicate("stage", lambda _, index, rng: second if index else {"a": 1.0}, None, 2)


def test_a_cluster_gives_the_serial_draws(client, tmp_path):
    with Cluster(ClusterSettings()) as cluster:
        assert_same(bootstrap(300, cluster=cluster, folder=tmp_path), bootstrap(300))
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "draws"), bootstrap(300).frame, check_exact=True)


def test_cheap_replications_are_batched_with_few_in_flight_under_the_stages_name(client, monkeypatch):
    in_flight, send = [], dispatch.Dispatch.send

    def counted(self, worker):
        send(self, worker)
        in_flight.append(len(self._flying))

    monkeypatch.setattr(dispatch.Dispatch, "send", counted)
    with Cluster(ClusterSettings()) as cluster:
        draws = Engine(cluster=cluster).replicate("product fits", lambda _, i, rng: {"x": 1.0}, None, 10_000)
    assert draws.completed == 10_000 and len(in_flight) < 200 and max(in_flight) == 2
    assert set(client.cluster.scheduler.task_prefixes) == {"product-fits", "product-fits-inputs"}


def test_a_batch_that_turns_slow_hands_back_the_rest(client, monkeypatch, runs):
    def slowing(data, index, rng):
        time.sleep(0.02 * (index >= 20))
        return resample(data, index, rng)

    monkeypatch.setattr(dispatch, "BATCH_SECONDS", 0.01)
    monkeypatch.setattr(dispatch, "BATCHES_A_SECOND", 1000)
    with Cluster(ClusterSettings()) as cluster:
        draws = Engine(seed=5, cluster=cluster).replicate("bootstrap", slowing, DATA, 40)
    assert runs() == list(range(40))
    assert_same(draws, bootstrap(40))


def test_inputs_that_cannot_travel_are_refused(client):
    with Cluster(ClusterSettings()) as cluster, pytest.raises(InputError, match="cannot be sent to workers"):
        bootstrap(3, (number for number in range(3)), cluster=cluster)


def test_a_thousand_extended_to_two_thousand_equal_two_thousand_at_once(tmp_path, runs):
    bootstrap(1000, folder=tmp_path)
    runs()
    extended = bootstrap(2000, folder=tmp_path)
    assert runs() == list(range(1000, 2000))
    assert_same(extended, bootstrap(2000))
    assert len(checkpoints.saved_files(tmp_path)) == 1


def test_fewer_replications_than_are_saved_use_the_first_and_keep_the_rest(tmp_path, runs):
    bootstrap(100, folder=tmp_path)
    runs()
    fewer = bootstrap(30, folder=tmp_path)
    assert len(pd.read_parquet(tmp_path / "draws")) == 29
    assert bootstrap(100, folder=tmp_path).completed == 97 and runs() == []
    assert_same(fewer, bootstrap(30))


def test_an_interrupted_stage_goes_on_where_it_stopped(tmp_path, runs, small_files, monkeypatch):
    monkeypatch.setenv("INTERRUPT_AT", "12")
    with pytest.raises(KeyboardInterrupt):
        bootstrap(20, folder=tmp_path)
    assert len(pd.read_parquet(tmp_path / "draws")) == 11
    monkeypatch.delenv("INTERRUPT_AT")
    runs()
    resumed = bootstrap(20, folder=tmp_path)
    assert runs() == list(range(12, 20))
    assert_same(resumed, bootstrap(20))


def test_a_full_disk_loses_nothing_that_was_saved(tmp_path, runs, small_files, monkeypatch):
    bootstrap(10, folder=tmp_path)
    write_table = checkpoints.pq.write_table

    def full(table, file, **keywords):
        if checkpoints.FAILURE not in table.column_names:
            return write_table(table, file, **keywords)
        file.write(b"PAR1 and half a page")
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(TradeflowError, match="No space left on device"):
        patch.setattr(checkpoints.pq, "write_table", full)
        bootstrap(20, folder=tmp_path)
    assert not list(tmp_path.rglob("*.tmp"))
    runs()
    resumed = bootstrap(20, folder=tmp_path)
    assert runs() == list(range(10, 20))
    assert_same(resumed, bootstrap(20))


@pytest.mark.parametrize("damage", [lambda b: b[: len(b) // 2], lambda b: b[:45] + b"\xff" * 8 + b[53:]])
def test_a_damaged_file_is_run_again_and_a_doubled_one_counts_once(tmp_path, runs, small_files, damage):
    bootstrap(10, folder=tmp_path)
    files = sorted(checkpoints.saved_files(tmp_path))
    files[3].write_bytes(damage(files[3].read_bytes()))
    files[5].with_name("copy.parquet").write_bytes(files[5].read_bytes())
    runs()
    resumed = bootstrap(10, folder=tmp_path)
    assert runs() == [3]
    assert_same(resumed, bootstrap(10))


def test_changed_inputs_are_never_mixed_with_saved_batches_but_rounding_is_no_change(tmp_path, runs, caplog):
    bootstrap(20, folder=tmp_path)
    changed = DATA.copy()
    changed[17] *= 1 + 1e-6
    assert_same(bootstrap(30, changed, folder=tmp_path), bootstrap(30, changed))
    assert "starts again" in caplog.text
    runs()
    bootstrap(25, np.nextafter(DATA, np.inf), folder=tmp_path)
    assert runs() == list(range(20, 25))


def test_a_failure_that_may_be_the_machines_is_tried_again(tmp_path, monkeypatch):
    def hungry(_, index, rng):
        if index == 1 and "SMALL_MACHINE" in os.environ:
            raise MemoryError
        return {"x": rng.random()}

    monkeypatch.setenv("SMALL_MACHINE", "1")
    assert list(Engine(folder=tmp_path).replicate("stage", hungry, None, 3).failures) == [1]
    monkeypatch.delenv("SMALL_MACHINE")
    for _ in range(2):
        draws = Engine(folder=tmp_path).replicate("stage", hungry, None, 3)
        assert (draws.completed, draws.failures) == (3, {})


def test_stages_are_saved_apart_and_only_the_main_one_fills_draws(tmp_path, runs):
    for expected in (Counter(range(5)) + Counter(range(9)) + Counter(range(3)), Counter()):
        engine = Engine(replications=9, folder=tmp_path)
        first = engine.replicate("null/model", resample, DATA, 5)
        engine.replicate("bootstrap", resample, DATA)
        last = engine.replicate("null model", resample, DATA, 3)
        assert Counter(runs()) == expected and first.column("mean")[0] != last.column("mean")[0]
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "draws"), engine.main.frame)


def test_a_value_cannot_take_the_place_of_the_replications_number(tmp_path):
    with pytest.raises(TradeflowError, match="Use another name"):
        Engine(folder=tmp_path).replicate("stage", lambda _, index, rng: {"replication": index + 1}, None, 3)
