import os
import pickle
import threading
from contextlib import contextmanager, suppress

import dask
import numpy as np
import pytest
from distributed import get_worker

import tradeflow
from tradeflow.cluster import timing
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.cluster.strands import together
from tradeflow.errors import InputError, TradeflowError
from tradeflow.files import digest_of
from tradeflow.inference.replication import dispatch
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.saved_fits import FITS
from tradeflow.job.folder.run_folder import RunFolder
from tradeflow.job.job import Job
from tradeflow.moments.groups import over_groups
from tradeflow.results.findings import Estimate


@contextmanager
def spreading(settings=None, **keywords):
    with Cluster(settings or ClusterSettings()) as cluster, together():
        engine = Engine(cluster=cluster, **keywords)
        engine.spreads = True
        yield engine


@pytest.fixture
def engine(client):
    with spreading() as opened:
        yield opened


def resample(data, index, rng):
    return {"mean": rng.choice(data, len(data)).mean()}


def refuse():
    raise InputError("No cell is large enough.")


def test_a_stage_takes_its_inputs_from_a_step_and_resumes_from_the_same_inputs_in_hand(client, tmp_path):
    with spreading(folder=tmp_path, replications=30) as engine:
        draws = engine.replicate("bootstrap", resample, engine.step(np.sqrt, engine.step(np.arange, 50)))
    here = Engine(folder=tmp_path, replications=30)
    assert here.replicate("bootstrap", resample, np.sqrt(np.arange(50))).frame.equals(draws.frame)
    assert here.checkpoints == engine.checkpoints
    assert (
        Engine(replications=30)
        .replicate("bootstrap", resample, np.sqrt(np.arange(50)))
        .frame.equals(draws.frame)
    )


def test_a_refusal_passes_through_the_steps_and_stages_that_wait_for_it(engine):
    refused = engine.step(len, engine.step(refuse))
    for ask in (refused.result, lambda: engine.replicate("stage", resample, refused, 3)):
        with pytest.raises(InputError, match="No cell"):
            ask()


def test_a_step_cannot_change_what_another_reads(engine):
    numbers = engine.step(list, range(3))
    assert engine.step(list.pop, numbers).result() == 2
    assert numbers.result() == [0, 1, 2]


def task_of(flows):
    return get_worker().get_current_task(), flows.value.sum()


def passes(panel):
    return get_worker().get_current_task(), over_groups(panel, task_of, by="firm")


def test_a_steps_pass_over_the_panel_is_spread_even_from_the_only_worker(engine, tmp_path):
    records = tradeflow.simulate("per-unit", products=6, destinations=3).records
    with timing.spending() as spent:
        own, parts = engine.step(passes, tradeflow.ingest(records, out=tmp_path / "panel")).result()
    assert own not in [task for task, _ in parts]
    assert sum(value for _, value in parts) == pytest.approx(records["value"].sum())
    assert {"passes", "task-of"} <= timing.by_name(spent).keys()


def test_stages_share_the_seats_and_a_short_one_does_not_wait_for_the_main(client, monkeypatch):
    send, sent, begun = dispatch.Dispatch.send, [], threading.Event()

    def counted(self, worker):
        send(self, worker)
        sent.append((self.main, sum(len(stage.seated) for stage in self._seats.feeders)))
        begun.set()

    monkeypatch.setattr(dispatch.Dispatch, "send", counted)
    monkeypatch.setattr(dispatch, "GROWTH", 1)
    with spreading(replications=60) as engine:
        main = engine.aside(engine.replicate, "bootstrap", resample, np.arange(9))
        short = engine.aside(engine.replicate, "starts", resample, np.arange(9), 4)
        assert (short.result().completed, main.result().completed) == (4, 60)
    assert max(seated for _, seated in sent) == 2
    assert sent[0][0] and all(is_main for is_main, _ in sent[-30:])


def held_by(_):
    return os.getpid()


@pytest.mark.system
@pytest.mark.parametrize("workers", [1, 2])
def test_a_step_is_made_again_when_the_worker_that_holds_it_is_killed(workers):
    with spreading(ClusterSettings(workers=workers)) as engine:
        first = engine.step(held_by, None)
        os.kill(killed := first.result(), 9)
        assert engine.step(int, first).result() != killed


def fatal_the_second_time(mark):
    if mark.exists():
        os._exit(9)
    return mark


def kill_once(mark, index, rng):
    if not mark.exists():
        mark.touch()
        os._exit(9)
    return {"index": index}


@pytest.mark.system
def test_deaths_in_a_step_are_not_laid_to_the_replications_that_wait_for_it(tmp_path):
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        spreading(ClusterSettings(workers=1)) as engine,
        pytest.raises(TradeflowError, match="Workers die in the step fatal-the-second-time"),
    ):
        engine.replicate("stage", kill_once, engine.step(fatal_the_second_time, tmp_path / "mark"), 5)


@pytest.fixture
def interrupted(tmp_path):
    """Makes a fit in a run that stops before its end, and says how many fits have been made in all."""
    made = []

    def fit(start):
        made.append(True)
        return Estimate(np.float64(len(made))), np.arange(3.0)

    def run(overwrite=False, stop=True, start=0.5, **identity):
        job = Job.build({"out": tmp_path / "run"})
        with (
            RunFolder.open(job.out, Cluster(ClusterSettings())) as folder,
            folder.engine(job, identity, replications=0, overwrite=overwrite) as engine,
        ):
            found.append(engine.saved("fit", Maker(fit), start)[0].value)
            if stop:
                raise KeyboardInterrupt

    def attempt(**keywords):
        with suppress(KeyboardInterrupt):
            run(**keywords)
        return found[-1]

    found = []
    return attempt


class Maker:
    """A function whose key does not follow what it has counted."""

    def __init__(self, make):
        self.make = make

    def __call__(self, start):
        return self.make(start)

    def __reduce__(self):
        return "Maker"


def test_a_fit_outlasts_its_driver_but_not_its_options_or_its_run(interrupted, tmp_path):
    assert [interrupted(sigma=6), interrupted(sigma=6), interrupted(sigma=4)] == [1, 1, 2]
    assert [interrupted(sigma=4, overwrite=True), interrupted(sigma=4, stop=False)] == [3, 3]
    assert not (tmp_path / "run" / FITS).exists()


def test_a_fit_is_made_again_from_another_start_but_not_for_rounding(interrupted):
    assert [interrupted(start=start) for start in (0.5, 0.5 + 1e-15, 0.6)] == [1, 1, 2]


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_finished_run_that_is_put_back_has_no_fits(interrupted, tmp_path, overwrite):
    interrupted(stop=False)
    (tmp_path / "run" / "result.json").write_text("{}")
    interrupted(overwrite=overwrite)
    assert (tmp_path / "run" / "result.json").exists() and not (tmp_path / "run" / FITS).exists()


def test_a_damaged_fit_is_made_again_and_a_foreign_pickle_is_never_run(interrupted, tmp_path):
    interrupted()
    (path,) = (tmp_path / "run" / FITS).iterdir()
    path.write_bytes(path.read_bytes()[:-5])
    assert interrupted() == 2
    foreign = pickle.dumps(os.getpid)
    path.write_bytes(digest_of(foreign).encode() + b"\n" + foreign)
    assert interrupted() == 3
