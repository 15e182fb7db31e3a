import threading
import time

import pytest

from tradeflow.cluster import strands, timing
from tradeflow.cluster.strands import Strand, together, wait_until, waiting


def test_strands_wait_side_by_side_but_work_one_at_a_time():
    all_waiting, working, crowds = threading.Barrier(4), [], []

    def work(number):
        for _ in range(2):
            working.append(number)
            time.sleep(0.01)
            crowds.append(len(working))
            working.remove(number)
            with waiting():
                all_waiting.wait(30)
        return number

    with together():
        assert [strand.result() for strand in [Strand(work, number) for number in range(4)]] == [0, 1, 2, 3]
    assert crowds == [1] * 8


def test_an_error_ends_the_other_strands_before_it_leaves_the_block(monkeypatch):
    monkeypatch.setattr(strands, "WAKE_SECONDS", 0.01)
    ended = []

    def for_ever():
        try:
            wait_until(threading.Event().wait)
        finally:
            ended.append(True)

    with pytest.raises(ZeroDivisionError), together():
        Strand(for_ever)
        Strand(divmod, 1, 0).result()
    assert ended == [True]


def test_an_interruption_does_not_wait_for_a_strand_that_is_deep_in_its_work(monkeypatch):
    monkeypatch.setattr(strands, "WAKE_SECONDS", 0.01)
    monkeypatch.setattr(strands, "STOPPING_SECONDS", 0.01)
    begun, released = threading.Event(), threading.Event()

    def interrupt():
        if begun.is_set():
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), together(interrupt):
        Strand(lambda: (begun.set(), released.wait(60), begun.clear())).result()
    assert begun.is_set()
    released.set()


def test_a_studys_run_tidies_up_before_the_interrupted_driver_leaves(monkeypatch):
    monkeypatch.setattr(strands, "WAKE_SECONDS", 0.01)
    monkeypatch.setattr(strands, "STOPPING_SECONDS", 2)
    begun, released, tidied = threading.Event(), threading.Event(), []

    def interrupt():
        if begun.is_set():
            raise KeyboardInterrupt

    def run():
        try:
            with together():
                Strand(lambda: (begun.set(), released.wait(60))).result()
        finally:
            tidied.append(True)

    with pytest.raises(KeyboardInterrupt), together(interrupt):
        Strand(run).result()
    assert tidied
    released.set()


def test_outside_a_group_a_strand_is_a_plain_call():
    assert Strand(threading.get_ident).result() == threading.get_ident()
    with pytest.raises(ZeroDivisionError):
        Strand(divmod, 1, 0)


def test_the_path_is_the_longest_chain_and_not_the_sum(monkeypatch):
    clock = threading.local()
    monkeypatch.setattr(timing.time, "thread_time", lambda: getattr(clock, "now", 0.0))

    def work(seconds, *after):
        for strand in after:
            strand.result()
        clock.now = getattr(clock, "now", 0.0) + seconds

    with together(), timing.spending() as spent:
        began = timing.path()
        work(1)
        first = Strand(work, 2)
        work(4, Strand(work, 5), Strand(work, 3.5, first), Strand(work, 3, first))
        timing.join_tasks("pass", timing.path(), [1, 7, 2])
        assert timing.path() - began == pytest.approx(1 + 2 + 3.5 + 4 + 7)
    assert timing.by_name(spent) == {"pass": 10}
