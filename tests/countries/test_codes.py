import subprocess
import sys

import pandas as pd
import pytest

from tradeflow.countries import is_country, is_free_zone, resolve, resolve_all
from tradeflow.countries.register import register
from tradeflow.countries.spellings import SPELLINGS
from tradeflow.errors import InputError

NAMED = {
    "NAM": ["NA", "nam", "516", "Namibie"],
    "USA": ["840", "842", "840.0", "EE.UU.", "U.S.A.", "Etats-Unis d'Amérique", "249 - ESTADOS UNIDOS"],
    "NER": ["Niger", "NÍGER"],
    "NGA": ["Nigeria", "Nigéria"],
    "COG": ["Congo", "Congo, Rep.", "República del Congo"],
    "COD": ["ZAR", "Congo, Dem. Rep.", "REP.DEM. CONGO", "Congo (Kinshasa)"],
    "KOR": ["Korea, Republic of", "COREA (SUR), REPUBLICA DE", "Südkorea", "Coreia do Sul"],
    "PRK": ["Korea, Dem. People's Rep.", "Corea del Norte"],
    "DMA": ["Dominica"],
    "DOM": ["Rep.Dominicana", "Dominican Rep."],
    "TWN": ["490", "Taiwan, Province of China", "Taiwan (Formosa)"],
    "CHN": ["República Popular China", "中国"],
    "HKG": ["Hong Kong (China)"],
    "ROU": ["ROM"],
    "AFG": ["4", "004"],
    "GNB": ["Guinea-Bissau"],
    "GNQ": ["Guinea Ecuat."],
    "ARE": ["E.A.U.", "EMIR.ARAB.UNID."],
    "TTO": ["TrinidadyTobago", "Trinidad & Tobago"],
    "NLD": ["Países Bajos (Holanda)", "The Netherlands"],
}


@pytest.mark.parametrize("code", NAMED)
def test_codes_and_names_resolve(code):
    assert {label: resolve(label) for label in NAMED[code]} == dict.fromkeys(NAMED[code], code)


def test_nothing_is_matched_by_likeness():
    labels = ["Nigera", "Nig.", "Austr.", "Korea", "Virgin Islands", "Republic of China", "Northern Ireland"]
    labels += ["Zona Franca Panamá", "China (Japan)", "XCF", "N/A", "", "-", "World", "Islas", "Africa", "0"]
    labels += [
        "South America",
        "Otros",
        "Belgium-Luxembourg",
        "New Mexico",
        "Guinea (Papua)",
        "REPUBLICA DE SE",
    ]
    assert [label for label in labels if resolve(label)] == []


def test_every_listed_name_and_code_leads_to_its_own_country():
    for code, names in SPELLINGS.items():
        assert is_country(code) and {resolve(name) for name in names.split(";")} == {code}
    for code, entry in register().items():
        assert resolve(entry.iso2) == code
    misread = {
        entry.name: resolve(entry.name) for code, entry in register().items() if resolve(entry.name) != code
    }
    assert misread == {"Saint Martin": None}  # The island is two countries.


def test_free_zones_are_recognised():
    assert all(map(is_free_zone, ["XCF", "ZF.IQUIQUE", "Zona Franca de Bogotá", "Colon Free Zone"]))
    assert not any(map(is_free_zone, ["FRA", "Francia", "ZAF"]))


def test_national_numbers_are_not_taken_for_iso_ones():
    chilean = ["218", "219", "220", "221", "222", "224", "225", "336"]
    found = resolve_all(chilean)
    assert not found.codes and found.unmatched == chilean and "country_codes" in found.warnings[0]
    assert resolve_all(chilean, "iso").codes["222"] == "SLV"


def test_a_numeric_scheme_is_never_assumed_silently():
    many = resolve_all(["842", "251", "699", "490", "276", "76", "899"])
    assert (many.codes["490"], many.unmatched, many.warnings) == ("TWN", ["899"], [])
    assert "Comtrade" in many.notes[0]
    assert "country_scheme=iso" in resolve_all(["840", "276"]).warnings[0]
    assert resolve_all(["842", "USA"], "iso").unmatched == ["842"]
    assert not resolve_all(["840", "USA"], "none").codes


def test_two_letter_codes_of_another_scheme_are_left_alone():
    fips = ["GM", "JA", "SP", "CH", "SW", "KS", "EI", "DA", "Peru"]
    assert resolve_all(fips).codes == {"Peru": "PER"}
    assert resolve_all(["GM", "CH", "ZZ"]).codes == {"GM": "GMB", "CH": "CHE"}


def test_the_users_table_comes_before_any_scheme(tmp_path):
    path = tmp_path / "codes.csv"
    path.write_text("name,code\nParaguay,222\nBrasil,020\nZF.IQUIQUE,905\nChina,CH\n", encoding="utf-8")
    found = resolve_all(["222", "20", "905", "840", "CH", "Japón"], table=path)
    assert found.codes == {"222": "PRY", "20": "BRA", "CH": "CHN", "Japón": "JPN"}
    with pytest.raises(InputError, match="lists none"):
        resolve_all(["1"], table=path)
    path.write_text("code,name\n222,Paraguay\n222,Chile\n", encoding="utf-8")
    with pytest.raises(InputError, match="two different places"):
        resolve_all(["222"], table=path)


def test_the_package_is_light():
    check = "import sys, tradeflow.countries; sys.exit(bool({'pandas', 'numpy', 'babel'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0


def test_all_coffee_destinations_resolve(real_data):
    coffee = pd.read_excel(real_data / "colombia-coffee/exports.xlsx", 2, header=7, engine="calamine")
    found = resolve_all(coffee["País destino"].dropna())
    assert len(found.codes) == 126 and not found.unmatched


def test_the_world_banks_names_lead_to_its_codes_and_its_aggregates_nowhere(real_data):
    bank = pd.read_csv(next((real_data / "countries").glob("*.csv")), skiprows=4)
    expected = [code if is_country(code) else None for code in bank["Country Code"]]
    assert [resolve(name) for name in bank["Country Name"]] == expected
