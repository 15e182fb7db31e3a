"""A Result in one file, findings.zip: JSON for its structure and Parquet for its dataframes.

One file is replaced in one step, so a reader finds the old result or the new one. It holds no pickles.
"""

import dataclasses
import io
import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.files import replacing
from tradeflow.results.document import FORMAT
from tradeflow.results.exhibits import Figure, Plot, Series, Support, Table
from tradeflow.results.findings import Account, Comparison, Estimate, Findings, LeftOut
from tradeflow.results.relations import Relation
from tradeflow.results.result import Result, plain
from tradeflow.results.verdict import Check

_INDEX = "index.json"
_TYPES = {
    kind.__name__: kind
    for kind in (
        Account,
        Check,
        Comparison,
        Estimate,
        Figure,
        Findings,
        LeftOut,
        Plot,
        Series,
        Support,
        Table,
        *get_args(Relation),
    )
}
"""These names and their fields are part of the format: a new field needs a default."""


def _pack(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, pd.DataFrame):
        name = f"{len(archive.namelist())}.parquet"
        archive.writestr(name, value.to_parquet(index=False))
        return {"$frame": name}
    if type(value) in _TYPES.values():
        names = getattr(value, "_fields", None) or [field.name for field in dataclasses.fields(value)]
        return {"$type": type(value).__name__} | {
            name: _pack(getattr(value, name), archive) for name in names
        }
    if isinstance(value, Mapping):
        return {"$mapping": {str(key): _pack(item, archive) for key, item in value.items()}}
    if isinstance(value, list | tuple):
        return [_pack(item, archive) for item in value]
    return plain(value, finite=False)


def _unpack(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_unpack(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    if "$frame" in value:
        return pd.read_parquet(io.BytesIO(archive.read(value["$frame"])))
    if "$mapping" in value:
        return {key: _unpack(item, archive) for key, item in value["$mapping"].items()}
    return _TYPES[value["$type"]](
        **{key: _unpack(item, archive) for key, item in value.items() if key != "$type"}
    )


def write_archive(result: Result, path: Path) -> None:
    """Save all of `result`."""
    with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
        parts = {"findings": _pack(result.findings, archive), "account": _pack(result.account, archive)}
        archive.writestr(_INDEX, json.dumps({"format": FORMAT, **parts}), zipfile.ZIP_DEFLATED)


def read_archive(path: Path) -> Result:
    """The Result that `write_archive` saved."""
    try:
        with zipfile.ZipFile(path) as archive:
            index = json.loads(archive.read(_INDEX))
            if index["format"] > FORMAT:
                raise InputError(
                    f"{path.parent} has format {index['format']}, and this tradeflow reads up to {FORMAT}.\n"
                    "Upgrade tradeflow."
                )
            findings = _unpack({"relations": None} | index["findings"], archive)
            return Result(findings, _unpack(index["account"], archive), path.parent)
    except (zipfile.BadZipFile, KeyError, json.JSONDecodeError) as error:
        raise InputError(
            f"{path} is damaged ({error}).\n"
            f"Copy it again, or remake it with: tradeflow run {path.parent / 'job.toml'}"
        ) from None
