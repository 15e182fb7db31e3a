"""A panel's folder: its Parquet files, and replacing it so that a crash leaves the old panel or the new."""

import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import ValidationError

from tradeflow.errors import InputError
from tradeflow.files import write_text
from tradeflow.panel.flows import Flows, flows_from
from tradeflow.panel.manifest import FORMAT, Manifest

MANIFEST = "panel.json"
BY_PRODUCT, BY_FIRM = "by-product", "by-firm"
FREIGHT = "freight"
"""A folder with both layouts again, file for file, of the records that have a freight."""
FIRMS, PRODUCTS, ATTRIBUTES = "firms.parquet", "products.parquet", "attributes.parquet"
FAMILIES, SET_ASIDE = "families.parquet", "set-aside.csv"
_LOCK = ".tradeflow-panel"
_DATA = re.compile(r"data-[0-9a-f]{12}")
_LITTER = (".DS_Store", "Thumbs.db", "desktop.ini")


def _document(folder: Path) -> dict[str, object] | None:
    try:
        document = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    ours = isinstance(document, dict) and {"format", "fingerprint"} <= document.keys()
    return document if ours else None


def holds_panel(folder: Path) -> bool:
    """Whether `folder` is a panel's, even a damaged or an unfinished one."""
    return os.path.isfile(folder / _LOCK) or _document(folder) is not None  # noqa: PTH113 (never raises)


def read_manifest(folder: Path) -> Manifest:
    """The manifest of the panel in `folder`."""
    document = _document(folder)
    remedy = f"Make it again with: tradeflow ingest FILE... --out {folder}"
    if document is None:
        raise InputError(f"There is no finished panel in {folder}: {MANIFEST} cannot be read.\n{remedy}")
    if document["format"] != FORMAT:
        raise InputError(
            f"The panel {folder} has format {document['format']}, and this tradeflow reads format {FORMAT}.\n"
            "Upgrade tradeflow, or ingest the records again."
        )
    try:
        return Manifest.model_validate(document)
    except ValidationError:
        raise InputError(f"The panel {folder} is damaged: {MANIFEST} is not valid.\n{remedy}") from None


def check_destination(folder: Path) -> None:
    """Refuse to write a panel over anything but a panel."""
    if not folder.exists() or holds_panel(folder):
        return
    if not folder.is_dir() or any(entry.name not in _LITTER for entry in folder.iterdir()):
        raise InputError(
            f"{folder} exists and is not a tradeflow panel, so it is left as it is.\n"
            "Give --out a new or an empty folder."
        )


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """Yield an empty data folder inside `folder`. It becomes the panel's when `publish` names it."""
    from filelock import FileLock

    check_destination(folder)
    made = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with FileLock(folder / _LOCK):
            _sweep(folder)
            draft = folder / f"data-{uuid.uuid4().hex[:12]}"
            draft.mkdir()
            try:
                yield draft
            finally:
                _sweep(folder)
    finally:
        with suppress(OSError):
            if not any(entry.name != _LOCK for entry in folder.iterdir()):
                (folder / _LOCK).unlink(missing_ok=True)
                for path in made:
                    path.rmdir()


def _sweep(folder: Path) -> None:
    """Remove the data folders that the manifest does not name: replaced ones, and those of failed runs."""
    current = (_document(folder) or {}).get("data")
    for entry in folder.iterdir():
        if _DATA.fullmatch(entry.name) and entry.name != current:
            shutil.rmtree(entry, ignore_errors=True)


def publish(folder: Path, manifest: Manifest) -> None:
    """Make the data folder that `manifest` names the panel's, in one step."""
    write_text(folder / MANIFEST, manifest.model_dump_json(indent=1) + "\n")


def part_name(number: int) -> str:
    """The name of a file of flows."""
    return f"part-{number:05}.parquet"


def write_table(table: pa.Table, path: Path, **keywords: object) -> None:
    """Write a Parquet file, and wait until it is on the disk: a manifest is about to name it."""
    pq.write_table(table, path, **keywords)
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def write_flows(flows: Flows, path: Path) -> None:
    """Write flows. Amounts are not compressed: they shrink little, and are read many times."""
    columns = {
        name: pa.Array.from_buffers(
            pa.from_numpy_dtype(column.dtype), len(column), [None, pa.py_buffer(np.ascontiguousarray(column))]
        )
        for name, column in flows._asdict().items()
        if name not in ("quantity", "weight") or not np.isnan(column).all()
    }
    schema = pa.schema([pa.field(name, column.type, nullable=False) for name, column in columns.items()])
    write_table(
        pa.Table.from_arrays(list(columns.values()), schema=schema),
        path,
        compression="none",
        use_dictionary=["product", "destination", "year"],
        write_statistics=False,
        row_group_size=2**26,
    )


def read_table(path: Path) -> pa.Table:
    """One of a panel's Parquet files."""
    try:
        with pq.ParquetFile(path) as file:
            return file.read(use_threads=False)
    except (OSError, pa.ArrowInvalid):
        raise InputError(
            f"Cannot read {path}.\nThe panel is damaged, was replaced during the run, or is not on a disk "
            "that every worker shares. Ingest the records again, to a shared disk."
        ) from None


def read_flows(path: Path) -> Flows:
    """The flows in a file."""
    table = read_table(path)
    unknown = {name: np.full(len(table), np.nan) for name in Flows._fields if name not in table.column_names}
    return flows_from(unknown | {name: table[name].to_numpy() for name in table.column_names})
