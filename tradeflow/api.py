"""The functions of `import tradeflow`. Each builds the same Job as its command, and runs it.

Records may be paths, globs or URLs, a pandas or Dask dataframe, an Arrow table, or a Panel. With `out` a
run is saved to that folder, and resumes from it. Work goes to the user's own Dask Client if one is open.
Further keywords are options, as `--set` gives them.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tradeflow.job.job import Job, read_job
from tradeflow.job.option_tables import Tables, route, settable
from tradeflow.records.options import RecordOptions

if TYPE_CHECKING:
    import pandas as pd

    from tradeflow.models.interface import Simulation
    from tradeflow.panel.panel import Panel
    from tradeflow.results.result import Result
    from tradeflow.results.study import Study

Location = str | os.PathLike[str]


def _keys(workers: int | None = None, scheduler: str | None = None, **keys: Any) -> dict[str, Any]:
    """The job keys that were given."""
    cluster = {"workers": workers, "scheduler": scheduler}
    keys["cluster"] = {name: value for name, value in cluster.items() if value is not None} or None
    return {name: value for name, value in keys.items() if value is not None}


def _job(data: Any, options: Mapping[str, Any], tables: Tables, **keys: Any) -> tuple[Job, list[Any]]:
    """The job, and the inputs in memory that it cannot hold."""
    sources = [] if data is None else _listed(data)
    paths = [os.fspath(source) for source in sources if isinstance(source, str | os.PathLike)]
    objects = [source for source in sources if not isinstance(source, str | os.PathLike)]
    return Job.build(_keys(input=paths, **keys) | route(options, tables)), objects


def _run(
    task: str, data: Any, options: Mapping[str, Any], overwrite: bool, function: Any = None, **keys: Any
) -> Result:
    job, objects = _job(data, options, settable(task, keys.get("model")), task=task, **keys)
    from tradeflow.job.runner import run_job

    return run_job(job, objects=objects, function=function, overwrite=overwrite)


def ingest(
    data: Any,
    out: Location,
    *,
    columns: Mapping[str, str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Panel:
    """Read customs records into a panel in the folder `out`. `columns` maps fields to columns."""
    from tradeflow.cluster.connection import Cluster
    from tradeflow.records.ingest import ingest

    tables = {"records": RecordOptions}
    job, objects = _job(data, options, tables, columns=columns, workers=workers, scheduler=scheduler)
    with Cluster(job.cluster) as cluster:
        return ingest(
            [*job.input, *objects], Path(out), job.columns, RecordOptions.parse(job.records), cluster
        )


def describe(
    data: Any,
    *,
    out: Location | None = None,
    columns: Mapping[str, str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """What the records hold, their indicators by year, and which models can run on them."""
    keys = {"out": out, "columns": columns, "workers": workers, "scheduler": scheduler}
    return _run("describe", data, options, overwrite, **keys)


def data_moments(
    kind: str,
    data: Any = None,
    *,
    columns: Mapping[str, str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """The table of `percentiles`, `strings` or `deviations`. Warnings go through Python's `warnings`."""
    import warnings

    from tradeflow.job.tasks.moments import compute_moments

    tables = settable("moments", kind)
    job, objects = _job(data, options, tables, columns=columns, workers=workers, scheduler=scheduler)
    table, lines = compute_moments(kind, job, objects)
    for line in lines:
        warnings.warn(line, stacklevel=2)
    return table


