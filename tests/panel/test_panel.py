import json
import math
import os
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.records.ingesting import HEADER, KEYS, flows_of, panel_of, random_records
from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.errors import InputError
from tradeflow.panel import storage
from tradeflow.panel.flows import checksum, in_order, join
from tradeflow.panel.panel import Panel
from tradeflow.panel.sums import exact_total, run_sums
from tradeflow.records.ingest import as_panel, is_panel
from tradeflow.records.options import RecordOptions
from tradeflow.records.passes import building

GOOD = f"{HEADER}\nA,090111,USA,2020,1\nB,640399,USA,2021,2\n"


@pytest.fixture(scope="module")
def records():
    return random_records(3000)


@pytest.fixture
def split(tmp_path, records):
    """Many files, with one product spread over several."""
    return panel_of(tmp_path, records, sizes=(30_000, 200))


def opened(sources, out, **options):
    with Cluster(ClusterSettings()) as cluster:
        panel = as_panel(sources, out, {}, RecordOptions.parse(options), cluster)
        assert not cluster.started
        return panel


def test_sums_are_exact_in_any_order():
    rng = np.random.default_rng(0)
    lengths = rng.integers(1, 40, 200)
    starts = np.cumsum(lengths) - lengths
    runs = [rng.lognormal(5, 4, length) for length in lengths]
    sums = run_sums(np.concatenate(runs), starts)
    np.testing.assert_array_equal(
        sums, run_sums(np.concatenate([rng.permutation(run) for run in runs]), starts)
    )
    np.testing.assert_allclose(sums, [math.fsum(run) for run in runs], rtol=3e-16)
    signed = np.concatenate(runs) * rng.choice([-1, 1], lengths.sum())
    assert exact_total(signed) == sum(map(Fraction, signed.tolist()))


def test_flows_are_what_pandas_sums(split, records):
    expected = records.groupby(KEYS, as_index=False).sum()
    pd.testing.assert_frame_equal(flows_of(split)[list(expected)], expected, check_dtype=False, rtol=1e-14)


def test_no_bit_depends_on_row_order_file_order_or_partitioning(tmp_path, split, records):
    shuffled = records.sample(frac=1, random_state=1)
    files = [shuffled[:1000].to_csv(index=False), shuffled[1000:].to_csv(index=False, sep=";", decimal=",")]
    for other in (panel_of(tmp_path, *files), panel_of(tmp_path, *files[::-1], sizes=(20_000, 700))):
        assert (other.fingerprint, other.summary.value_read) == (split.fingerprint, split.summary.value_read)
        pd.testing.assert_frame_equal(flows_of(other), flows_of(split), check_exact=True)
    assert Panel.in_memory(shuffled).fingerprint == split.fingerprint
    nudged = records.assign(value=records["value"].mask(records.index == 0, 1.0))
    assert Panel.in_memory(nudged).fingerprint != split.fingerprint


@pytest.mark.parametrize("by", ["product", "firm"])
@pytest.mark.parametrize("digits", [None, 6, 4, 0])
def test_groups_lie_whole_and_sorted_in_one_partition(split, records, by, digits):
    parts = [read() for read in split.partitions(by, digits, [2020])]
    groups = np.concatenate([np.unique(getattr(part, by)) for part in parts])
    assert len(groups) == len(set(groups))
    assert len(parts) > 1 or (by, digits) == ("product", 0)
    for part in parts:
        np.testing.assert_array_equal(part, in_order(part, by))
    whole = Panel.in_memory(records).partitions(by, digits, [2020])[0]()
    assert checksum(join(parts)) == checksum(whole)
    chosen = records[records["year"] == 2020]
    expected = chosen.assign(product=chosen["product"].str[:digits]).groupby(KEYS)["value"].sum()
    np.testing.assert_allclose(in_order(whole, "product").value, expected, rtol=1e-14)


def test_two_runs_may_make_the_firm_layout_at_once(split):
    def read(path):
        return checksum(join([part() for part in Panel(path).partitions("firm")]))

    with ThreadPoolExecutor(2) as pool:
        assert set(pool.map(read, [split.path] * 2)) == {
            checksum(join([p() for p in split.partitions("product")]))
        }
    assert [path.name for path in split.path.glob("*/*by-firm*")] == ["by-firm"]


def test_a_read_only_panel_still_gives_whole_firms(split, monkeypatch):
    def refuse(*arguments, **keywords):
        raise PermissionError

    with monkeypatch.context() as patch:
        patch.setattr(Path, "mkdir", refuse)
        slow = [read() for read in split.partitions("firm", 4)]
    assert not list(split.path.glob("*/*by-firm*"))
    assert sum(len(part.value) for part in slow) > 0
    assert list(map(checksum, slow)) == [checksum(read()) for read in split.partitions("firm", 4)]


def test_a_failed_ingest_leaves_the_old_panel_whole_and_no_new_folder(tmp_path, monkeypatch):
    old = panel_of(tmp_path, GOOD, out=tmp_path / "panel")
    before = sorted(old.path.rglob("*"))
    for out in (old.path, tmp_path / "new" / "panel"):
        with pytest.raises(InputError, match="not a number"):
            panel_of(tmp_path, GOOD + "C,090111,USA,2020,x\n", out=out)
    assert not (tmp_path / "new").exists()

    def interrupt(*arguments):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(building, "fingerprint_of", interrupt)
        panel_of(tmp_path, GOOD + "C,090111,USA,2020,4\n", out=old.path)
    assert sorted(old.path.rglob("*")) == before
    assert flows_of(Panel(old.path))["value"].tolist() == [1, 2]


