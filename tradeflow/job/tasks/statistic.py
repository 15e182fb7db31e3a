"""The plan of `bootstrap` and `subsample`: a user's own function on a panel or on any table."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from tradeflow.errors import InputError, unknown
from tradeflow.formats.writing import write_frame
from tradeflow.inference.statistic import Problem, infer
from tradeflow.inference.statistic_options import BootstrapOptions, SubsampleOptions
from tradeflow.inference.units import Units
from tradeflow.job.job import Job
from tradeflow.job.plan import Plan, Workplace, open_panel
from tradeflow.job.tasks.fingerprints import data_fingerprint, function_fingerprint
from tradeflow.models import imported
from tradeflow.moments.support import support_of
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Support

REPLICATIONS = 1000
_KINDS = {"bca": "bias-corrected and accelerated (BCa)"}


def _statistic(job: Job, place: Workplace) -> Callable[..., Any]:
    if place.function is None and job.statistic is None:
        raise InputError(f'The job names no statistic to {job.task}. Add: statistic = "module:function"')
    function = place.function if place.function is not None else imported(str(job.statistic))
    try:
        inspect.signature(getattr(function, "py_func", function)).bind("data", "weights")
    except (TypeError, ValueError):
        raise InputError(
            "The statistic must be a function of two arguments: the data, and an integer weight for each row."
        ) from None
    return function


def _in_memory(data: Any) -> Any:
    """A dataframe or an array as the statistic will get it; None for anything else."""
    if isinstance(data, pa.Table):
        return data.to_pandas()
    if isinstance(data, pd.Series):
        return data.to_frame()
    if isinstance(data, pd.DataFrame | np.ndarray):
        return data
    return _in_memory(data.compute()) if hasattr(data, "compute") else None


def _column(data: Any, name: str | None, option: str) -> Any:
    if not name:
        return None
    columns = list(data) if isinstance(data, pd.DataFrame) else list(data.dtype.names or ())
    if name not in columns:
        error = unknown(f"column for `{option}`:", name, map(str, columns))
        raise InputError(f"{error}\nOr resample single rows, with {option}=None.")
    return data[name]


def _as_record_array(frame: pd.DataFrame) -> Any:
    """What numba can read: `data["value"]` or `data.value`, with text as the ranks of its sorted labels."""

    def numeric(column: pd.Series) -> Any:
        if not pd.api.types.is_numeric_dtype(column):
            return pd.factorize(column.to_numpy(), sort=True)[0]
        return column.to_numpy(float, na_value=np.nan) if column.hasnans else np.array(column.tolist())

    columns = {str(name): numeric(frame[name]) for name in frame}
    kinds = [(name, column.dtype) for name, column in columns.items()]
    return np.asarray(np.rec.fromarrays(list(columns.values()), dtype=kinds))


def _support(data: Any, units: Units) -> Support:
    """By firm, and by value where the data has it. Rows or other units may all be one firm's."""
    if isinstance(data, pd.DataFrame):
        frame = data
    else:
        frame = pd.DataFrame(
            {name: data[name] for name in data.dtype.names or () if name in ("firm", "value")}
        )
    if "firm" not in frame:
        return Support(len(units.stratum), math.nan)
    firm = pd.factorize(frame["firm"], use_na_sentinel=False)[0]
    if "value" in frame and pd.api.types.is_numeric_dtype(frame["value"]):
        return support_of(firm, frame["value"].fillna(0).abs().to_numpy(float))
    return support_of(firm, np.ones(len(firm)))


def _open_data(job: Job, place: Workplace, options: Any) -> tuple[Any, Panel | None, Job]:
    """The rows to resample, their panel if they have one, and the job as the run folder should keep it."""
    job = job.changed(options=options.given())
    given = [data for data in map(_in_memory, place.objects) if data is not None]
    if options.table and (job.input or place.objects):
        raise InputError("The job has both an input and a table to resample. Keep one of them.")
    if options.table:
        try:
            return pd.read_parquet(options.table), None, job
        except pa.ArrowInvalid:
            raise InputError(f"{options.table} is not Parquet. Give customs records as `input`.") from None
    if not given:
        panel, job = open_panel(job, place)
        keys = ["firm", "year", "destination", "product"]
        flows = panel.to_dask().compute()
        flows["destination"] = flows[panel.words.partner]  # So that one statistic serves for imports too.
        return flows.sort_values([key for key in keys if key in flows], ignore_index=True), panel, job
    if len(place.objects) + len(job.input) > 1:
        raise InputError("A statistic takes one dataframe or array. Join yours first.")
    if job.out and isinstance(given[0], pd.DataFrame):
        # Kept beside the run folder, so that its job file can repeat the run.
        path = place.data_folder / f"table-{data_fingerprint(given[0])}.parquet"
        with suppress(pa.ArrowException, ValueError):
            write_frame(given[0], path)
            job = job.changed(options=job.options | {"table": str(path)})
    return given[0], None, job


def _method(task: str, options: Any) -> str:
    unit = f"The rows of each {options.by} are" if options.by else "Rows are"
    how = "together, " if options.by else ""
    how += "with replacement" if task == "bootstrap" else "without replacement, in subsamples"
    within = f", within each {options.strata}" if options.strata else ""
    kind = _KINDS.get(options.interval, options.interval)
    scale = " Draws are rescaled with the finite-population correction." if task == "subsample" else ""
    return f"{unit} drawn {how}{within}, as integer weights.{scale} Intervals are of the {kind} kind."


def plan_statistic(job: Job, place: Workplace) -> Plan:
    """Resample the job's data for its statistic."""
    options = (BootstrapOptions if job.task == "bootstrap" else SubsampleOptions).parse(
        job.options, job.folder
    )
    statistic = _statistic(job, place)
    data, panel, job = _open_data(job, place, options)
    if np.ndim(data) == 0 or not len(data):
        raise InputError("The data has no rows.")
    labels = _column(data, options.by, "by"), _column(data, options.strata, "strata")
    units = Units.from_labels(len(data), *labels)
    if len(units.stratum) < 2:
        raise InputError(f"The data has one {options.by or 'row'}, so there is nothing to resample.")
    support, fingerprint = _support(data, units), data_fingerprint(data)
    if hasattr(statistic, "py_func") and isinstance(data, pd.DataFrame):
        data = _as_record_array(data)
    name = getattr(statistic, "__name__", "statistic").strip("<>").replace("lambda", "statistic")
    return Plan(
        job=_naming(job, statistic),
        name=job.task,
        title=f"{'Bootstrap' if job.task == 'bootstrap' else 'Subsampling'} of {name}",
        method=_method(job.task, options),
        options=options.model_copy(update={"table": None}),  # The fingerprint stands for it.
        replications=REPLICATIONS if job.replications is None else job.replications,
        work=lambda engine: infer(Problem(statistic, data, units), options, support, engine),
        panel=panel,
        fingerprint=fingerprint,
        identity={"the statistic's code": function_fingerprint(statistic)},
    )


def _naming(job: Job, statistic: Any) -> Job:
    """`job` with the name of a function that was given as an object, if it can be imported."""
    function = getattr(statistic, "py_func", statistic)
    module, name = getattr(function, "__module__", None), getattr(function, "__qualname__", "<")
    if job.statistic or module in (None, "__main__") or "<" in name:
        return job
    return job.changed(statistic=f"{module}:{name}")
