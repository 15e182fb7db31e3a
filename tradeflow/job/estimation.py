"""The plans of `estimate` and `counterfactual`."""

import json
from dataclasses import replace

from tradeflow.errors import InputError
from tradeflow.files import digest_of
from tradeflow.job.job import Job
from tradeflow.job.plan import Plan, Workplace, model_of, open_panel
from tradeflow.job.simulation import simulate, simulation_options, write_simulation
from tradeflow.results.folder import load
from tradeflow.results.result import Result


def plan_estimate(job: Job, place: Workplace) -> Plan:
    """Estimate a model from the job's records, or from simulated ones."""
    if job.simulation is not None:
        return _plan_simulated(job, place)
    model = model_of(job)
    options = model.options.parse(job.options, job.folder)
    panel = None
    if model.needs_records(options) or job.input or place.objects:
        panel, job = open_panel(job, place)
    return Plan(
        job=job.changed(options=options.given()),
        name=model.name,
        title=model.title,
        citation=model.citation,
        method=model.method(options),
        options=options,
        replications=model.replications if job.replications is None else job.replications,
        work=lambda engine: model.estimate(panel, options, engine),
        panel=panel,
        fingerprint=panel.fingerprint if panel else None,
    )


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


def _source(job: Job, place: Workplace, model: str) -> Result | None:
    sources = [*place.objects, *map(load, job.input)]
    if len(sources) > 1:
        raise InputError("A counterfactual starts from one run. Name a single run folder.")
    for source in sources:
        if (source.model, source.account.task) != (model, "estimate"):
            raise InputError(
                f"{source.path or 'That result'} comes from `{source.account.task} {source.model}`.\n"
                f"Name the folder of `tradeflow estimate {model}`."
            )
        if not source.converged:
            raise InputError(
                f"The estimate in {source.path or 'that result'} did not converge. Mend that first."
            )
    return sources[0] if sources else None


def _fingerprint(source: Result) -> str:
    contents = json.dumps(source.to_dict() | {"provenance": None}, sort_keys=True)
    return digest_of(contents.encode())


def plan_counterfactual(job: Job, place: Workplace) -> Plan:
    """A model's counterfactual, from its options alone or from an earlier estimate."""
    model = model_of(job)
    if model.counterfactual_options is None:
        raise InputError(
            f"The model {model.name} has no counterfactual. Try: tradeflow estimate {model.name}"
        )
    options = model.counterfactual_options.parse(job.options, job.folder)
    source = _source(job, place, model.name)
    available = len(source.draws) if source else 0
    if source and source.path:
        job = job.changed(input=(str(source.path.absolute()),))
    return Plan(
        job=job.changed(options=options.given()),
        name=model.name,
        title=f"{model.title}: counterfactual",
        citation=model.citation,
        method=model.counterfactual_method(options),
        options=options,
        replications=available if job.replications is None else min(job.replications, available),
        work=lambda engine: model.counterfactual(source, options, engine),
        fingerprint=_fingerprint(source) if source else None,
    )
