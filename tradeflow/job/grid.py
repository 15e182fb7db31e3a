"""The runs of a study, from its `runs` and `grid`. Every option is checked before any work is done."""

import itertools
import math
import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from tradeflow.errors import InputError, unknown
from tradeflow.job.job import Job
from tradeflow.job.option_tables import Tables, route, settable
from tradeflow.job.plan import model_of
from tradeflow.models.options import BuiltInOptions, ModelOptions
from tradeflow.settings import JOB_KEYS, Settings, option_names, typed, unknown_option

INHERITED = ("task", "model", "statistic", "replications", "samples", "seed")
"""The keys that a run takes from its study, unless it has its own."""
OWN = ("name", *INHERITED, "input", "columns", "records", "options", "simulation", "grid")
MOST_RUNS = 10_000
"""Each has a folder and a report, and the study's index and tables hold them all."""
_WITH_A_MODEL = ("estimate", "counterfactual", "montecarlo")
_NAME = re.compile(r"\w[\w+-]*(\.\d[\w+-]*)*")
"""Safe as a folder's name everywhere, and never the name of one of the study's own files."""


class StudyRun(NamedTuple):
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


def _stem(job: Job, name: Any, several: bool) -> str:
    """A run's name, before its point of the grid. With `several` models to one name, each is added to it."""
    model = _slug((job.model or job.statistic or "").rpartition(":")[0] or job.model or "")
    if name is None:
        return "-".join(filter(None, (model, "" if job.task == "estimate" else job.task)))
    return f"{name}-{model}" if several else str(name)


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
        self.members: list[StudyRun] = []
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

    def _with_simulation(self, job: Job) -> Job:
        """Where the study has records, its [simulation] is for Monte Carlos and for runs that ask for one."""
        on_records = job.input or (self.study.input and job.task == "estimate" and job.simulation is None)
        if self.study.simulation is None or job.task not in ("estimate", "montecarlo") or on_records:
            return job
        self.unused.discard("[simulation]")
        return job.changed(simulation=self.study.simulation | (job.simulation or {}))

    def _with_shared_options(self, job: Job, settings: type[Settings]) -> Job:
        """The study's options that this run takes. A common one that its model ignores is for the others."""
        shared = {key: value for key, value in self.study.options.items() if key in option_names(settings)}
        self.unused -= {*shared}
        for_others: Collection[str] = ()
        if issubclass(settings, BuiltInOptions):
            with suppress(InputError):  # The options may be whole only with the grid's, and are checked then.
                ignored = settings.parse(shared | job.options, job.folder).ignored()
                for_others = ignored.keys() & ModelOptions.model_fields.keys()
        return job.changed(options={k: v for k, v in shared.items() if k not in for_others} | job.options)

    def _shared_grid(self, entry: Mapping[str, Any], tables: Tables) -> dict[str, Any]:
        """The part of the study's grid that this run takes. Its own options hold against it."""
        known = {"seed", *(key for settings in tables.values() for key in option_names(settings))}
        own = {*entry.get("options", {}), *(entry.get("simulation") or {}), *entry.keys() & {"seed"}}
        varied = {key: values for key, values in self.study.grid.items() if key in known - own}
        self.unused -= {*varied}
        return varied

    def _add_model(
        self, keys: dict[str, Any], entry: Mapping[str, Any], several: bool, grid: dict[str, Any]
    ) -> None:
        source = keys.get("input") if keys.get("task") == "counterfactual" else None
        source = source if isinstance(source, str) and source in self.made else None
        job = Job.build(keys | ({"input": []} if source else {}), self.study.folder)
        job = self._with_simulation(job.changed(code=self.study.code))
        tables = _tables(job)
        job = self._with_shared_options(job, tables["options"])
        # A counterfactual follows its source's grid, and a description among runs is of all the records.
        if not (source or (job.task == "describe" and self.study.runs)):
            grid = self._shared_grid(entry, tables) | grid
        name = entry.get("name")
        stem = _stem(job, name, several)
        made = self.made.setdefault(stem if name is None else str(name), [])
        starts = self.made[source] if source else [None]
        count = len(self.members) + len(starts) * math.prod(map(len, grid.values()))
        if count > MOST_RUNS:
            raise InputError(
                f"The grid makes {count:,} runs, and a study may have {MOST_RUNS:,}.\n"
                "Vary fewer options or values, or split it into several studies."
            )
        for start in starts:
            inherited = start.removeprefix(source) if start and source else ""
            for point in _combinations(grid):
                suffix = "".join(f"-{_slug(key)}-{_slug(value)}" for key, value in point.items())
                made.append(stem + inherited + suffix)
                self.members.append(StudyRun(made[-1], _at(job, point, tables), start))


def runs_of(study: Job) -> list[StudyRun]:
    """The study's runs, in order."""
    expansion = _Expansion(study)
    for place, entry in enumerate(study.runs or ({},), start=1):
        try:
            expansion.add(entry)
        except InputError as error:
            raise InputError(f"In run {entry.get('name', place)} of the study: {error}") from None
    if misplaced := expansion.unused & {*JOB_KEYS} & study.options.keys():
        raise unknown_option(min(misplaced), ())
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
