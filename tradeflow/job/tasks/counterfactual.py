"""The plan of `counterfactual`."""

import json
from dataclasses import replace

from tradeflow.errors import InputError
from tradeflow.files import digest_of
from tradeflow.job.job import Job
from tradeflow.job.plan import Plan, Workplace, model_of
from tradeflow.results.findings import Findings
from tradeflow.results.folder import load
from tradeflow.results.result import Result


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


def _with_verdict(findings: Findings, source: Result | None) -> Findings:
    """A counterfactual is no better supported than the estimate that it starts from."""
    return replace(findings, checks={**source.findings.checks, **findings.checks}) if source else findings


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
        work=lambda engine: _with_verdict(model.counterfactual(source, options, engine), source),
        fingerprint=_fingerprint(source) if source else None,
    )
