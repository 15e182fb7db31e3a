import zipfile

import numpy as np
import pytest

from tradeflow.countries.register import register
from tradeflow.countries.traits import load_countries
from tradeflow.errors import InputError

BANK = """\ufeff"Data Source","World Development Indicators",

"Last Updated Date","2024-06-28",

"Country Name","Country Code","Indicator Name","Indicator Code","2015","2016",
"Namibia","NAM","GDP (current US$)","NY.GDP.MKTP.CD","11.5","",
"Peru","PER","GDP (current US$)","NY.GDP.MKTP.CD","190","192",
"World","WLD","GDP (current US$)","NY.GDP.MKTP.CD","75000","76000",
"""


def world_of(tmp_path, *texts):
    paths = [tmp_path / f"traits{number}.csv" for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text, encoding="utf-8")
    return load_countries(paths)


def test_the_built_in_traits_are_those_of_an_atlas():
    world, places = load_countries(), ["PER", "BRA", "ESP", "USA", "XCF"]
    for trait, expected in {"border": [1, 1, 0, 0], "language": [1, 0, 1, 0], "region": [1, 1, 0, 0]}.items():
        np.testing.assert_array_equal(world.pair(trait, ["COL"], places), [[*expected, np.nan]])
    assert world.pair("distance", ["GBR"], ["FRA", "USA"])[0] == pytest.approx([344, 5900], rel=0.01)
    assert world.traits(["CHE"]).loc["CHE", "languages"] >= {"German", "French", "Italian"}
    assert not world.has("gdp") and "NY.GDP.MKTP.CD" in world.remedy("gdp")


def test_a_number_that_ingest_left_unmatched_stays_no_country():
    world = load_countries()
    assert [world.identify(label) for label in ("222", "CH", "XCF", "PER")] == [None, None, None, "PER"]
    assert world.home("Colombia") == world.home("170") == "COL"
    for label in (None, "Colomba"):
        with pytest.raises(InputError, match="home="):
            world.home(label)


def test_a_world_bank_zip_gives_gdp_by_year_and_income_groups(tmp_path):
    with zipfile.ZipFile(tmp_path / "bank.zip", "w") as archive:
        archive.writestr("Metadata_Indicator_API.csv", "INDICATOR_CODE\nNY.GDP.MKTP.CD\n")
        archive.writestr("API.csv", BANK)
        archive.writestr("Metadata_Country_API.csv", '"Country Code","IncomeGroup",\n"PER","Upper middle",\n')
    world, places = load_countries([tmp_path / "bank.zip"]), ["NAM", "PER", "WLD"]
    np.testing.assert_array_equal(world.traits(places, 2016)["gdp"], [np.nan, 192, np.nan])
    np.testing.assert_array_equal(world.traits(places)["gdp"], [11.5, 192, np.nan])
    assert world.traits(places).loc["PER", "income_group"] == "Upper middle"
    assert "2015 to 2016" in world.remedy("gdp")


def test_gdp_growth_is_not_taken_for_gdp(tmp_path):
    assert not world_of(tmp_path, BANK.replace("MKTP.CD", "MKTP.KD.ZG")).has("gdp")


def test_a_table_may_describe_countries_that_do_not_exist(tmp_path):
    table = "country,continent,language,income_group,gdp,borders,rta\n"
    table += "HOME,0,L0,1,5,,0\nD1,0,L1;L0,2,6,D2,1\nD2,1,L1,1,7,,0\n"
    world, places = world_of(tmp_path, table), ["D1", "D2"]
    assert world.home("HOME") == "HOME"
    for trait, expected in {"continent": [1, 0], "language": [1, 0], "income_group": [0, 1]}.items():
        assert world.pair(trait, ["HOME"], places).tolist() == [expected]
    assert world.pair("border", ["HOME", *places], places).tolist() == [[0, 0], [0, 1], [1, 0]]
    assert world.traits(places)[["gdp", "rta"]].to_numpy().tolist() == [[6, 1], [7, 0]]
    assert np.isnan(world.pair("distance", ["HOME"], places)).all()


