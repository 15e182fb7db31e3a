import numpy as np
import pandas as pd
import pytest

from tradeflow.cluster.connection import Cluster
from tradeflow.cluster.settings import ClusterSettings
from tradeflow.models.multiproduct import MODEL, Options
from tradeflow.models.multiproduct.sample.product_lines import product_lines
from tradeflow.models.multiproduct.sample.rules import select_sample
from tradeflow.records.ingest import ingest
from tradeflow.records.options import RecordOptions
from tradeflow.records.passes.building import Sizes


def test_nothing_depends_on_partitioning_or_on_the_order_of_records(records, tmp_path):
    options, found = Options(home="BRA", demean=5, exclude=("USA",)), []
    for name, rows, sizes in (("one", records, Sizes()), ("many", records[::-1], Sizes(bucket_rows=4000))):
        with Cluster(ClusterSettings()) as cluster:
            panel = ingest([rows], tmp_path / name, {}, RecordOptions(), cluster, sizes)
            sample = select_sample(panel, options)
            found.append((sample, product_lines(panel, sample, 6), MODEL.moments(panel, options)[0]))
    assert len(panel.partitions("firm")) > 3
    (sample, lines, moments), (other_sample, other_lines, other_moments) = found
    assert all(map(np.array_equal, sample.exports, other_sample.exports))
    assert sample.left_out == other_sample.left_out
    assert np.array_equal(lines.industry, other_lines.industry)
    for one, other in (
        (moments, other_moments),
        (lines.firms, other_lines.firms),
        (lines.rank_pairs, other_lines.rank_pairs),
    ):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


def test_simulated_records_give_their_strings_on_the_command_line(cli, tmp_path):
    sizes = ("--set", "firms=60000", "--set", "destinations=24", "--set", "products=40")
    cli("simulate", "multiproduct", "--out", tmp_path / "records.csv", *sizes, "--json").json()
    cli(
        "moments",
        "strings",
        tmp_path / "records.csv",
        "--set",
        "home=BRA",
        "--out",
        tmp_path / "moments.csv",
        "--json",
    ).json()
    strings = pd.read_csv(tmp_path / "moments.csv").query("set == 'strings'").groupby("region")["value"]
    assert strings.size().to_dict() == {"LAC": 32, "ROW": 32}
    assert strings.sum().to_numpy() == pytest.approx(1)
