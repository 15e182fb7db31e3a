import numpy as np
import pandas as pd
import pytest

from benchmarks import plain_multiproduct as plain
from tests.models.multiproduct.conftest import LABELS, REGION
from tradeflow.errors import InputError
from tradeflow.models.multiproduct import MODEL, Options
from tradeflow.models.multiproduct.sample.data_moments import measure_sample
from tradeflow.models.multiproduct.sample.rules import select_sample
from tradeflow.models.multiproduct.theory.moments import measure
from tradeflow.panel.panel import Panel


def sample_of(panel, **options):
    return select_sample(panel, Options.parse({"home": "BRA"} | options))


def evidence_of(panel, **options):
    sample = sample_of(panel, **options)
    return measure_sample(sample.exports, sample.region, Options.parse(options))


@pytest.mark.parametrize(
    ("method", "min_firms", "rule"), [("corrected", 30, "normal_unbiased"), ("paper", 1, "linear")]
)
def test_all_210_moments_equal_numpys(panel, rows, method, min_firms, rule):
    table, warnings = MODEL.moments(panel, Options(home="BRA", method=method))
    assert table["value"].to_numpy() == pytest.approx(
        plain.moments(rows, REGION, min_firms, rule).ravel(), abs=1e-12
    )
    assert len(table) == 210
    assert not warnings


def test_a_string_rests_on_the_firms_that_have_it(panel, records):
    table = MODEL.moments(panel, Options(home="BRA"))[0].set_index(["region", "moment"])
    leaders = records[records["destination"].isin(LABELS[:5])].groupby("firm")["destination"].agg(frozenset)
    assert table.loc[("LAC", "ARG-CHL"), "distinct_firms"] == (leaders == frozenset({"ARG", "CHL"})).sum()


def test_weights_are_copies_of_firms(panel, rows):
    data, sample = evidence_of(panel, method="paper"), sample_of(panel)
    copies = np.random.default_rng(0).integers(0, 4, rows.firm.max() + 1)
    names = np.unique(rows.firm.astype(str))[sample.firm_codes].astype(int)
    repeated = [rows._replace(firm=4 * rows.firm + copy) for copy in range(3)]
    kept = [[column[copies[rows.firm] > copy] for column in one] for copy, one in enumerate(repeated)]
    expected = plain.moments(plain.Rows(*map(np.concatenate, zip(*kept, strict=True))), REGION, 1, "linear")
    # The order of the leaders, which strings depend on, stays the sample's.
    assert measure(data.seen, data.markets, copies[names])[:, :49] == pytest.approx(
        expected[:, :49], abs=1e-12
    )


def test_a_region_of_three_destinations_keeps_their_strings(panel, table_file):
    regions = table_file(
        "regions",
        destination=["Argentina", "URY", "PRY", "CHL", "BOL"],
        region=["Mercosur"] * 3 + ["Andes"] * 2,
    )
    table, warnings = MODEL.moments(panel, Options(regions=regions))
    strings = table[table["set"] == "strings"].groupby("region", sort=False)["value"]
    assert strings.size().to_dict() == {"Mercosur": 8, "Andes": 4, "ROW": 32}
    assert strings.sum().to_numpy() == pytest.approx(1)
    assert "Mercosur loses 36 of its 105 moments" in warnings[0]


def test_a_region_of_a_few_firms_joins_the_rest(records, table_file):
    lone = records.iloc[:3].assign(destination="FJI")
    regions = table_file("regions", destination=["FJI", "ARG"], region=["Pacific", "South"])
    sample = sample_of(Panel.in_memory(pd.concat([records, lone])), regions=regions)
    assert sample.regions == ("South", "ROW")
    assert "Pacific has fewer than 30 exporters" in sample.warnings[0]


def test_outside_latin_america_the_home_region_is_the_continent(panel):
    sample = sample_of(panel, home="FRA")
    assert sample.regions == ("Europe", "ROW")
    assert {name for name, region in zip(sample.destinations, sample.region, strict=True) if region == 0} == {
        "DEU",
        "ITA",
        "GBR",
        "ESP",
        "PRT",
        "NLD",
        "BEL",
        "CHE",
    }


def test_every_flow_is_used_or_counted(records):
    odd = pd.concat([records.iloc[:5].assign(destination="XCF"), records.iloc[:7].assign(destination="BRA")])
    everything = pd.concat([records, odd])
    firms = records["firm"].unique()
    sectors = pd.DataFrame(
        {"firm": firms, "year": 2000, "sector": np.resize(["301", "302", "150"], len(firms))}
    )
    sample = sample_of(
        Panel.in_memory(everything, sectors), exclude="USA,Chile", product_codes="84000-84001", sectors="30"
    )
    kept = records[
        ~records["destination"].isin(["USA", "CHL"])
        & (records["product"] < "840020")
        & ~records["firm"].isin(firms[2::3])
    ]
    assert sample.value.sum() == pytest.approx(kept["value"].sum())
    assert [rule.flows for rule in sample.left_out][:2] == [5, 7]
    assert sum(rule.flows for rule in sample.left_out) == len(everything) - len(kept)
    assert sum(rule.value for rule in sample.left_out) == pytest.approx(
        everything["value"].sum() - kept["value"].sum()
    )


def test_demeaning_removes_differences_between_groups_of_products(panel, records):
    dearer = records.assign(value=records["value"] * np.where(records["product"] < "840010", 1, 50))
    plain_moments, moved = (evidence_of(one, demean=5).moments for one in (panel, Panel.in_memory(dearer)))
    assert moved == pytest.approx(plain_moments, abs=1e-9)
    assert evidence_of(Panel.in_memory(dearer)).moments != pytest.approx(evidence_of(panel).moments, abs=0.1)


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"home": None}, "home=COUNTRY"),
        ({"digits": 2}, "single product"),
        ({"product_codes": "01"}, "fewer than 100 exporters"),
        ({"product_codes": "840001"}, "Too few firms sell several products"),
        ({"potential_firms": 50}, "fewer than the sample's"),
        ({"potential_firms": 10**9}, "is the most"),
        ({"simulated_firms": 1000}, "under half"),
        ({"exclude": "Atlantis"}, "Unknown destination"),
        ({"exclude": [label for label in LABELS if label not in ("ARG", "USA")]}, "variant=no-cost-shocks"),
        ({"sectors": "30"}, "attributes"),
    ],
)
def test_obstacles_give_the_remedy(panel, options, reason):
    assert reason in MODEL.obstacle(panel, Options.parse({"home": "BRA"} | options))


def test_good_records_have_no_obstacle(panel):
    assert MODEL.obstacle(panel, Options(home="BRA")) is None


@pytest.mark.parametrize(
    ("destinations", "regions", "reason"),
    [
        (["ARG", "Argentina"], ["A", "B"], "line 3: destination 'ARG' is listed twice"),
        (["ARG"], [""], "line 2: there is no region"),
        (["Mars"], ["A"], "names none"),
    ],
)
def test_a_faulty_regions_file_is_refused(panel, table_file, destinations, regions, reason):
    with pytest.raises(InputError, match=reason):
        sample_of(panel, regions=table_file("regions", destination=destinations, region=regions))


@pytest.mark.parametrize(
    "options",
    [
        {"product_codes": "96-28"},
        {"product_codes": "1-24"},
        {"product_codes": "8471", "digits": 2},
        {"demean": 8},
    ],
)
def test_product_options_that_could_match_nothing_are_refused(options):
    with pytest.raises(InputError):
        Options.parse(options)
