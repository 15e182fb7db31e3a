"""The job of `tradeflow demo`: every model, on records that it simulates itself."""

from typing import Any

from tradeflow.job.job import Job
from tradeflow.models import BUILT_IN, find_model


def demo_job(keys: dict[str, Any]) -> Job:
    """The study, with the job keys that the user gave."""
    runs = [{"model": name, "simulation": {}, **find_model(name).demo} for name in BUILT_IN]
    return Job.build({"runs": runs, "out": "runs/demo"}).overridden(keys)
