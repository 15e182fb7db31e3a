import numpy as np
import pandas as pd
import pytest

from tradeflow.errors import InputError
from tradeflow.models.sales_variance import MODEL
from tradeflow.models.sales_variance.options import Options
from tradeflow.models.sales_variance.report.data import sample_tables
from tradeflow.models.sales_variance.sample import side_tables
from tradeflow.models.sales_variance.sample.rules import select
from tradeflow.panel.flows import Flows
from tradeflow.panel.panel import Panel

KEYS = ["product", "destination", "firm"]


@pytest.fixture(scope="module")
def records():
    rng, rows = np.random.default_rng(0), 9000
    frame = pd.DataFrame(
        {
            "firm": [f"F{n:03d}" for n in rng.integers(0, 120, rows)],
            "product": [
                f"0{100 + n}{m}0"
                for n, m in zip(rng.geometric(0.2, rows), rng.integers(0, 2, rows), strict=True)
            ],
            "destination": [f"D{n:02d}" for n in rng.geometric(0.3, rows)],
            "year": rng.integers(2019, 2021, rows),
            "value": rng.lognormal(8, 2, rows),
        }
    )
    return frame.groupby([*KEYS, "year"], as_index=False).sum()


def by_pandas(records, options):
    flows = records.assign(product=records["product"].str[: options.digits])
    flows = flows.groupby([*KEYS, "year"], as_index=False).sum()
    now = full = flows[flows["year"] == 2020]
    if options.variant == "established":
        now = now.merge(flows.loc[flows["year"] == 2019, KEYS])
    if options.variant == "core":
        totals = now.groupby(["firm", "product"], as_index=False)["value"].sum()
        now = now.merge(totals.loc[totals.groupby("firm")["value"].idxmax(), ["firm", "product"]])
    now = now[now["value"] >= options.min_value]
    now = now.groupby(KEYS[:2]).filter(lambda cell: len(cell) >= 5)
    return full, now.groupby("product").filter(
        lambda one: len(one) >= 25 and one["destination"].nunique() >= 3
    )


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"digits": 4},
        {"digits": 0},
        {"min_value": 3000},
        {"variant": "established"},
        {"variant": "core", "digits": 4},
    ],
)
def test_the_sample_is_what_pandas_selects(records, given):
    options = Options.parse(given)
    sample = select(Panel.in_memory(records), options, 2020)
    full, kept = by_pandas(records, options)
    assert 0 < len(kept) < len(full)
    assert sample.value == pytest.approx(kept["value"].to_numpy())
    assert sample.products == [code or "all" for code in kept["product"].unique()]
    assert sum(rule.flows for rule in sample.left_out) == len(full) - len(kept)
    assert sum(rule.value for rule in sample.left_out) == pytest.approx(
        full["value"].sum() - kept["value"].sum()
    )
    sizes, spreads = (table.frame for table in sample_tables(sample, None))
    for row, frame in enumerate((full, kept)):
        assert (
            sizes.loc[row, ["products", "destinations", "firms"]].tolist() == frame[KEYS].nunique().tolist()
        )
        firms = frame.groupby("firm")["value"].sum()
        assert sizes["top_two_share"][row] == pytest.approx(firms.nlargest(2).sum() / firms.sum())
        for offset, keys in ((0, ["product", "firm"]), (2, KEYS[:2])):
            statistics = ["mean", "median", "min", "max"]
            expected = frame.groupby(keys).size().agg(statistics).tolist()
            assert spreads.loc[row + offset, statistics].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("variant", ["all", "established", "core"])
def test_the_sample_does_not_depend_on_partitioning(records, variant, monkeypatch):
    panel, options = Panel.in_memory(records), Options(variant=variant, digits=4)
    whole = select(panel, options, 2020)

    def in_pieces(panel, function, *arguments, by, digits, years):
        (flows,) = (read() for read in panel.partitions(by, digits, years))
        pieces = (getattr(flows, by) % 5 == piece for piece in (3, 9, 0, 4, 2, 1))  # One is empty.
        return [function(Flows(*(column[rows] for column in flows)), *arguments) for rows in pieces]

    monkeypatch.setattr("tradeflow.models.sales_variance.sample.rules.over_groups", in_pieces)
    np.testing.assert_equal(select(panel, options, 2020)[1:], whole[1:])


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"min_firms": 500}, "No product-destination has 500 or more firms"),
        ({"min_observations": 5000}, "No product has 5000 observations"),
        ({"min_value": 1e15}, "min_value=0"),
        ({"variant": "established", "year": 2019}, "need the records of 2018"),
        ({"compare_year": 2020}, "Set compare_year to one of 2019"),
    ],
)
def test_obstacles_say_what_is_missing(records, given, reason):
    panel = Panel.in_memory(records)
    assert MODEL.obstacle(panel, Options()) is None
    assert reason in MODEL.obstacle(panel, Options.parse(given))


def test_traits_match_coarser_codes_that_lost_their_zero(tmp_path):
    path = tmp_path / "traits.csv"
    path.write_text("product,sigma,kind\n901,2.5,reference\n3004,,differentiated\n", encoding="utf-8")
    traits = side_tables.read_traits(path, ["090111", "090121", "300490", "610910"])
    np.testing.assert_equal(traits["sigma"].to_numpy(), [2.5, 2.5, np.nan, np.nan])
    assert traits["kind"].fillna("").tolist() == ["reference", "reference", "differentiated", ""]


def test_traits_match_when_every_code_lost_its_zero(tmp_path):
    path = tmp_path / "traits.csv"
    path.write_text("product,sigma\n901,2.5\n603,4\n", encoding="utf-8")
    traits = side_tables.read_traits(path, ["060311", "090111", "901890"])
    np.testing.assert_equal(traits["sigma"].to_numpy(), [4, 2.5, np.nan])
    np.testing.assert_equal(side_tables.read_traits(path, ["6031", "9011"])["sigma"].to_numpy(), [4, 2.5])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("product,x\n300490,1\n300490,2\n", "twice"),
        ("product,x\n300490,1\n30,2\n", "mixes product levels"),
        ("product,x\n30049010,1\n", "No code"),
        ("product\n300490\n", "no column beside"),
        ("product,x\n300490,1\n300491,2\n300492,oops\n", "300492 has 'oops'"),
    ],
)
def test_a_bad_table_of_traits_is_refused(tmp_path, text, complaint):
    path = tmp_path / "traits.csv"
    path.write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=complaint):
        side_tables.read_traits(path, ["300490", "300491", "300492"])
