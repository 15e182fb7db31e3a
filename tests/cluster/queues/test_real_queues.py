"""What must work on every queue, on each real one that can be had."""

import pandas as pd
import pytest

from tests.cluster.driving import TRADEFLOW, done_in, draws_in, sleepy_job, unbroken, until
from tradeflow.job.folder.status import read_status

pytestmark = pytest.mark.system


def test_a_driver_queues_itself_again_before_its_time_limit(site, tmp_path):
    """A job works for 60 seconds, and the replications sleep for 62."""
    run, cluster = tmp_path / "run", site.cluster(driver_walltime="00:01:20")
    first = site.tradeflow("submit", sleepy_job(tmp_path, 620, cluster, pause=0.1))["job"]
    site.until(run, lambda: done_in(run))
    site.finish(run)

    pd.testing.assert_frame_equal(draws_in(run), unbroken(620), check_exact=True)
    assert "Near the time limit" in (run / f"queue/driver-{first}.log").read_text(encoding="utf-8")
    assert "replications are saved already" in (run / "run.log").read_text(encoding="utf-8")
    status = site.tradeflow("status", run)
    assert status["state"] == "finished" and status["jobs"] == {"driver": [], "worker": []}


def test_stuck_jobs_are_explained_and_replaced_and_cancel_spares_other_jobs(site, tmp_path):
    run, (state, code, reason) = tmp_path / "run", site.stuck
    job = sleepy_job(tmp_path, 100_000, site.cluster(workers=2, cores=2, directives=[site.obstacle]))
    job.write_text(job.read_text(encoding="utf-8") + '[[runs]]\nname = "first"\n', encoding="utf-8")
    other, driver = site.submit_other(), site.tradeflow("submit", job)["job"]

    def stuck(role):
        jobs = site.tradeflow("status", run)["job_states"][role]
        return {number: job for number, job in jobs.items() if job["state"] == state and job["reason"]}

    found = site.until(run, lambda: stuck("driver"))[driver]
    assert found["code"] == code and reason in found["reason"]
    printed = site.ask(*TRADEFLOW, "status", run)
    assert f"State: queued, and {state}" in printed and f"{driver} {state} ({code}): " in printed
    site.mend(driver)
    site.run(*printed.partition("you run: ")[2].splitlines()[0].split())  # qmod exits with 1 when it works.

    site.until(run, (run / "queue/worker.jobs").exists)
    worker = min(site.until(run, lambda: stuck("worker")), key=int)
    for script in run.glob("queue/worker.s*"):  # The cause passes, for the jobs that are still to come.
        lines = script.read_text(encoding="utf-8").splitlines(keepends=True)
        mended = tmp_path / script.name
        mended.write_text("".join(line for line in lines if site.obstacle not in line), encoding="utf-8")
        mended.chmod(0o750)
        mended.replace(script)
    site.until(run, lambda: done_in(run) and read_status(run)["workers"] == 2)
    log = (run / "run.log").read_text(encoding="utf-8")
    assert f"Replacing worker job {worker}, which is {state} ({code}): " in log and reason in log
    status = site.tradeflow("status", run)
    assert status["state"] == "running" and status["job_states"]["driver"][driver]["state"] == "running"
    assert status["scheduler"].startswith("tls://10.77.0.")

    cancelled = site.tradeflow("cancel", run)
    assert cancelled["state"] == "cancelled" and driver in cancelled["jobs"]
    until(lambda: site.queued() == [other], lambda: site.logs(run))
    assert site.tradeflow("status", run)["state"] == "cancelled" and not (run / "queue/tls.pem").exists()
    saved = draws_in(run / "first")
    expected = unbroken(saved["replication"].max() + 1).loc[saved["replication"]].reset_index(drop=True)
    pd.testing.assert_frame_equal(saved, expected, check_exact=True)
