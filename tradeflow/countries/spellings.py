"""Names that customs offices and statistical agencies use, and that the libraries lack."""

AMBIGUOUS = (
    "America; Korea; Corea; Coreia; Corée; Virgin Islands; Islas Vírgenes; Ilhas Virgens; Îles Vierges; "
    "Republic of China; Antilles; Antillas; Antilhas; Saint Martin; San Martín; São Martinho; Georgias"
)
"""Each could mean two countries."""

SPELLINGS = {
    "ANT": "Antillas Holandesas; Antillas Neerlandesas; Antilhas Holandesas; Antilles néerlandaises; "
    "Netherland Antilles",
    "ARE": "EAU; UAE; Emiratos Árabes; Emirados Árabes; United Arab Emirates; U Arab Emts; BAE",
    "ATG": "Antigua; Antigua y Bbuda",
    "AZE": "Azerbaiján; Azerbaidjan",
    "BES": "Bonaire; Bonaire, Sint Eustatius and Saba; Bonaire, San Eustaquio y Saba",
    "BGD": "Bangla Desh; Bangladesh PR",
    "BHR": "Bahréin; Bahráin; Barein; Baharain Is",
    "BIH": "Bosnia; Bosnia Herzegovina; Bosnia Hezgvina",
    "BLR": "Belarús; Byelorussia",
    "BOL": "Bolivia, Plurinational State of; Estado Plurinacional de Bolivia",
    "BRN": "Brunei Darussalam",
    "CAF": "República Centro Africana; Central African Rep.",
    "CHN": "China, People's Republic of; China, mainland; Mainland China; China Continental; PR China; "
    "China P RP; R.P. China; República Popular China; República Popular da China; Çin Halk Cumhuriyeti",
    "CIV": "Ivory Coast; Costa de Marfil; Costa do Marfim",
    "COD": "Zaire; Congo, Democratic Republic; Congo Kinshasa; DR Congo; RD Congo; Congo D. Rep.",
    "COG": "Congo; Congo Brazzaville; Republic of the Congo; Congo P Rep",
    "CPV": "Cape Verde; Cabo Verde",
    "CUW": "Curazao",
    "CYM": "Islas Cayman; Gran Caimán",
    "CZE": "Czech Republic; República Checa; República Tcheca; République tchèque; Tschechische Republik",
    "DEU": "Fed. Rep. of Germany; R.F. de Alemania",
    "EGY": "Egypt, Arab Rep.; Egypt A RP",
    "FLK": "Falkland Islands; Islas Malvinas; Falkland Islands (Malvinas)",
    "FRO": "Faeroe Islands",
    "FSM": "Micronesia, Fed. Sts.; FS Micronesia; Estados Federados de Micronesia",
    "GBR": "U.K.; Great Britain; Gran Bretaña; Grã-Bretanha; Grande-Bretagne; Großbritannien; "
    "United Kingdom of Great Britain and Northern Ireland; Reino Unido de Gran Bretaña e Irlanda del Norte",
    "GNQ": "Guinea Ecuatrl",
    "GRL": "Groenladia",
    "HKG": "Hong Kong; Hong Kong, China; China, Hong Kong SAR; Hong Kong SAR",
    "IRN": "Iran, Islamic Rep.",
    "KAZ": "Kazakstan; Kazajstán; Kasajstán; Kazakistán",
    "KGZ": "Kyrgyz Republic; Kirgistán; Kirguizistán",
    "KNA": "San Cristóbal y Nieves; San Cristóbal y Nevis; Saint Kitts y Nevis; St. Christopher and Nevis",
    "KOR": "Korea RP; Korea, Rep.; República de Corea; República da Coreia; République de Corée; Corea Sur; "
    "Corea (Sur), República de; Korea (South), Republic of",
    "LAO": "Lao PDR; Lao PD RP; Lao People's Democratic Republic; Laos, República Popular Democrática",
    "LBY": "Libyan Arab Jamahiriya",
    "LKA": "Sri Lanka DSR",
    "MAC": "Macao; Macau; Macao, China; China, Macao SAR; Macao SAR",
    "MAF": "Saint Martin (French part); San Martín (parte francesa)",
    "MDA": "Moldova; Moldavia",
    "MHL": "Marshall",
    "MKD": "Macedonia; Macédoine; Macedonia, FYR; TFYR of Macedonia; Former Yugoslav Republic of Macedonia",
    "MMR": "Myanmar; Burma; Birmania; Birmanie; Mianmar",
    "MSR": "Monserrat",
    "NLD": "Holland; Holanda; Hollande; Netherland; Netherlands; Netherlands (Kingdom of the)",
    "NZL": "Nueva Zelandia",
    "PAK": "Pakistan IR",
    "PLW": "Belau",
    "PRK": "Korea, Democratic People's Republic of; Korea, DPR; Korea DP RP; RPD Corea del Norte; "
    "República Popular Democrática de Corea; Corea (Norte), República Popular Democrática de",
    "PSE": "Palestine; Palestina; West Bank and Gaza; Occupied Palestinian Territory",
    "RUS": "Rusya Federasyonu; "
    "Russian Federation; Federación Rusa; Federación de Rusia; Federação Russa; Fédération de Russie",
    "SAU": "Arabia Saudita; Arabia Saudí; Saudi Arab",
    "SCG": "Serbia y Montenegro; Sérvia e Montenegro; Serbie-et-Monténégro",
    "SGP": "Cingapura",
    "STP": "Santo Tomé y Príncipe",
    "SVK": "Slovak Republic; República Eslovaca",
    "SWZ": "Swaziland; Suazilandia; Swazilandia",
    "SXM": "Sint Maarten (Dutch part); San Martín (parte holandesa)",
    "SYR": "Syrian Arab Republic; República Árabe Siria",
    "TCA": "Turcas y Caicos; Turks and Caicos",
    "THA": "Thailandia",
    "TJK": "Tadjikistán",
    "TLS": "East Timor; Timor Oriental; Timor del Este",
    "TUR": "Turkey; Türkiye",
    "TWN": "Formosa; Chinese Taipei; Taipei Chino; Taiwan, China; Taiwan, Province of China; "
    "Taiwán, Provincia de China",
    "TZA": "United Republic of Tanzania; República Unida de Tanzania",
    "USA": "U.S.A.; U.S.; ABD; EE.UU.; EUA; Estados Unidos de América; Estados Unidos de Norteamérica; "
    "Estados Unidos da América; États-Unis d'Amérique; Vereinigte Staaten von Amerika",
    "VAT": "Holy See; Santa Sede; Vaticano; Holy See (Vatican City State)",
    "VCT": "San Vicente; Saint Vincent; San Vicente y las Granadinas",
    "VEN": "Venezuela, RB; Bolivarian Republic of Venezuela; República Bolivariana de Venezuela",
    "VGB": "Virgin Islands (British); Virgin Islands (UK)",
    "VIR": "Virgin Islands (U.S.); Islas Vírgenes USA; Islas Vírgenes EUA; Islas Vírgenes Americanas; "
    "Islas Vírgenes de los Estados Unidos; United States Virgin Islands",
    "VNM": "Viet Nam; Vietnam Soc Rep",
    "WSM": "Western Samoa; Samoa Occidental",
    "ZAF": "Suráfrica; África del Sur",
}

SAME_WORD = {
    "republic": "rep republica republique republik repubblica",
    "democratic": "dem democratica democratique",
    "peoples": "popular populaire",
    "federal": "federativa federative federale",
    "islamic": "islamica islamique",
    "kingdom": "reino royaume",
    "state": "estado etat",
    "islands": "is isl isla islas island isds ilha ilhas ile iles",
    "nueva": "nva",
    "saint": "st sta ste snt san santa santo sao sainte",
}
"""Words and short forms that count as one within a name of several words."""

FILLERS = "the of and de del la las los el y e et do da dos das du des d und"
"""Words that a name may have or lack."""

FORMS_OF_STATE = "republic federal islamic kingdom state islands"
"""Words that may stand beside a country's name without changing which is meant."""
