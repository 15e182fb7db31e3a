"""The Job: what to run, on what, and where. A command line, a job file and a Python call all build one."""

import re
import tomllib
from pathlib import Path
from typing import Any, Literal, Self

import tomli_w
from pydantic import Field, NonNegativeInt, field_validator

from tradeflow.cluster.settings import ClusterSettings
from tradeflow.errors import InputError, unknown
from tradeflow.records.options import FIELDS
from tradeflow.settings import JOB_KEYS, NO_SEPARATORS, WINDOWS_PATH, Settings, locate, unknown_option

Task = Literal["estimate", "counterfactual", "montecarlo", "describe", "bootstrap", "subsample"]
MOST_REPLICATIONS = 100_000_000
"""The driver keeps every replication's estimates, which would then take most of a gigabyte each."""
_SHELL_LINES = ("prologue", "directives", "driver_directives", "worker_directives", "omit_directives")
"""A queue's settings that are read as they are written, and may begin with a slash."""


class Job(Settings):
    """One run. Paths in a job file are relative to it, and may hold environment variables."""

    task: Task = "estimate"
    """What to do."""
    model: str | None = None
    """The model's name, or `module:object` for one of your own."""
    statistic: str | None = None
    """For `bootstrap` and `subsample`: your function, as `module:function`."""
    code: str | None = None
    """The folder that holds your own model or statistic; by default the job file's."""
    input: tuple[str, ...] = ()
    """A panel, or record files; for a counterfactual, the run folder of an estimate."""
    out: str | None = None
    """The run folder."""
    replications: int | None = Field(None, ge=0, le=MOST_REPLICATIONS)
    """How many resamples, up to 100 million; by default the model's own number. 0 skips resampling."""
    samples: int = Field(200, ge=1, le=MOST_REPLICATIONS)
    """For `montecarlo`: how many samples to simulate, up to 100 million."""
    seed: NonNegativeInt = 0
    """With the replication's number, this fixes every random draw."""
    columns: dict[str, str] = {}
    """From a field to the column that holds it."""
    records: dict[str, Any] = {}
    """The settings of `ingest`."""
    options: dict[str, Any] = {}
    """The options of the model or task."""
    simulation: dict[str, Any] | None = None
    """The simulator's options. An estimate with this table and no input runs on simulated records."""
    cluster: ClusterSettings = ClusterSettings()
    """Where to run."""
    grid: dict[str, list[Any]] = {}
    """Makes a study, with a run for every combination: from an option, or `model`, to its values."""
    runs: tuple[dict[str, Any], ...] = ()
    """Makes a study. Each has a `name` and any job keys of its own, and takes the rest from the study."""

    _folder: Path | None = None

    @field_validator("columns")
    @classmethod
    def _known_fields(cls, columns: dict[str, str]) -> dict[str, str]:
        for name in columns:
            if name not in FIELDS:
                raise unknown_option(name, FIELDS) if name in JOB_KEYS else unknown("field", name, FIELDS)
        return columns

    @property
    def folder(self) -> Path | None:
        """The folder of the job file that this came from, if any."""
        return self._folder

    @property
    def is_study(self) -> bool:
        """Whether the job holds several runs."""
        return bool(self.runs or self.grid)

    @property
    def has_own_code(self) -> bool:
        """Whether the job, or one of its runs, names a user's model or statistic."""
        named = [self.model, self.statistic, *self.grid.get("model", ())]
        named += [run.get(key) for run in self.runs for key in ("model", "statistic")]
        return any(":" in str(name) for name in named)

    @classmethod
    def build(cls, values: dict[str, Any], job_folder: Path | None = None) -> Self:
        """A job from a user's keys, with `input`, `out` and `code` made absolute."""
        sources = values.get("input", [])
        sources = sources if isinstance(sources, list | tuple) else [sources]
        if isinstance(values.get("runs"), dict):
            raise InputError("Open each run of a study with [[runs]], in double brackets.")
        located: dict[str, Any] = {"input": [locate(source, job_folder) for source in sources]}
        located |= {key: locate(values[key], job_folder) for key in ("out", "code") if values.get(key)}
        job = cls.parse(values | located, job_folder)
        job._folder = job_folder
        return job

    def changed(self, **keys: Any) -> Self:
        """This job with some keys replaced by values that are checked already."""
        return self.model_copy(update=keys)

    def overridden(self, keys: dict[str, Any]) -> Self:
        """This job with the keys that a command line or a call gives beside its file."""
        other = self.build(keys)
        update = {name: getattr(other, name) for name in keys if name != "cluster"}
        if "cluster" in keys:
            update["cluster"] = ClusterSettings.parse(self.cluster.given() | keys["cluster"])
        update["runs"] = tuple({key: run[key] for key in run if key not in keys} for run in self.runs)
        return self.changed(**update)

    def kept(self) -> dict[str, Any]:
        """The keys that say something, as plain values."""
        given = self.given()
        return {key: value for key, value in given.items() if value or value == 0 or key == "simulation"}

    def to_toml(self) -> str:
        """The job file that its run folder keeps, and that works wherever that folder is moved.

        The job's paths must be absolute already.
        """
        return tomli_w.dumps(protect_paths(self.kept() | {"out": "."}))


def protect_paths(value: Any) -> Any:
    """Double the dollar signs in absolute paths, which would otherwise be read back as variables."""
    if isinstance(value, dict):
        given = {key: item for key, item in value.items() if item is not None}
        return {key: item if key in _SHELL_LINES else protect_paths(item) for key, item in given.items()}
    if isinstance(value, list):
        return [protect_paths(item) for item in value]
    return value.replace("$", "$$") if isinstance(value, str) and Path(value).is_absolute() else value


def _syntax_error(path: Path, text: str, error: tomllib.TOMLDecodeError) -> InputError:
    """The parser's complaint, with its line, and the remedy for the usual slips."""
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    remedy = "Put text in quotes."
    if re.search(r'"[^"]*\\', line):
        remedy = WINDOWS_PATH
    elif re.search(r"=\s*[\d.]+,\d|\d,0\d", line):
        remedy = NO_SEPARATORS
    return InputError(
        "\n".join(filter(None, [f"{path} is not TOML: {error}.", line and f"  {line}", remedy]))
    )


def read_job(path: Path) -> Job:
    """The job in a job file. Without `out`, its run folder is runs/NAME beside it."""
    try:
        text = path.read_text(encoding="utf-8-sig")
        keys = tomllib.loads(text)
        return Job.build({"out": f"runs/{path.stem.replace('$', '$$')}"} | keys, path.absolute().parent)
    except InputError as error:
        raise InputError(f"In {path}: {error}") from None
    except OSError as error:
        raise InputError(
            f"Cannot read the job file {path}: {error.strerror}.\n`tradeflow init` writes one."
        ) from None
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(path, text, error) from None
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not TOML: {error}.\nSave it as UTF-8.") from None
