"""Which of a job's tables each task reads, and the classes that declare their keys."""

from collections.abc import Mapping
from typing import Any

from tradeflow.errors import InputError
from tradeflow.inference.statistic_options import BootstrapOptions, SubsampleOptions
from tradeflow.job.job import Job
from tradeflow.job.own_code import importable_beside
from tradeflow.models import find_model, model_with_moments
from tradeflow.records.options import RecordOptions
from tradeflow.settings import Settings, option_names, unknown_option

Tables = Mapping[str, type[Settings]]


def settable(task: str, name: str | None) -> Tables:
    """The tables that an option given by its bare name may belong to, in order of precedence."""
    if task == "describe":
        from tradeflow.job.tasks.describe.options import DescribeOptions

        return {"options": DescribeOptions, "records": RecordOptions}
    if task in ("bootstrap", "subsample"):
        resampling = BootstrapOptions if task == "bootstrap" else SubsampleOptions
        return {"options": resampling, "records": RecordOptions}
    with importable_beside(Job.parse({"model": name})):
        model = model_with_moments(str(name)) if task == "moments" else find_model(str(name))
    by_task: dict[str, dict[str, type[Settings] | None]] = {
        "estimate": {"options": model.options, "records": RecordOptions},
        "moments": {"options": model.moment_options, "records": RecordOptions},
        "counterfactual": {"options": model.counterfactual_options},
        "simulate": {"simulation": model.simulation_options},
        "montecarlo": {"options": model.options, "simulation": model.simulation_options},
    }
    tables = by_task[task]
    if None in tables.values():
        raise InputError(f"The model {model.name} offers no `{task}`. Try: tradeflow estimate {model.name}")
    return {table: settings for table, settings in tables.items() if settings}


def route(values: Mapping[str, Any], tables: Tables) -> dict[str, dict[str, Any]]:
    """Put each option in the first table that declares it. `TABLE.KEY` chooses a table; `KEY.PART` nests."""
    routed: dict[str, dict[str, Any]] = {}
    for key, value in values.items():
        first, _, rest = key.partition(".")
        homes = [name for name, settings in tables.items() if first in option_names(settings)]
        if rest and not homes and first in (*tables, "cluster"):
            homes, (first, _, rest) = [first], rest.partition(".")
        if not homes:
            raise unknown_option(
                key, {name for settings in tables.values() for name in option_names(settings)}
            )
        # What the estimator assumes, such as sigma, is also true of the simulated records.
        for home in homes if "simulation" in homes else homes[:1]:
            table = routed.setdefault(home, {})
            if rest:
                table.setdefault(first, {})[rest] = value
            else:
                table[first] = value
    return routed
