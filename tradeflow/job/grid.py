"""The runs of a study, from its `runs` and `grid`. Every option is checked before any work is done."""

import itertools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tradeflow.errors import InputError, unknown
from tradeflow.job.job import Job
from tradeflow.job.option_tables import Tables, route, settable
from tradeflow.job.plan import model_of
from tradeflow.settings import typed

INHERITED = ("task", "model", "statistic", "replications", "samples", "seed")
"""The keys that a run takes from its study, unless it has its own."""
OWN = ("name", *INHERITED, "input", "columns", "records", "options", "simulation", "grid")
_WITH_A_MODEL = ("estimate", "counterfactual", "montecarlo")
_NAME = re.compile(r"\w[\w+-]*(\.\d[\w+-]*)*")
"""Safe as a folder's name everywhere, and never the name of one of the study's own files."""


class Member(NamedTuple):
    """One run of a study."""

    name: str
    job: Job
    source: str | None
    """For a counterfactual: the earlier run that it starts from."""

    def entry(self) -> dict[str, Any]:
        """The run as an entry of `runs` that needs nothing from its study but the records."""
        keys = {key: value for key, value in self.job.kept().items() if key in OWN}
        return {"name": self.name} | keys | ({"input": self.source} if self.source else {})


def _tables(job: Job) -> Tables:
    model = model_of(job) if job.task in _WITH_A_MODEL else None
    tables = dict(settable(job.task, job.model))
    if job.task == "estimate" and job.simulation is not None and model and model.simulation_options:
        tables["simulation"] = model.simulation_options
    return tables


def _combinations(grid: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    for key, values in grid.items():
        if not isinstance(values, list) or not values:
            raise InputError(f"In grid, give {key} a list of one or more values, such as {key} = [1, 2].")
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))


def _slug(value: Any) -> str:
    text = Path(value).stem if isinstance(value, str) and re.search(r"[/\\]", value) else typed(value)
    return re.sub(r"(?:[^\w.+-]|\.(?!\d))+", "_", text.replace(",", "+"))


def _at(job: Job, point: Mapping[str, Any], tables: Tables) -> Job:
    """`job` at one point of its grid, with its options checked and their paths absolute."""
    routed = route({key: value for key, value in point.items() if key != "seed"}, tables)
    update: dict[str, Any] = {"seed": Job.parse({"seed": point["seed"]}).seed} if "seed" in point else {}
    for name, settings in tables.items():
        update[name] = settings.parse((getattr(job, name) or {}) | routed.get(name, {}), job.folder).given()
    return job.changed(**update)


class _Expansion:
    def __init__(self, study: Job) -> None:
        self.study = study
        self.members: list[Member] = []
        self.made: dict[str, list[str]] = {}
        """From an entry's name to the names of its runs."""
        self.unused = {*study.options, *study.grid} - {"seed"}
        self.unused |= {"[simulation]"} if study.simulation is not None else set()

    def add(self, entry: Mapping[str, Any]) -> None:
        for key in entry:
            if key not in OWN:
                raise unknown("key of a run", key, OWN)
        own = {key: value for key, value in entry.items() if key not in ("name", "grid")}
        keys = {key: value for key, value in self.study.given().items() if key in INHERITED} | own
        grid = dict(Job.parse({"grid": entry.get("grid", {})}).grid)
        models = [keys.get("model")]
        if keys.get("task", "estimate") not in _WITH_A_MODEL:
            models = [None]
        elif "model" in grid or ("model" in self.study.grid and "model" not in own):
            self.unused.discard("model")
            models = [point["model"] for point in _combinations({"model": (self.study.grid | grid)["model"]})]
        grid.pop("model", None)
        for model in models:
            self._add_model(keys | {"model": model}, entry, len(models) > 1, grid)

    def _add_model(
        self, keys: dict[str, Any], entry: Mapping[str, Any], several: bool, grid: dict[str, Any]
    ) -> None:
        name = entry.get("name")
        source = keys.get("input") if keys.get("task") == "counterfactual" else None
        source = source if isinstance(source, str) and source in self.made else None
        job = Job.build(keys | ({"input": []} if source else {}), self.study.folder).changed(
            code=self.study.code
        )
        # Where the study has records, its [simulation] is for its Monte Carlos and for runs that ask for one.
        on_records = job.input or (self.study.input and job.task == "estimate" and job.simulation is None)
        if self.study.simulation is not None and job.task in ("estimate", "montecarlo") and not on_records:
            self.unused.discard("[simulation]")
            job = job.changed(simulation=self.study.simulation | (job.simulation or {}))
        tables = _tables(job)
        known = {key for settings in tables.values() for key in settings.model_fields}
        shared = {key: v for key, v in self.study.options.items() if key in tables["options"].model_fields}
        job = job.changed(options=shared | job.options)
        # A run's own option holds against the study's grid. A counterfactual follows its source's grid, and
        # a description among other runs is of all the records.
        apart = source or (job.task == "describe" and self.study.runs)
        own_keys = [*keys.get("options", {}), *(entry.get("simulation") or {})]
        fixed = {"seed", *known} if apart else {*own_keys, *entry.keys() & {"seed"}}
        varied = {k: v for k, v in self.study.grid.items() if k in {"seed", *known} and k not in fixed}
        self.unused -= {*shared, *varied}
        model = _slug((job.model or job.statistic or "").rpartition(":")[0] or job.model or "")
        default = "-".join(filter(None, (model, "" if job.task == "estimate" else job.task)))
        stem = default if name is None else f"{name}-{model}" if several else str(name)
        made = self.made.setdefault(stem if name is None else str(name), [])
        for start in self.made[source] if source else [None]:
            inherited = start.removeprefix(source) if start and source else ""
            for point in _combinations(varied | grid):
                suffix = "".join(f"-{_slug(key)}-{_slug(value)}" for key, value in point.items())
                made.append(stem + inherited + suffix)
                self.members.append(Member(made[-1], _at(job, point, tables), start))


def members_of(study: Job) -> list[Member]:
    """The study's runs, in order."""
    expansion = _Expansion(study)
    for place, entry in enumerate(study.runs or ({},), start=1):
        try:
            expansion.add(entry)
        except InputError as error:
            raise InputError(f"In run {entry.get('name', place)} of the study: {error}") from None
    if expansion.unused:
        raise InputError(
            f"No run of the study takes {', '.join(sorted(expansion.unused))}.\n"
            "`tradeflow estimate MODEL --help` lists a model's options."
        )
    taken = {"tables", "draws", "figures", "queue"}
    for member in expansion.members:
        if not _NAME.fullmatch(member.name):
            raise InputError(f"Cannot name a run {member.name!r}. Use letters, digits and hyphens.")
        if member.name.casefold() in taken:
            raise InputError(f"The name {member.name!r} is taken. Give each run a `name` of its own.")
        taken.add(member.name.casefold())
    return expansion.members
