"""What users' programs rely on. docs/architecture.md says what may change."""

import argparse
import dataclasses
import inspect
from pathlib import Path

import tradeflow
import tradeflow.extend
from tools.generate import commands, option_classes
from tradeflow.settings import choices_of, option_rows

HERE = Path(__file__).parent
PROMISED = set((HERE / "promises.txt").read_text("utf-8").splitlines())
MEMBERS = {
    "Result": "checks combine converged draws estimates model options path sample tables test to_dict vcov "
    "verdict warnings",
    "Study": "failed path skipped to_dict",
    "Panel": "attributes choose_year firm_codes has products require to_dask write years",
    "extend.Engine": "announce replicate rng",
    "extend.Model": "counterfactual counterfactual_method estimate method needs_records obstacle simulate",
}


def arguments(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = f"#{place} " if parameter.kind == parameter.POSITIONAL_OR_KEYWORD else ""
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({position}{parameter.name}{default})"


def python_names():
    public = {name: getattr(tradeflow, name) for name in tradeflow.__all__}
    public |= {f"extend.{name}": getattr(tradeflow.extend, name) for name in tradeflow.extend.__all__}
    for name, thing in public.items():
        yield name
        if inspect.isfunction(thing) or (name.startswith("extend.") and dataclasses.is_dataclass(thing)):
            yield from arguments(name, thing)
        fields = getattr(thing, "_fields", ())
        yield from (f"{name}.{field}" for field in fields)
        for member in MEMBERS.get(name, "").split():
            found = getattr(thing, member, None)
            if found is not None or member in getattr(thing, "__dataclass_fields__", ()):
                yield f"{name}.{member}"
            if inspect.isfunction(found):
                yield from arguments(f"{name}.{member}", found)


def surface():
    yield from (f"python: {name}" for name in python_names())
    for name, parser in commands().items():
        for action in parser._actions:
            if action.help != argparse.SUPPRESS and action.dest != "help":
                yield f"command: {name} {' '.join(action.option_strings) or action.metavar}"
    for place, settings in option_classes().items():
        for name, default, _ in option_rows(settings):
            line = f"{place.replace('`', '')}: {name} = {default}".rstrip()
            if line.startswith("Job keys: cluster = "):  # This default lists a table's keys, which may grow.
                words = set(line.split())
                yield from (
                    old
                    for old in PROMISED
                    if old.startswith("Job keys: cluster") and set(old.split()) <= words
                )
            else:
                yield line
            for choice in choices_of(settings.model_fields[name].annotation):
                yield f"{place.replace('`', '')}: {name} takes {choice}"


def test_every_promise_is_kept_and_every_new_one_is_written_down():
    offered = set(surface())
    assert sorted(PROMISED - offered) == [], "these would break users' programs"
    assert sorted(offered - PROMISED) == [], "add these to promises.txt, if they are meant to last"
