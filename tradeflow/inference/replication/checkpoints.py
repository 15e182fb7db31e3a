"""A stage's finished batches in a run folder.

    checkpoints/STAGE.N/key.json     what they were computed from
    checkpoints/STAGE.N/*.parquet    a row per replication: its scalars and vectors, or why it failed
    draws/*.parquet                  the main stage's scalars, for the user; remade from the checkpoints

Every file is written whole or not at all, and none is removed before its successor is there.
"""

import json
import logging
import re
import shutil
import uuid
from collections.abc import Iterator
from functools import partial
from itertools import count
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from tradeflow.errors import TradeflowError
from tradeflow.files import replacing, write_text
from tradeflow.inference.replication.batches import Batch, Ragged, join_batches
from tradeflow.inference.replication.draws import Chunk, Draws
from tradeflow.inference.replication.stage_key import StageKey

log = logging.getLogger(__name__)
CHECKPOINTS, DRAWS = "checkpoints", "draws"
FAILURE = "tradeflow.failure"
MERGED_BYTES = 64 * 2**20
"""A finished stage that is smaller than this is merged into one file."""


def _write(table: pa.Table, path: Path) -> None:
    try:
        with replacing(path) as draft, draft.open("wb") as file:
            pq.write_table(table, file, use_dictionary=False, write_page_checksum=True)
    except OSError as error:
        raise TradeflowError(
            f"Cannot save to {path.parent}: {error.strerror or error}.\n"
            "What was saved before is safe. Make room, and run the same command again."
        ) from error


def _table(batch: Batch) -> pa.Table:
    columns = {"replication": batch.indices} | batch.scalars
    columns |= {
        name: pa.LargeListArray.from_arrays(ends, values) for name, (values, ends) in batch.vectors.items()
    }
    failed = {
        "replication": pa.array(batch.failures, pa.int64()),
        FAILURE: pa.array(batch.failures.values(), pa.string()),
    }
    return pa.concat_tables([pa.table(columns), pa.table(failed)], promote_options="default")


def _completed(table: pa.Table) -> pa.Table:
    """The completed replications come first in a file."""
    return table.slice(0, table[FAILURE].null_count)


def _read_vector(path: Path, name: str) -> Ragged:
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        lists = _completed(file.read([name, FAILURE], use_threads=False))[name].combine_chunks()
    return Ragged(lists.values.to_numpy(), lists.offsets.to_numpy())


def _read(path: Path, *, vectors: bool) -> Batch:
    """Without `vectors`, they are read to check the file, and then dropped."""
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        table = file.read(use_threads=False)
    done = _completed(table)
    failed = table.slice(len(done))
    lists = [field.name for field in table.schema if pa.types.is_large_list(field.type)]
    return Batch(
        done["replication"].to_numpy(),
        {field.name: done[field.name].to_numpy() for field in table.schema if field.type == pa.float64()},
        {
            name: _read_vector(path, name) if vectors else Ragged(np.empty(0), np.zeros(1, int))
            for name in lists
        },
        dict(zip(failed["replication"].to_pylist(), failed[FAILURE].to_pylist(), strict=True)),
    )


def _stage_folder(checkpoints: Path, stage: str, key: StageKey) -> Path:
    """The folder with this stage's batches. Those of other inputs stay apart until the run has finished."""
    stem = re.sub(r"[^\w-]+", "-", stage, flags=re.ASCII)[:60]
    others = False
    for file in sorted(checkpoints.glob(f"{stem}.*/key.json")):
        try:
            saved = json.loads(file.read_text(encoding="utf-8"))
            if saved["stage"] == stage and key.matches(StageKey(**saved["key"])):
                return file.parent
        except (ValueError, KeyError, TypeError):
            continue
        others |= saved["stage"] == stage and any(file.parent.glob("*.parquet"))
    if others:
        log.warning(
            "The code or inputs of %s differ from those of its saved batches, so it starts again.", stage
        )
    return next(folder for number in count(1) if not (folder := checkpoints / f"{stem}.{number}").exists())


class Checkpoint:
    """The saved batches of one stage."""

    def __init__(self, run: Path, stage: str, key: StageKey, *, main: bool) -> None:
        self.folder = _stage_folder(run / CHECKPOINTS, stage, key)
        self._draws = run / DRAWS if main else None
        if not (self.folder / "key.json").exists():
            write_text(self.folder / "key.json", json.dumps({"stage": stage, "key": key._asdict()}))

    def load(self) -> Iterator[tuple[Batch, Chunk]]:
        """What each file holds. A damaged one is removed, so that its replications are run again."""
        for path in sorted(self.folder.glob("*.parquet")):
            try:
                batch = _read(path, vectors=False)
            except (OSError, pa.ArrowException, KeyError) as error:
                if getattr(error, "errno", None):  # The file system's trouble, not the file's.
                    raise
                log.warning("%s is damaged. Its replications will be run again.", path)
                path.unlink()
                continue
            yield batch, Chunk(batch.indices, batch.scalars, partial(_read_vector, path))

    def save(self, batch: Batch) -> Chunk:
        """Add a file."""
        name = f"{int(batch.numbers.min()):09}-{uuid.uuid4().hex[:8]}.parquet"
        _write(_table(batch), self.folder / name)
        if self._draws is not None and len(batch.indices):
            _write(pa.table({"replication": batch.indices} | batch.scalars), self._draws / name)
        return Chunk(batch.indices, batch.scalars, partial(_read_vector, self.folder / name))

    def show(self, draws: Draws) -> None:
        """Make draws/ hold these and nothing else, if this is the main stage."""
        if self._draws is None:
            return
        for path in self._draws.glob("*.parquet"):
            path.unlink()
        if draws.completed:
            _write(pa.Table.from_pandas(draws.frame, preserve_index=False), self._draws / "draws.parquet")

    def merge(self, failures: dict[int, str]) -> Chunk | None:
        """Replace a small stage's files with one, and return all of it in memory."""
        files = sorted(self.folder.glob("*.parquet"))
        if not files or sum(file.stat().st_size for file in files) > MERGED_BYTES:
            return None
        whole = join_batches([_read(file, vectors=True) for file in files])._replace(failures=failures)
        if len(files) > 1:
            _write(_table(whole), self.folder / f"merged-{uuid.uuid4().hex[:8]}.parquet")
            for file in files:
                file.unlink()
        return Chunk(whole.indices, whole.scalars, whole.vectors.__getitem__)


def saved_files(run: Path) -> set[Path]:
    """Every checkpoint file of a run."""
    return set((run / CHECKPOINTS).glob("*/*.parquet"))


def remove_others(run: Path, kept: list[Path]) -> None:
    """Remove the batches that the stages in `kept` had saved from other code or inputs."""
    stems = {folder.stem for folder in kept}
    for folder in (run / CHECKPOINTS).glob("*.*/"):
        if folder.is_dir() and folder.stem in stems and folder not in kept:
            shutil.rmtree(folder)
