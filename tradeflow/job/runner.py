"""Runs one job: plan it, take its folder, do the work, and save the result."""

import platform
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from tradeflow.cluster.connection import Cluster
from tradeflow.files import digest
from tradeflow.inference.engine import Engine
from tradeflow.job.job import Job
from tradeflow.job.own_code import importable_beside
from tradeflow.job.plan import Plan, Workplace
from tradeflow.job.session import session
from tradeflow.results.findings import Findings
from tradeflow.results.folder import Renderer, render_here, save
from tradeflow.results.result import Account, Result
from tradeflow.version import __version__

PLANNERS = {
    "estimate": "estimation:plan_estimate",
    "counterfactual": "estimation:plan_counterfactual",
    "montecarlo": "montecarlo:plan_montecarlo",
    "describe": "description:plan_description",
    "bootstrap": "statistic:plan_statistic",
    "subsample": "statistic:plan_statistic",
}
"""By name, so that a task imports only what it uses."""
LIBRARIES = ("numpy", "scipy", "numba", "pandas", "dask")


@contextmanager
def data_folder(job: Job) -> Iterator[Path]:
    """Where a job's panel goes: RUN.data beside the run folder, or a temporary folder without one."""
    if job.out:
        yield Path(f"{job.out}.data")
    else:
        with tempfile.TemporaryDirectory(prefix="tradeflow-") as folder:
            yield Path(folder)


def run_job(
    job: Job,
    *,
    objects: Sequence[Any] = (),
    function: Callable[..., Any] | None = None,
    overwrite: bool = False,
) -> Result:
    """Run one job on a cluster of its own. `objects` are inputs in memory, and `function` a statistic."""
    with ExitStack() as stack:
        stack.enter_context(importable_beside(job))
        folder = stack.enter_context(data_folder(job))
        cluster = stack.enter_context(Cluster(job.cluster))
        return run_at(job, Workplace(cluster, folder, objects, function), overwrite=overwrite)


def run_at(job: Job, place: Workplace, *, overwrite: bool) -> Result:
    """Run one job on a cluster that is there already."""
    plan: Plan = resolve_name(f"tradeflow.job.{PLANNERS[job.task]}")(job, place)
    options = plan.options.model_dump(mode="json")
    files = {name: " ".join(map(digest, paths)) for name, paths in plan.options.files().items()}
    identity = {"task": job.task, "model": plan.name, "seed": job.seed, "input": plan.fingerprint}
    identity |= {name: value for name, value in options.items() if name != "precision"}
    identity |= {name: f"contents {contents}" for name, contents in files.items()} | dict(plan.identity)
    with session(
        plan.job,
        place.cluster,
        identity,
        replications=plan.replications,
        level=options.get("level", 0.95),
        precision=options.get("precision"),
        overwrite=overwrite,
    ) as engine:
        findings = plan.work(engine)
        inherited = plan.panel.summary.warnings if plan.panel else []
        warnings = list(dict.fromkeys([*findings.warnings, *engine.warnings(), *inherited]))
        account = _account(plan, findings, engine, files)
        result = Result(replace(findings, warnings=warnings), account, Path(job.out) if job.out else None)
        if result.path:
            engine.announce("writing the report")
            save(result, result.path, _renderer(place.cluster))
    return result


def _account(plan: Plan, findings: Findings, engine: Engine, files: dict[str, str]) -> Account:
    main = engine.main
    counts = (main.requested, main.completed, len(main.failures)) if main else (0, 0, 0)
    versions = {"tradeflow": __version__, "python": platform.python_version()}
    return Account(
        model=plan.name,
        task=plan.job.task,
        title=plan.title,
        citation=plan.citation,
        method=plan.method,
        options=plan.options.model_dump(mode="json"),
        replications=dict(zip(("requested", "completed", "failed"), counts, strict=True)),
        provenance={
            "seed": plan.job.seed,
            "fingerprint": plan.fingerprint,
            "files": files,
            "versions": versions | {name: version(name) for name in LIBRARIES},
        },
        records=plan.panel.summary.model_dump(mode="json") if plan.panel else None,
        truth={name: truth for name, truth in plan.truth.items() if name in findings.estimates},
    )


def _renderer(cluster: Cluster) -> Renderer:
    return render_here
