"""The plan of `montecarlo`: simulate, estimate and build intervals, many times over."""

import math
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from tradeflow.errors import InputError
from tradeflow.inference.checks import with_common_checks
from tradeflow.inference.coverage import coverage_findings, outcome
from tradeflow.inference.replication.engine import Engine
from tradeflow.job.job import Job
from tradeflow.job.plan import Plan, Workplace, model_of
from tradeflow.job.tasks.simulate import simulate, simulation_options, write_side_tables
from tradeflow.models.interface import Model, Simulation
from tradeflow.models.options import BuiltInOptions
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import Findings
from tradeflow.results.verdict import MEANINGS, verdict_of
from tradeflow.settings import Settings


class Experiment(NamedTuple):
    """What every sample shares."""

    model: Model
    design: Settings
    options: Mapping[str, Any]
    replications: int


def estimate_sample(
    model: Model, simulation: Simulation, options: Mapping[str, Any], engine: Engine
) -> Findings:
    """Estimates and checks on simulated records, by the very code that estimates from real ones."""
    panel = Panel.in_memory(simulation.records, simulation.attributes)
    with tempfile.TemporaryDirectory(prefix="tradeflow-") as folder:
        implied = write_side_tables(simulation, Path(folder) / "sample.csv")
        findings = model.estimate(panel, model.options.parse(implied | dict(options)), engine, exhibits=False)
    return with_common_checks(findings, engine.main)


def run_sample(experiment: Experiment, index: int, rng: np.random.Generator) -> dict[str, float]:
    """One sample's estimates beside their truths, and its verdict if the checks were asked for."""
    simulation = experiment.model.simulate(experiment.design, rng)
    engine = Engine(seed=int(rng.integers(2**63)), replications=experiment.replications)
    findings = estimate_sample(experiment.model, simulation, experiment.options, engine)
    failed = sum(len(draws.failures) for draws in engine.stages.values())
    row = {"converged": float(findings.converged), "failed_replications": float(failed)}
    if experiment.options.get("checks"):
        row |= {verdict: float(verdict == verdict_of(findings.checks)) for verdict in MEANINGS}
    for name, truth in simulation.truth.items():
        draws = findings.draws
        first = draws[name].iloc[0] if draws is not None and name in draws and len(draws) else math.nan
        row |= outcome(name, findings.estimates.get(name), truth, first)
    return row


def plan_montecarlo(job: Job, place: Workplace) -> Plan:
    """The samples are the run's main stage, so a larger `samples` extends it."""
    if job.input:
        raise InputError("A Monte Carlo simulates its own records. Remove the job's input.")
    model = model_of(job)
    design = simulation_options(model, job.simulation, job.folder)
    with tempfile.TemporaryDirectory(prefix="tradeflow-") as folder:
        example = simulate(model, design, job.seed)
        implied = write_side_tables(example, Path(folder) / "sample.csv")
        options = model.options.parse(implied | job.options, job.folder)
    if options.precision is not None:
        raise InputError("A Monte Carlo runs all its samples. Remove `precision`, and set --samples.")
    given = {name: value for name, value in options.given().items() if name in job.options}
    temporary = {
        name: model.options.model_fields[name].default for name in example.side_tables if name not in given
    }
    unchecked = {"checks": False} if isinstance(options, BuiltInOptions) and "checks" not in given else {}
    inner = model.replications if job.replications is None else job.replications
    experiment = Experiment(model, design, given | unchecked, inner)

    def work(engine: Engine) -> Findings:
        draws = engine.replicate("samples", run_sample, experiment)
        return coverage_findings(draws, example.truth, inner, options.level, design.model_dump(mode="json"))

    return Plan(
        job=job.changed(options=given, simulation=design.given()),
        name=model.name,
        title=f"{model.title}: Monte Carlo",
        citation=model.citation,
        method=model.method(options),
        options=options.model_copy(update=temporary | unchecked),
        replications=job.samples,
        work=work,
        identity={"replications in a sample": inner}
        | {f"simulation.{name}": value for name, value in design.model_dump(mode="json").items()},
    )