def test_a_table_mends_some_countries_unless_it_classifies_in_its_own_way(tmp_path):
    mended = world_of(tmp_path, "country,continent,language,borders\nTurkey,Europe,es,GRC\n")
    assert mended.pair("continent", ["TUR"], ["ESP", "JPN"]).tolist() == [[1, 0]]
    assert mended.pair("language", ["TUR"], ["ESP", "JPN"]).tolist() == [[1, 0]]
    assert mended.pair("border", ["GRC", "IRN"], ["TUR", "IRQ"]).tolist() == [[1, 0], [0, 1]]
    own = world_of(tmp_path, "country,continent\nCOL,America\nUSA,America\n")
    np.testing.assert_array_equal(own.pair("continent", ["COL"], ["USA", "PER"]), [[1, np.nan]])


def test_spaces_separate_neighbours_but_not_the_words_of_a_name(tmp_path):
    table = "country,borders\nPAN,Costa Rica\nURY,BRA ARG\nC1,C2 C3\nC2,\nC3,\n"
    found = world_of(tmp_path, table).traits(["PAN", "URY", "C1"])["borders"]
    assert list(found) == [{"CRI"}, {"BRA", "ARG"}, {"C2", "C3"}]


def test_the_built_in_regions_are_the_uns_seventeen():
    assert load_countries().traits(list(register()))["region"].nunique() == 17


def test_later_files_and_tables_of_pairs_take_precedence(tmp_path):
    pairs = "origin,destination,distance,tariff\nPER,COL,7,0.1\n"
    world = world_of(tmp_path, BANK, "country,year,gdp\nPeru,2016,1\n", pairs, "country,distance\nUSA,9\n")
    assert [world.traits(["PER"], year)["gdp"].item() for year in (2015, 2016)] == [190, 1]
    assert world.pair("distance", ["COL"], ["PER", "USA"]).tolist() == [[7, 9]]
    np.testing.assert_array_equal(world.pair("tariff", ["PER", "COL"], ["COL"]), [[0.1], [np.nan]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("nation,gdp\nPER,1\n", "no column `country`"),
        ("country,gdp\nPER,1\nPeru,2\n", "line 3: country 'PER' is listed twice, first on line 2"),
        ("country,gdp\nPER,1\nTotal,1\n", "line 3: the country 'Total' marks a total"),
        ("country,year,gdp\nPER,2016.5,1\n", "line 2: the year 2016.5"),
        ("country,gdp\nPER,-1\n", "line 2: gdp is -1"),
        ("country,borders\nPER,Chille\n", "'Chille' as a border"),
        ("origin,destination,border\nPER,CHL,2\n", "1 if shared"),
    ],
)
def test_a_faulty_table_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        world_of(tmp_path, text)


def test_cepii_is_read_as_it_comes_and_agrees_with_the_built_in_traits(real_data):
    cepii, plain = load_countries(sorted((real_data / "countries").iterdir())), load_countries()
    places = ["ROU", "COD", "USA", "NAM", "JPN", "PER", "VEN", "IND"]
    assert not np.isnan(cepii.pair("colony", ["COL"], places)).any()
    # CEPII's own coordinates are up to a degree out: it has Bogota 1,115 km from Caracas, for 1,030.
    gap = plain.pair("distance", ["COL"], places) - cepii.pair("distcap", ["COL"], places)
    assert np.abs(gap).max() < 150
    np.testing.assert_array_equal(plain.pair("border", places, places), cepii.pair("border", places, places))
    assert cepii.pair("continent", ["COL"], ["USA", "CUW", "SRB"]).tolist() == [[1, 1, 0]]
    assert cepii.traits(["COL"], 2016)["gdp"].item() == pytest.approx(2.827e11, rel=1e-3)