def test_a_new_ingest_clears_what_a_crash_left_and_nothing_of_the_users(tmp_path):
    out = panel_of(tmp_path, GOOD).path
    (out / "data-0123456789ab").mkdir()
    (out / "data-notes").mkdir()
    panel_of(tmp_path, GOOD, out=out)
    assert {path.name for path in out.glob("data-*")} == {storage.read_manifest(out).data, "data-notes"}


def test_out_never_replaces_what_is_not_a_panel(tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "panel.json").write_text("{}", encoding="utf-8")
    for out in (tmp_path / "thesis", tmp_path / "thesis" / "panel.json"):
        with pytest.raises(InputError, match="is not a tradeflow panel"):
            panel_of(tmp_path, GOOD, out=out)
    assert [path.name for path in (tmp_path / "thesis").iterdir()] == ["panel.json"]


def test_a_newer_or_damaged_panel_is_refused_with_the_remedy(tmp_path):
    panel = panel_of(tmp_path, GOOD)
    next(panel.path.rglob("part-*")).write_bytes(b"PAR1")
    with pytest.raises(InputError, match="Ingest the records again"):
        flows_of(panel)
    manifest = panel.path / "panel.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_bytes()) | {"format": 2}), encoding="utf-8")
    assert is_panel(str(panel.path))
    with pytest.raises(InputError, match="has format 2"):
        Panel(panel.path)


def test_a_panel_is_reused_until_its_sources_or_settings_change(tmp_path):
    file, out = tmp_path / "records.csv", tmp_path / "panel"
    file.write_text(GOOD, encoding="utf-8")

    def data(**options):
        return storage.read_manifest(opened([file], out, **options).path).data

    first = data()
    assert data() == first
    file.write_text(GOOD.replace(",2\n", ",3\n"), encoding="utf-8")
    os.utime(file, (1e9, 1e9))
    assert len({first, data(), data(years=2020)}) == 3


def test_a_run_is_not_told_what_an_unreadable_cell_holds(tmp_path):
    (tmp_path / "records.csv").write_text(GOOD + "C,090111,USA,2020,ACME\n", encoding="utf-8")
    with pytest.raises(InputError, match="line 4, column value: the cell is not a number"):
        opened([tmp_path / "records.csv"], tmp_path / "panel")


def test_a_panel_with_filters_gives_a_filtered_copy(tmp_path, split, records):
    assert opened([split.path], tmp_path / "same").path == split.path
    expected = panel_of(tmp_path, records, chapters=1).fingerprint
    for source in (split.path, Panel.in_memory(records)):
        assert opened([source], tmp_path / "copy", chapters=1).fingerprint == expected


@pytest.mark.parametrize("name", ["flows.csv", "flows.parquet", "flows.dta"])
def test_a_panel_written_out_reads_back_the_same(tmp_path, split, name):
    split.write(tmp_path / name)
    assert panel_of(tmp_path, tmp_path / name).fingerprint == split.fingerprint


def test_a_panel_opens_as_a_dask_dataframe_and_is_read_from_one(tmp_path, split):
    frame = split.to_dask()
    pd.testing.assert_frame_equal(frame.compute().reset_index(drop=True), flows_of(split), check_dtype=False)
    assert panel_of(tmp_path, frame).fingerprint == split.fingerprint


def test_workers_make_the_same_panel(tmp_path, split, records, client):
    from distributed import get_task_stream

    with get_task_stream() as stream:
        assert (
            panel_of(tmp_path, records.to_csv(index=False), sizes=(50_000, 900)).fingerprint
            == split.fingerprint
        )
    assert {task["key"][0][:-33] for task in stream.data} == {"read-records", "clean-records", "sum-to-flows"}
    assert panel_of(tmp_path, split.to_dask()).fingerprint == split.fingerprint


def test_the_commands_print_the_mapping_and_write_the_flows(tmp_path, cli):
    (tmp_path / "records.csv").write_text(GOOD.replace("firm", "NIT"), encoding="utf-8")
    assert "firm         NIT" in cli("ingest", tmp_path / "records.csv", "--out", tmp_path / "panel").stdout
    told = cli(
        "ingest", tmp_path / "panel", "--set", "years=2021", "--out", tmp_path / "late", "--json"
    ).json()
    assert (told["value_used"], told["set_aside"]) == (2, {"filtered by year": {"rows": 1, "value": 1}})
    assert cli("export", tmp_path / "late", "--out", tmp_path / "flows.csv", "--json").json()["flows"] == 1
    for words in ([tmp_path / "absent.csv"], [tmp_path / "records.csv", "--map", "value=FOB"]):
        assert cli("ingest", *words, "--out", tmp_path / "none").status == 2
    assert not (tmp_path / "none").exists()


def test_a_panel_within_a_folder_of_records_is_not_taken_for_more_records(tmp_path):
    folder = tmp_path / "expo"
    panel_of(tmp_path, GOOD + "C,090111,USA,2020,0\n", out=folder / "panel")
    (folder / "records.csv").write_text(GOOD, encoding="utf-8")
    for source in (folder, folder / "**" / "*.csv"):
        assert panel_of(tmp_path, source).summary.rows_read == 2
