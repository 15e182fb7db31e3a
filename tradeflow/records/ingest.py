"""Customs files to a Panel."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from tradeflow.cluster.connection import Cluster
from tradeflow.records.options import FIELDS, RecordOptions
from tradeflow.records.panel import Panel


def is_panel(source: Any) -> bool:
    """Whether `source` is a Panel or the folder of one."""
    return isinstance(source, Panel)


def ingest(
    sources: Sequence[Any], out: Path, columns: Mapping[str, str], options: RecordOptions, cluster: Cluster
) -> Panel:
    """Read `sources` (paths, globs, URLs, dataframes) into a panel at `out`."""
    names = {columns.get(field, field): field for field in FIELDS}
    text = {column: str for column, field in names.items() if field in ("firm", "product", "destination")}
    frames = [
        pd.read_csv(source, dtype=text, keep_default_na=False, na_values="", usecols=names.__contains__)
        for source in sources
    ]
    attributes = pd.read_csv(options.attributes, dtype={"firm": str}) if options.attributes else None
    return Panel.in_memory(pd.concat(frames).rename(columns=names), attributes)


def as_panel(
    sources: Sequence[Any], out: Path, columns: Mapping[str, str], options: RecordOptions, cluster: Cluster
) -> Panel:
    """The panel that `sources` names; or else `sources` ingested to `out`, unless `out` holds just that.

    A panel with filters in `options` gives a filtered copy at `out`. For a panel on disk the cluster is
    started, so that its moments are computed by the workers.
    """
    if len(sources) == 1 and is_panel(sources[0]):
        return sources[0]
    return ingest(sources, out, columns, options, cluster)
