"""Customs files to a Panel."""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.tasks import driver_client
from tradeflow.errors import InputError
from tradeflow.files import digest, digest_of
from tradeflow.formats.sources import Source
from tradeflow.panel import storage
from tradeflow.panel.panel import Panel, as_records
from tradeflow.records.options import FILTERS, RecordOptions
from tradeflow.records.passes.building import Sizes, Work, build
from tradeflow.records.passes.cleaning import UnreadableCell
from tradeflow.records.reading.inputs import Remarks, list_sources, open_inputs
from tradeflow.records.reading.panels import panel_input, remapped
from tradeflow.records.side_tables.firms import load_attributes
from tradeflow.records.side_tables.money import Money
from tradeflow.version import __version__

SMALL_BYTES = 2**25
SMALL_FLOWS = 2_000_000
"""Below these, this process is done before a cluster would have started."""
LARGE_BYTES = 2**31
"""Below this, a cluster that nobody asked for costs more than it gains over this process's threads."""
_CHANGES_A_PANEL = (
    *FILTERS,
    "unknown_firms",
    "country_codes",
    "concordance",
    "attributes",
    "exchange_rates",
    "deflator",
)


def is_panel(source: Any) -> bool:
    """Whether `source` is a Panel or the folder of one."""
    return isinstance(source, Panel) or (
        isinstance(source, str | os.PathLike) and storage.holds_panel(Path(source))
    )


def ingest(
    sources: Sequence[Any],
    out: Path,
    columns: Mapping[str, str],
    options: RecordOptions,
    cluster: Cluster,
    sizes: Sizes | None = None,
) -> Panel:
    """Read `sources` (paths, globs, folders, URLs, dataframes, or one panel) into a panel at `out`."""
    out = out.absolute()
    storage.check_destination(out)
    listed = _listed(sources)
    files = [entry for entry in listed if isinstance(entry, Source)]
    threshold = SMALL_BYTES if cluster.settings.given() else LARGE_BYTES
    if sum(file.size for file in files) > threshold:
        cluster.warm_up()
    recipe = _recipe(listed, columns, options)
    work = _work(listed, columns, options, sizes or Sizes())
    large = sum(entry.table.size for entry in work.inputs) > threshold
    with storage.drafting(out) as data:
        with tempfile.TemporaryDirectory(
            prefix="tradeflow-", dir=options.scratch or data, ignore_cleanup_errors=True
        ) as scratch:
            if large or _has_workers(cluster):
                work.client = cluster.client
                on_disk = [Path(file.location) for file in files if file.local]
                on_disk += [entry.path for entry in listed if isinstance(entry, Panel) and entry.path]
                for path in (data, Path(scratch), *{path.parent: path for path in on_disk}.values()):
                    cluster.require_visible(path)
            manifest = build(work, data, Path(scratch), recipe)
        storage.publish(out, manifest)
    return Panel(out)


def as_panel(
    sources: Sequence[Any], out: Path, columns: Mapping[str, str], options: RecordOptions, cluster: Cluster
) -> Panel:
    """The panel that `sources` names; or else `sources` ingested to `out`, unless `out` holds just that.

    A panel with filters in `options` gives a filtered copy at `out`. For a large panel on disk the cluster
    is started, so that its moments are computed by the workers.
    """
    listed = _listed(sources)
    changed = any(getattr(options, name) for name in _CHANGES_A_PANEL)
    if (
        isinstance(listed[0], Panel)
        and not changed
        and not remapped(listed[0], columns)
        and options.flow in (None, listed[0].flow)
    ):
        panel = listed[0]
    else:
        try:
            reused = _reusable(out, _recipe(listed, columns, options))
            panel = reused or ingest(sources, out, columns, options, cluster)
        except UnreadableCell as error:
            raise error.unquoted() from None
    if panel.path is not None and (panel.summary.flows > SMALL_FLOWS or _has_workers(cluster)):
        cluster.require_visible(panel.path / storage.MANIFEST)
    return panel


def _has_workers(cluster: Cluster) -> bool:
    """Whether there are workers that cost no start-up."""
    return (
        cluster.started
        or cluster.settings.joins
        or (driver_client() is not None and not cluster.settings.queue)
    )


def _listed(sources: Sequence[Any]) -> list[Any]:
    if not any(map(is_panel, sources)):
        return list_sources(sources)
    if len(sources) > 1:
        raise InputError("A panel cannot be read with other inputs. Ingest all the record files in one call.")
    return [sources[0] if isinstance(sources[0], Panel) else Panel(sources[0])]


def _recipe(listed: Sequence[Any], columns: Mapping[str, str], options: RecordOptions) -> str | None:
    """A fingerprint of all that a panel depends on, or None if a source could change unnoticed."""
    stamps = []
    for entry in listed:
        if isinstance(entry, Panel):
            contents = f"{entry.fingerprint} {entry.freight_fingerprint} {entry.flow}"
            stamps.append(f"{contents} {entry.summary.model_dump_json()}")
        elif isinstance(entry, Source) and entry.stamp:
            stamps.append(f"{entry.location} {entry.size} {entry.stamp}")
        else:
            return None
    tables = {name: list(map(digest, paths)) for name, paths in options.files().items() if name != "scratch"}
    settings = options.model_dump(mode="json", exclude={"scratch"})
    described = json.dumps([__version__, stamps, dict(columns), settings, tables], sort_keys=True)
    return digest_of(described.encode())


def _reusable(out: Path, recipe: str | None) -> Panel | None:
    try:
        manifest = storage.read_manifest(out)
    except InputError:
        return None
    whole = all((out / manifest.data / storage.BY_PRODUCT / file.name).exists() for file in manifest.files)
    return Panel(out) if whole and recipe is not None and manifest.recipe == recipe else None


def _work(listed: Sequence[Any], columns: Mapping[str, str], options: RecordOptions, sizes: Sizes) -> Work:
    """Open the inputs and read the side tables, so that a mistake in them shows before any long work."""
    work = Work([], options, Remarks(), sizes, Money(options))
    work.fixed_quantity = bool(columns.get("quantity")) and not columns.get("weight")
    if isinstance(panel := listed[0], Panel):
        table, work.attributes, weight_unit = as_records(panel)
        entry, work.columns = panel_input(panel, table, weight_unit, columns)
        work.inputs = [entry]
        work.from_panel = work.fixed_quantity = True
        work.families = panel.families()
        work.months = {year: count for year in panel.years if (count := panel.months(year))}
        work.options = options.model_copy(update={"flow": options.flow or panel.flow})
        work.remarks.notes.append("The rows that were read are the flows of another panel.")
        work.remarks.warnings += panel.summary.warnings
    else:
        work.inputs = open_inputs(listed, columns, options, work.remarks)
    work.attributes = load_attributes(options, work.attributes, work.money, work.remarks)
    return work
