"""Groups of countries that trade statistics list beside their members."""

import re

from tradeflow.countries.register import register
from tradeflow.formats.words import fold

_EU = (
    "AUT BEL BGR HRV CYP CZE DNK EST FIN FRA DEU GRC HUN IRL ITA LVA LTU LUX MLT NLD POL PRT ROU SVK SVN "
    "ESP SWE"
)
_BLOCS = {
    r"(intra.?)?(eu|ue)([ _-]?\d\d.*)?|european union.*|uni[oa][no] europe\w+|europaische union": _EU,
    r"mercosu[rl]": "ARG BRA PRY URY",
    r"nafta|tlcan|usmca|t-?mec": "CAN MEX USA",
    r"asean": "BRN KHM IDN LAO MYS MMR PHL SGP THA VNM",
    r"efta|aelc|aele": "CHE ISL LIE NOR",
    r"andean community|comunidad andina": "BOL COL ECU PER",
    r"gcc": "ARE BHR KWT OMN QAT SAU",
    r"sacu": "BWA LSO NAM SWZ ZAF",
    r"eaeu": "ARM BLR KAZ KGZ RUS",
    r"benelux": "BEL LUX NLD",
}
_CONTINENTS = {"africa|afrique": "AF", "asi[ae]": "AS", "europ[ae]": "EU", "oceani[ae]": "OC"}
_WORLD = r"world|wld|w00|mundo|monde|welt|mondo|all( countries| destinations| partners)?|todos( los paises)?"


def is_world(label: str) -> bool:
    """Whether a label stands for every country."""
    return re.fullmatch(_WORLD, fold(label)) is not None


def members_of(label: str) -> set[str]:
    """The ISO-3 codes in a bloc or a continent; none for any other label. Former members are left out."""
    text = fold(label)
    found = {code for name, codes in _BLOCS.items() if re.fullmatch(name, text) for code in codes.split()}
    for name, continent in _CONTINENTS.items():
        if re.fullmatch(name, text):
            found |= {code for code, country in register().items() if country.continent == continent}
    return found
