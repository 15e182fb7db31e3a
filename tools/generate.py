"""Writes schemas/ and docs/reference.md from the code. With --check, fails if they are out of date."""

import argparse
import inspect
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tradeflow
import tradeflow.api
from tradeflow.cli import build_parser
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.inference.statistic_options import BootstrapOptions, SubsampleOptions
from tradeflow.job.job import Job
from tradeflow.job.tasks.describe.options import DescribeOptions
from tradeflow.models import BUILT_IN, find_model
from tradeflow.models.options import ModelOptions
from tradeflow.panel.manifest import Manifest, Summary
from tradeflow.records.options import RecordOptions
from tradeflow.results.document import ResultDocument
from tradeflow.results.release.options import DisclosureOptions
from tradeflow.settings import Settings, option_names, option_rows

ROOT = Path(__file__).parent.parent


def commands() -> dict[str, argparse.ArgumentParser]:
    """Each command's parser."""
    actions = build_parser()._actions
    return dict(next(action for action in actions if isinstance(action, argparse._SubParsersAction)).choices)


def option_classes() -> dict[str, type[Settings]]:
    """Every set of options, by where it applies."""
    classes: dict[str, type[Settings] | None] = {
        "Job keys": Job,
        "[cluster]": ClusterSettings,
        "[records], and `ingest`": RecordOptions,
        "`describe`": DescribeOptions,
        "`bootstrap`": BootstrapOptions,
        "`subsample`": SubsampleOptions,
        "`report --release`": DisclosureOptions,
        "Every model's `estimate`": ModelOptions,
    }
    for model in map(find_model, BUILT_IN):
        classes |= {
            f"`estimate {model.name}`": model.options,
            f"`counterfactual {model.name}`": model.counterfactual_options,
            f"`simulate {model.name}`": model.simulation_options,
            f"`moments {model.moment_name}`": model.moment_options,
        }
    return {place: settings for place, settings in classes.items() if settings}


def _usage(name: str, parser: argparse.ArgumentParser) -> str:
    words = [f"tradeflow {name}"]
    for action in sorted(parser._actions, key=lambda action: bool(action.option_strings)):
        if action.dest in ("help", "json"):
            continue
        word = " ".join(filter(None, (*action.option_strings[-1:], str(action.metavar or ""))))
        word += "..." if action.nargs in ("*", "+") else ""
        needed = action.required if action.option_strings else action.nargs not in ("*", "?")
        words.append(word if needed else f"[{word}]")
    return " ".join(words)


def _call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    bare = [parameter.replace(annotation=parameter.empty) for parameter in signature.parameters.values()]
    return f"{name}{inspect.Signature(bare)}"


def _first_line(thing: Any) -> str:
    return " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())


def _reference() -> Iterator[str]:
    yield "# Reference\n\n<!-- Written by `make generate`. -->\n\n## Commands\n"
    yield "Every command takes `--json` and `--help`."
    yield "Exit status: 0 done, 2 bad input or usage, 1 anything else.\n"
    for name, parser in commands().items():
        yield f"- `{_usage(name, parser)}`  \n  {parser.description}"
    yield "\n## Python\n"
    yield f"{(inspect.getdoc(tradeflow.api) or '').split(chr(10) * 2)[1]}\n"
    for name in tradeflow.__all__:
        thing = getattr(tradeflow, name)
        call = _call(name, thing) if inspect.isfunction(thing) else name
        yield f"- `tradeflow.{call}`  \n  {_first_line(thing)}"
    yield "\n## Options\n"
    yield "Give one with `--set KEY=VALUE`, as a Python keyword, or in a job file. Lists take commas."
    common = option_rows(ModelOptions)
    for place, settings in option_classes().items():
        own = settings is not ModelOptions and issubclass(settings, ModelOptions)
        yield f"\n### {place}\n\n| Name | Default | Meaning |\n|---|---|---|"
        for row in option_rows(settings):
            if not (own and row in common):
                yield "| `{}` | {} | {} |".format(*(cell.replace("|", r"\|") for cell in row))


def _job_schema() -> dict[str, Any]:
    """The job's keys; and for each model and task, its own options."""
    schema = Job.model_json_schema()
    properties = schema["properties"]
    properties["input"] = {"anyOf": [{"type": "string"}, {"type": "array", "items": {"type": "string"}}]} | {
        "description": properties["input"]["description"]
    }
    properties["records"] |= _keys_of(RecordOptions)
    schema["allOf"] = []
    for model in map(find_model, BUILT_IN):
        for tasks, settings in (
            (["estimate", "montecarlo"], model.options),
            (["counterfactual"], model.counterfactual_options),
        ):
            if settings:
                condition = {
                    "properties": {"model": {"const": model.name}, "task": {"enum": tasks}, "runs": False},
                    "required": ["model"] if "estimate" in tasks else ["model", "task"],
                }
                schema["allOf"].append(
                    {"if": condition, "then": {"properties": {"options": _keys_of(settings)}}}
                )
    return schema


def _keys_of(settings: type[Settings]) -> dict[str, Any]:
    """Options are read loosely (`4,6` for a list), so the schema fixes their names and no type."""
    described = {name: {"description": meaning} for name, _, meaning in option_rows(settings)}
    described |= {name: described[field] for name, field in option_names(settings).items()}
    return {"properties": described, "additionalProperties": False}


def generated() -> dict[Path, str]:
    """Every generated file's contents."""
    schemas = {
        "job": _job_schema(),
        "result": ResultDocument.model_json_schema(),
        "records": Summary.model_json_schema(),
        "panel": Manifest.model_json_schema(),
    }
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    files = {
        f"schemas/{name}.json": json.dumps(dialect | schema, indent=1) for name, schema in schemas.items()
    }
    files["docs/reference.md"] = "\n".join(_reference())
    return {ROOT / name: text + "\n" for name, text in files.items()}


def main(check: bool) -> int:
    stale = {
        path: text
        for path, text in generated().items()
        if not path.exists() or path.read_text(encoding="utf-8") != text
    }
    for path, text in stale.items():
        if check:
            print(f"{path.relative_to(ROOT)} is out of date. Run: make generate")
        else:
            path.write_text(text, encoding="utf-8", newline="\n")
    return int(check and bool(stale))


if __name__ == "__main__":
    raise SystemExit(main("--check" in sys.argv))
