"""Runs one job: plan it, take its folder, do the work, and save the result."""

import platform
import tomllib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from tradeflow.cluster.connection import Cluster
from tradeflow.errors import InputError
from tradeflow.files import digest
from tradeflow.inference.checks import not_yet_said
from tradeflow.inference.replication.engine import Engine
from tradeflow.job.drawing import Drawing
from tradeflow.job.folder.run_folder import RunFolder
from tradeflow.job.job import Job
from tradeflow.job.own_code import importable_beside
from tradeflow.job.plan import Plan, Workplace, data_folder
from tradeflow.results.findings import Account, Findings
from tradeflow.results.folder import load, save
from tradeflow.results.result import Result
from tradeflow.version import __version__

PLANNERS = {
    "estimate": "estimate:plan_estimate",
    "counterfactual": "counterfactual:plan_counterfactual",
    "montecarlo": "montecarlo:plan_montecarlo",
    "describe": "describe.plan:plan_description",
    "bootstrap": "statistic:plan_statistic",
    "subsample": "statistic:plan_statistic",
}
"""By name, so that a task imports only what it uses."""
LIBRARIES = ("numpy", "scipy", "numba", "pandas", "dask", "babel", "countryinfo")
"""Those whose versions can change a number. The last two hold countries' names and traits."""


@contextmanager
def workplace(job: Job, objects: Sequence[Any], *, busy: bool) -> Iterator[tuple[RunFolder, Workplace]]:
    """The job's run folder, and its cluster and data folder. `busy` workers start at once."""
    with (
        data_folder(job) as data,
        Cluster(job.cluster) as cluster,
        RunFolder.open(job.out, cluster) as folder,
    ):
        if job.code:
            cluster.share_code(Path(job.code))
        if busy:
            cluster.warm_up()
        yield folder, Workplace(cluster, data, objects)


def run_job(
    job: Job,
    *,
    objects: Sequence[Any] = (),
    function: Callable[..., Any] | None = None,
    overwrite: bool = False,
) -> Result:
    """Run one job on a cluster of its own. `objects` are inputs in memory, and `function` a statistic."""
    busy = job.task != "counterfactual" and (job.replications != 0 or job.task == "montecarlo")
    with importable_beside(job) as job, workplace(job, objects, busy=busy) as (folder, place):
        return run_at(job, folder, replace(place, function=function), overwrite=overwrite)


def run_at(job: Job, folder: RunFolder, place: Workplace, *, overwrite: bool, reuse: bool = False) -> Result:
    """Run one job on a cluster that is there already. With `reuse`, a finished run is not fitted again."""
    plan: Plan = resolve_name(f"tradeflow.job.tasks.{PLANNERS[job.task]}")(job, place)
    options = plan.options.model_dump(mode="json")
    files = {name: " ".join(map(digest, paths)) for name, paths in plan.options.files().items()}
    if plan.panel and plan.panel.freight_fingerprint:
        files["freight"] = plan.panel.freight_fingerprint
    if reuse and (finished := _finished(plan, _provenance(plan, files))):
        return finished
    identity = {"task": job.task, "model": plan.name, "seed": job.seed, "input": plan.fingerprint}
    identity |= {name: value for name, value in options.items() if name != "precision"}
    identity |= {name: f"contents {contents}" for name, contents in files.items()} | dict(plan.identity)
    with (
        folder.of_run(job.out) as own,
        own.engine(
            plan.job,
            identity,
            replications=plan.replications,
            level=options.get("level", 0.95),
            precision=options.get("precision"),
            overwrite=overwrite,
        ) as engine,
    ):
        drawing = Drawing(engine, place.cluster)
        engine.on_exhibits = drawing.begin if job.out else None
        findings = plan.work(engine)
        inherited = not_yet_said(plan.panel.summary.warnings, findings.checks) if plan.panel else []
        warnings = list(dict.fromkeys([*findings.warnings, *engine.warnings(), *inherited]))
        account = _account(plan, findings, engine, files)
        result = Result(replace(findings, warnings=warnings), account, Path(job.out) if job.out else None)
        if result.path:
            engine.announce("writing the report")
            save(result, result.path, drawing.finish)
    return result


def _provenance(plan: Plan, files: dict[str, str]) -> dict[str, Any]:
    versions = {"tradeflow": __version__, "python": platform.python_version()}
    versions |= {name: version(name) for name in LIBRARIES}
    return {"seed": plan.job.seed, "fingerprint": plan.fingerprint, "files": files, "versions": versions}


def _finished(plan: Plan, provenance: dict[str, Any]) -> Result | None:
    """The result of this very job, if its folder holds one. A user's own code may have changed since."""
    folder = Path(plan.job.out or "")
    if not plan.job.out or plan.job.has_own_code or not (folder / "result.json").is_file():
        return None
    try:
        result, saved = load(folder), tomllib.loads((folder / "job.toml").read_text(encoding="utf-8"))
    except (InputError, OSError, ValueError):
        return None
    anywhere = {"cluster": None}
    same = saved | anywhere == tomllib.loads(plan.job.to_toml()) | anywhere
    return result if same and result.account.provenance == provenance else None


def _account(plan: Plan, findings: Findings, engine: Engine, files: dict[str, str]) -> Account:
    main = engine.main
    counts = (main.requested, main.completed, len(main.failures)) if main else (0, 0, 0)
    return Account(
        model=plan.name,
        task=plan.job.task,
        title=plan.title,
        citation=plan.citation,
        method=plan.method,
        options=plan.options.model_dump(mode="json"),
        replications=dict(zip(("requested", "completed", "failed"), counts, strict=True)),
        provenance=_provenance(plan, files),
        records=plan.panel.summary.model_dump(mode="json") if plan.panel else None,
        truth={name: truth for name, truth in plan.truth.items() if name in findings.estimates},
    )
