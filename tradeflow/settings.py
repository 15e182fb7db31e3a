"""Options as small frozen objects: loose input at the edge, strict types inside.

Declare an option once, as a field with a docstring under it. Its help text, its schema and its error
messages all come from that declaration.
"""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, ValidationInfo, model_validator

from tradeflow.errors import InputError, unknown

JOB_KEYS = ("task", "model", "input", "out", "replications", "samples", "seed")
"""Those that users misplace: TOML puts every line below a [table] into that table."""
WINDOWS_PATH = "Write a Windows path in single quotes, as in 'C:\\data\\2020.csv', or with forward slashes."
NO_SEPARATORS = "Write a number with no comma, as in 1000, 1_000 or 0.5."
_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+)|\$)")


def expand(location: str) -> str:
    """Fill in a job file's `~`, `$NAME` and `${NAME}`. `$$` is a dollar sign."""

    def value(match: re.Match[str]) -> str:
        name = match[1] or match[2]
        if name is None:
            return "$"
        if name not in os.environ:
            raise InputError(
                f"The path {location!r} uses the environment variable {name}, which is not set.\n"
                "Set it, or write $$ for a dollar sign."
            )
        return os.environ[name]

    return os.path.expanduser(_VARIABLE.sub(value, location))  # noqa: PTH111 (it may be a URL)


def locate(location: str | Path, job_folder: Path | None) -> str:
    """An absolute path or a URL. One from a job file is relative to it, and may hold variables."""
    escaped = re.search(r"[\b\t\n\f\r]", str(location))
    if job_folder and escaped and not (job_folder / location).exists():
        mark = repr(escaped[0])[1:-1]
        raise InputError(f"In {str(location)!r}, TOML read {mark} as a control character.\n{WINDOWS_PATH}")
    text = expand(str(location)) if job_folder else str(location)
    return text if "://" in text else os.path.abspath((job_folder or Path()) / text)  # noqa: PTH100


def _existing(path: Path, info: ValidationInfo) -> Path:
    located = Path(locate(path, (info.context or {}).get("job_folder")))
    if not located.exists():
        raise ValueError(f"there is no file {located}; check the path")
    return located


InputPath = Annotated[Path, AfterValidator(_existing)]
"""An option that names a file to read. A run remembers its contents, and notices when they change."""


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def choices_of(annotation: Any) -> dict[str, Any]:
    """The values that an option's type lists, by how one types them."""
    literals = [part for part in _parts(annotation) if get_origin(part) is Literal]
    return {str(choice): choice for literal in literals for choice in get_args(literal)}


def typed(value: Any) -> str:
    """An option's value, as one would type it."""
    if isinstance(value, list | tuple):
        return ",".join(map(typed, value))
    if isinstance(value, Mapping):
        return ", ".join(f"{key}={typed(item)}" for key, item in value.items())
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _loosen(value: Any, annotation: Any) -> Any:
    """Read `4,6,8` as a list, a lone value as a list of one, and `12` as the choice 12."""
    choices = choices_of(annotation)
    if hasattr(value, "tolist"):  # A NumPy number or array.
        value = value.tolist()
    if value is None or isinstance(value, Mapping):
        return value
    if any(get_origin(part) is tuple for part in _parts(annotation)):
        if isinstance(value, str):
            value = [item.strip() for item in value.split(",") if item.strip()]
        items = value if isinstance(value, list | tuple) else [value]
        return [choices.get(item, item) if isinstance(item, str) else item for item in items]
    return choices.get(value, value) if isinstance(value, str) else value


def unknown_option(key: str, known: Iterable[str]) -> InputError:
    """The error for a key that is not an option here."""
    if key not in JOB_KEYS:
        return unknown("option", key, known)
    flag = "" if key in ("task", "model", "input") else f", or give --{key}"
    return InputError(
        f"`{key}` is a key of the job, not an option.\nIn a job file, put it above the first [table]{flag}."
    )


class Settings(BaseModel):
    """A frozen set of options. Validators raise ValueError with the remedy."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        use_attribute_docstrings=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        defer_build=True,
    )

    _spellings: ClassVar[Mapping[str, str]] = {}
    """Other names for fields: another model's word for the same thing, or one that no other model uses."""

    @model_validator(mode="before")
    @classmethod
    def _read_loosely(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        names = option_names(cls)
        for key in values:
            if key not in names:
                raise unknown_option(key, names)
        return {names[key]: _loosen(v, cls.model_fields[names[key]].annotation) for key, v in values.items()}

    @classmethod
    def parse(cls, values: Mapping[str, Any], job_folder: Path | None = None) -> Self:
        """Check a user's `values`, and raise InputError for every one that is wrong."""
        try:
            return cls.model_validate(dict(values), context={"job_folder": job_folder})
        except ValidationError as error:
            raise InputError("\n".join(dict.fromkeys(map(cls._explain, error.errors())))) from None

    @classmethod
    def _explain(cls, problem: Mapping[str, Any]) -> str:
        message = problem["msg"].removeprefix("Value error, ")
        place = ".".join(part for part in problem["loc"] if isinstance(part, str))
        if not place:
            return str(message)
        field = cls.model_fields.get(place)
        meaning = f"\n{place}: {' '.join(field.description.split())}" if field and field.description else ""
        if problem["type"] == "missing":
            return f"The option {place} is needed.{meaning}"
        if isinstance(problem["input"], Mapping):
            return f"In {place}: {message}"
        if problem["type"].endswith("_parsing") and re.fullmatch(r"[\d.]+(,\d+)+", str(problem["input"])):
            return f"Cannot use {place}={problem['input']}. {NO_SEPARATORS}{meaning}"
        return f"Cannot use {place}={problem['input']}: {message[0].lower()}{message[1:]}.{meaning}"

    def given(self) -> dict[str, Any]:
        """The options that the user gave, as plain values with absolute paths."""
        return self.model_dump(mode="json", exclude_unset=True, exclude_none=True)

    def files(self) -> dict[str, list[Path]]:
        """The files that each option names."""
        listed = {name: value if isinstance(value, tuple) else (value,) for name, value in self}
        found = {name: [item for item in items if isinstance(item, Path)] for name, items in listed.items()}
        return {name: paths for name, paths in found.items() if paths}


def option_names(settings: type[Settings]) -> dict[str, str]:
    """From each name that a user may give, to its field."""
    return {name: name for name in settings.model_fields} | dict(settings._spellings)


def option_rows(settings: type[Settings]) -> list[tuple[str, str, str]]:
    """Each option's name, default and meaning."""
    rows = []
    for name, field in settings.model_fields.items():
        meaning = " ".join((field.description or "").split())
        choices = choices_of(field.annotation)
        if choices and not all(choice in meaning for choice in choices):
            meaning += f" One of: {', '.join(choices)}."
        meaning += "".join(f" Also `{other}`." for other, same in settings._spellings.items() if same == name)
        default = "required" if field.is_required() else typed(field.get_default(call_default_factory=True))
        rows.append((name, default, meaning))
    return rows
