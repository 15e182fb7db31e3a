"""Simulated records as files, ready for `estimate`."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from tradeflow.errors import InputError
from tradeflow.formats.writing import check_writable, write_frame
from tradeflow.inference.replication.seeds import stream
from tradeflow.job.job import Job
from tradeflow.job.own_code import importable_beside
from tradeflow.job.plan import model_of
from tradeflow.models.interface import Model, Simulation
from tradeflow.settings import Settings


class Written(NamedTuple):
    """The job keys that estimate from a written simulation."""

    options: dict[str, Any]
    records: dict[str, Any]


def simulation_options(
    model: Model, values: Mapping[str, Any] | None, job_folder: Path | None = None
) -> Settings:
    """The checked options of the model's simulator."""
    if model.simulation_options is None:
        raise InputError(f"The model {model.name} has no simulator.")
    return model.simulation_options.parse(values or {}, job_folder)


def simulate(model: Model, options: Settings, seed: int) -> Simulation:
    """The records that `seed` gives."""
    return model.simulate(options, stream(seed, "simulation"))


def write_side_tables(simulation: Simulation, beside: Path) -> dict[str, Any]:
    """Write the further inputs next to the file `beside`, and return the options that estimate from them."""
    options = dict(simulation.options)
    for name, table in simulation.side_tables.items():
        options[name] = _write_beside(table, beside, name)
    return options


def write_simulation(simulation: Simulation, path: Path) -> Written:
    """Write the records to `path`, and any further inputs next to it."""
    write_frame(simulation.records, path)
    attributes = simulation.attributes
    records = {} if attributes is None else {"attributes": _write_beside(attributes, path, "attributes")}
    return Written(write_side_tables(simulation, path), records)


def simulate_job(job: Job) -> Simulation:
    """The job's simulation, written to `job.out` if it has one. Its options then name the files written."""
    if job.out:
        check_writable(Path(job.out))
    with importable_beside(job):
        model = model_of(job)
        simulation = simulate(model, simulation_options(model, job.simulation), job.seed)
    if not job.out:
        return simulation
    written = write_simulation(simulation, Path(job.out))
    return replace(simulation, options=written.options | written.records)


def _write_beside(table: Any, beside: Path, name: str) -> str:
    path = beside.absolute().with_stem(f"{beside.stem}-{name}")
    write_frame(table, path)
    return str(path)
