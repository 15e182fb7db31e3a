"""The plan of `estimate`."""

import tempfile
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

from tradeflow.cluster.connection import Cluster
from tradeflow.errors import InputError
from tradeflow.inference.checks import with_common_checks
from tradeflow.inference.replication.engine import Engine
from tradeflow.job.job import Job
from tradeflow.job.plan import Plan, Workplace, model_of, open_panel
from tradeflow.job.tasks.simulate import simulate, simulation_options, write_simulation
from tradeflow.models.built_in import BuiltIn
from tradeflow.models.interface import Model
from tradeflow.models.options import BuiltInOptions
from tradeflow.panel.panel import Panel
from tradeflow.records.ingest import as_panel
from tradeflow.records.options import RecordOptions
from tradeflow.results.findings import Findings
from tradeflow.settings import Settings

WORTH_SPREADING = 200_000
"""With fewer flows, the driver is through a model's first steps before workers have started."""


def plan_estimate(job: Job, place: Workplace) -> Plan:
    """Estimate a model from the job's records, or from simulated ones."""
    if job.simulation is not None:
        return _plan_simulated(job, place)
    model = model_of(job)
    options = model.options.parse(job.options, job.folder)
    panel = None
    if model.needs_records(options) or job.input or place.objects:
        panel, job = open_panel(job, place)

    def work(engine: Engine) -> Findings:
        findings = _estimate(model, panel, options, engine, place)
        return with_common_checks(findings, engine.main) if panel else findings

    def worded(text: str) -> str:
        return model.worded(text, panel) if panel and isinstance(model, BuiltIn) else text

    return Plan(
        job=job.changed(options=options.given()),
        name=model.name,
        title=worded(model.title),
        citation=model.citation,
        method=worded(model.method(options)),
        options=options,
        replications=model.replications if job.replications is None else job.replications,
        work=work,
        panel=panel,
        fingerprint=panel.fingerprint if panel else None,
    )


def _estimate(model: Model, panel: Panel | None, options: Any, engine: Engine, place: Workplace) -> Findings:
    """A model reads only panels, so any further records that its options name are ingested for it."""
    named = options.named_records() if isinstance(options, BuiltInOptions) else {}
    with tempfile.TemporaryDirectory(prefix="tradeflow-") if named else nullcontext("") as folder:
        panels: dict[str, Any] = {
            name: as_panel([str(path)], Path(folder) / name, {}, RecordOptions(), place.cluster)
            for name, path in named.items()
        }
        if isinstance(model, BuiltIn) and panel is not None:
            engine.spreads = _can_spread([panel, *panels.values()], options, place.cluster)
        return model.estimate(panel, options, engine, **panels)


def _can_spread(panels: Sequence[Panel], options: Settings, cluster: Cluster) -> bool:
    """Whether there are workers, and they can read all that the model's steps do."""
    if any(panel.path is None for panel in panels):
        return False
    if panels[0].summary.flows > WORTH_SPREADING and not cluster.settings.queue:
        cluster.start()
    files = [path for paths in options.files().values() for path in paths]
    return cluster.sees([*(panel.path for panel in panels if panel.path), *files])


def _plan_simulated(job: Job, place: Workplace) -> Plan:
    """Simulated records take the whole path: written as a CSV, ingested, and estimated."""
    if job.input or place.objects:
        raise InputError("The job has both an input and a [simulation] table. Keep one of them.")
    model = model_of(job)
    design = simulation_options(model, job.simulation, job.folder)
    simulation = simulate(model, design, job.seed)
    path = place.data_folder / "simulated" / "records.csv"
    written = write_simulation(simulation, path)
    from_file = job.changed(
        simulation=None,
        input=(str(path),),
        options=written.options | job.options,
        records=written.records | job.records,
    )
    plan = plan_estimate(from_file, place)
    given = {name: value for name, value in plan.job.options.items() if name in job.options}
    return replace(plan, job=job.changed(simulation=design.given(), options=given), truth=simulation.truth)
