"""The models, and how to find one by name."""

from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any

from tradeflow.errors import InputError, unknown
from tradeflow.models.interface import Model

BUILT_IN = ("per-unit", "multiproduct", "extended-gravity", "sales-variance", "export-dynamics")
ENTRY_POINTS = "tradeflow.models"


def references() -> dict[str, str]:
    """From each model's name to its `module:object`. Other packages add theirs as entry points."""
    ours = {name: f"{__name__}.{name.replace('-', '_')}:MODEL" for name in BUILT_IN}
    return ours | {
        entry.name: entry.value for entry in entry_points(group=ENTRY_POINTS) if entry.name not in ours
    }


def imported(reference: str) -> Any:
    """The object that `module:object` names."""
    try:
        return resolve_name(reference)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(
            f"Cannot load {reference!r}: {error}.\n"
            "Write it as module:name, with the module installed or beside the job file."
        ) from None


def find_model(name: str) -> Model:
    """The model called `name`, or the one that `module:object` names."""
    known = {name: name} if ":" in name else references()
    if name not in known:
        raise unknown("model", name, known)
    model = imported(known[name])
    if not isinstance(model, Model):
        raise InputError(
            f"{name!r} is not a model. Name an instance of a subclass of tradeflow.extend.Model."
        )
    return model


def model_with_moments(kind: str) -> Model:
    """The model whose table of moments is called `kind`."""
    kinds = []
    for model in map(find_model, references()):
        if model.moment_name == kind:
            return model
        kinds += [model.moment_name] if model.moment_name else []
    raise unknown("kind of moments", kind, kinds)
