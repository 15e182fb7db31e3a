"""A model's table of data moments, on its own."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from tradeflow.cluster.connection import Cluster
from tradeflow.errors import InputError
from tradeflow.job.job import Job
from tradeflow.job.plan import Workplace, data_folder, open_panel
from tradeflow.models import model_with_moments


def compute_moments(kind: str, job: Job, objects: Sequence[Any] = ()) -> tuple[pd.DataFrame, list[str]]:
    """The moments called `kind` of the job's records, and any warnings."""
    model = model_with_moments(kind)
    if model.moment_options is None:
        raise InputError(f"The model {model.name} declares no options for `moments`.")
    options = model.moment_options.parse(job.options, job.folder)
    with data_folder(job) as folder, Cluster(job.cluster) as cluster:
        if not (job.input or objects or model.needs_records(options)):
            return model.moments(None, options)
        panel, _ = open_panel(job, Workplace(cluster, folder, objects))
        table, warnings = model.moments(panel, options)
        return table, [*warnings, *panel.summary.warnings]