def estimate(
    model: str,
    data: Any = None,
    *,
    out: Location | None = None,
    replications: int | None = None,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """Estimate a model. Read the result's `verdict` and `warnings` before its `estimates`."""
    keys = {"out": out, "columns": columns, "workers": workers, "scheduler": scheduler}
    return _run(
        "estimate", data, options, overwrite, model=model, replications=replications, seed=seed, **keys
    )


def counterfactual(
    model: str,
    run: Result | Location | None = None,
    *,
    out: Location | None = None,
    replications: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """A model's counterfactual, from its options alone or from the estimate `run`."""
    keys = {"out": out, "replications": replications, "workers": workers, "scheduler": scheduler}
    return _run("counterfactual", run, options, overwrite, model=model, seed=seed, **keys)


def simulate(model: str, *, out: Location | None = None, seed: int = 0, **options: Any) -> Simulation:
    """Draw `records` from a model, with their `truth`. `out` is a .csv or .parquet file to write them to."""
    from tradeflow.job.tasks.simulate import simulate_job

    job, _ = _job(None, options, settable("simulate", model), model=model, out=out, seed=seed)
    return simulate_job(job)


def montecarlo(
    model: str,
    *,
    out: Location | None = None,
    samples: int = 200,
    replications: int | None = None,
    seed: int = 0,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """Bias and coverage over simulated samples, in `tables["coverage"]`. `replications=1` is warp speed."""
    keys = {"out": out, "replications": replications, "workers": workers, "scheduler": scheduler}
    return _run("montecarlo", None, options, overwrite, model=model, samples=samples, seed=seed, **keys)


def bootstrap(
    statistic: Callable[..., Any],
    data: Any,
    by: str | None = "firm",
    *,
    out: Location | None = None,
    replications: int | None = None,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """Bootstrap `statistic(data, weights)`, which returns a number, an array or a mapping to numbers.

    `weights` says how often each row is drawn. The groups of the column `by` are drawn whole; None draws
    rows. A dataframe or an array is used as it is; a panel or record files give their flows. A numba function
    gets a dataframe as a record array. Options: `strata`, `interval`, `level`, `precision`.
    """
    keys = {"out": out, "replications": replications, "workers": workers, "scheduler": scheduler}
    options["by"] = by or ""
    return _run("bootstrap", data, options, overwrite, statistic, seed=seed, columns=columns, **keys)


def subsample(
    statistic: Callable[..., Any],
    data: Any,
    by: str | None = "firm",
    *,
    out: Location | None = None,
    replications: int | None = None,
    seed: int = 0,
    columns: Mapping[str, str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> Result:
    """As `bootstrap`, but with `size` units drawn without replacement, so that each weight is 0 or 1."""
    keys = {"out": out, "replications": replications, "workers": workers, "scheduler": scheduler}
    options["by"] = by or ""
    return _run("subsample", data, options, overwrite, statistic, seed=seed, columns=columns, **keys)


def run(
    job: Location,
    *,
    out: Location | None = None,
    replications: int | None = None,
    seed: int | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Result | Study:
    """Run a job file. The keywords override its keys."""
    from tradeflow.job.study import run_any

    keys = _keys(workers, scheduler, out=out, replications=replications, seed=seed)
    return run_any(read_job(Path(job)).overridden(keys), overwrite=overwrite)


def load(folder: Location) -> Result | Study | Panel:
    """Open a run, a study or a panel."""
    from tradeflow.panel.panel import Panel
    from tradeflow.records.ingest import is_panel
    from tradeflow.results.study import load_any

    return Panel(Path(folder)) if is_panel(folder) else load_any(Path(folder))


def compare(runs: Sequence[Result | Study | Location] | Study, out: Location | None = None) -> pd.DataFrame:
    """Runs side by side in a journal's table, which the folder `out` gets as HTML, CSV, LaTeX and Excel."""
    from tradeflow.results.journal import journal_table
    from tradeflow.results.publishing import named_runs, write_comparison

    named = named_runs(_listed(runs))
    return (journal_table(named) if out is None else write_comparison(named, Path(out))).frame


def difference(a: Result | Location, b: Result | Location) -> pd.DataFrame:
    """`a` less `b` for each common estimate, with its interval and p-value, and whether draws were paired."""
    import warnings

    from tradeflow.postestimation.between_runs import difference as between
    from tradeflow.results.folder import load as load_run

    table, lines = between(*(load_run(run) if isinstance(run, str | os.PathLike) else run for run in (a, b)))
    for line in lines:
        warnings.warn(line, stacklevel=2)
    return table


def release(
    runs: Result | Study | Location | Sequence[Result | Study | Location], out: Location, **options: Any
) -> pd.DataFrame:
    """Write what may leave a data enclave to the folder `out`, and return the list of what was withheld."""
    from tradeflow.results.publishing import named_runs, write_release
    from tradeflow.results.release.options import DisclosureOptions

    return write_release(named_runs(_listed(runs)), Path(out), DisclosureOptions.parse(options)).withheld


def _listed(given: Any) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) else [given]
