"""What columns are called, in English, Spanish, Portuguese and French and in some customs offices' layouts.

Patterns are matched against a plain heading: lower case, no accents, words and digits apart. A short stem
must be a whole word; a long one may be glued to others, as in PAISDESTINO.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from tradeflow.formats.words import fold


def _words(whole: str, glued: str = "") -> re.Pattern[str]:
    """Any of the `whole` words or `glued` stems. An underscore stands for an optional space."""
    parts = [rf"\b(?:{'|'.join(whole.split())})\b", *glued.split()]
    return re.compile("|".join(parts).replace("_", " ?"))


@lru_cache(maxsize=2**14)
def plain(heading: str) -> str:
    """A heading as the patterns see it: currency signs as words, and camelCase taken apart."""
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", heading).replace("%", " percent ").replace("€", " eur ")
    text = re.sub(r"(?i)u[s$]?\$s?", " usd ", text)
    text = re.sub(r"(?i)\b[a-z]{1,2}\$", " local ", text).replace("$", " usd ")
    return " ".join(re.findall(r"[a-z]+|\d+", fold(text)))


TAX_NUMBER = _words(
    "nit ruc rut cnpj cuit rfc rnc rtn nif nipc siren siret tin tpin ein iec eori npwp ninea ifu nuit abn "
    "inn ndoc vkn vergi_(?:kimlik_)?(?:no|numarasi) "
    "steuernummer gstin tax_(?:id|number|no|code) vat_(?:id|number|no) matricule identifiant_fiscal "
    "cedula_juridica"
)
IDENTIFIER = _words(
    "id code cod kodu cd no nr nro num number numero key ref",
    r"identif codigo \Bid\b(?<=firmid) (?<=exporter)id",
)
NAME = _words("name nombre nome nom adi unvani? raz_sial dnombre", "raz[oa][no]_social raison_sociale")
EXPORTER = _words(
    "shipper seller supplier consignor remitente vendedor",
    "exporter exportador exportateur ihracatci ausfuhrer",
)
DECLARANT = _words("declarante?")
TARIFF = _words(
    "hs hsn hts htsus sh cn nc ncm nab sac tnved gtip ritc cth ahtn sitc taric posar part_nandi cmd_code "
    "sub_heading",
    "hscode hscd codehs codesh nandina partida arancel tariff tarifa[ir] fraccion nomenclat posicion "
    "position warennummer",
)
DESTINED = _words(
    "dest des to partner partenaire parceiro socio foreign import importing importer importador buyer "
    "consignee counterpart cpaides discharge pyod",
    "destin bestimmung",
)
BUYER = _words("importer importador buyer consignee compra", "comprador acheteur")
COUNTRY = _words("iso ctry cty cod_pai cpaides nation pyod ulke(?:si)?", "country pais pays bestimmungsland")
YEAR = _words("yr y ano anos anio anno an fano gestion exercice anyo yil jahr", "year annee")
FISCAL = _words("fy", "fiscal financial")
PAID = _words("payment pago")
MONTH = _words("month mes mois mm fmes monthno ay monat")
YEAR_AND_MONTH = _words("fech yymm aamm month mes mois")
SHIPPED = _words("femb sb", "ship embar export depart salida")
FOB, CIF = _words("fas", "fob"), _words("caf cfr cnf", "cif")
DOLLARS = _words("usd us dol", r"dol+ar usd fobdol fobus\b serdol")
LOCAL = _words(
    "local lcu lc national nacional pesos fobpes soles reais cop clp pen brl mxn ars inr eur euros? gbp xof "
    "xaf cfa fcfa mad dh kes ugx tzs zar idr vnd bdt pkr php cny rmb jpy try ngn ghs etb fc rs "
    "tl currency moneda moeda devise doviz"
)
SCALED = _words("000 1000 mil miles milliers", "thousand millon million milho")
KILOS = _words("kgs? pnk pbk vpesnet vpesbru", "kilo quilo")
GROSS = _words("pbk vpesbru", "gross brut")
NET = _words("pnk vpesnet", "net liquid")
STATISTICAL = _words(
    "std estat qunifis tunifis umt usup", "statisti estadist estatist fisic supp?lem standard tarifa"
)
DESTINATION = _words("dest cpaides pyod", "destin bestimmung")
DISPATCHED = _words(
    "from shipment shipping dispatch departure loading salida saida depart",
    "embarque expedi consignment versend abgang",
)
GROUP = _words("group grupo groupe gruppe holding konzern")
RUNNING = _words("ytd cum acum", "cumul acumul kumul to_date running")
EACH = _words("und each avg mean", "average promedio")
RATE = _words("rate tasa taxa taux kurs kuru? fx trm", "exchange cambio wechsel")
ON_IMPORT = _words(
    "import_(?:date|duty|tax|vat|value) (?:fecha|data|date)_(?:de?_)?importa\\w+ customs_duty ad_valorem",
    "droits?_de_douane einfuhr",
)
OWN_NAMES = {
    "firm": ("firm", "exporter", "company", "exportador", "empresa", "exportateur", "entreprise", "firma"),
    "destination": ("destination", "destino"),
    "product": ("product", "hs", "hs code"),
    "value": ("value", "valor", "valeur", "wert"),
}
"""Headings that are a field's name and no more."""
_QUALIFIERS = _words(
    r"\d+ of de do da du en in em the item total exports? export\w+ statisti\w+ customs [a-z]"
)
_COUNTERPARTS = {
    "import": "export",
    "ithalat": "ihracat",
    "einfuhr": "ausfuhr",
    "ursprungs": "bestimmungs",
    "consignee": "shipper",
    "consignatario": "remitente",
    "buyer": "seller",
    "comprador": "vendedor",
}
_ONE_WAY = {
    r"\b(orig\w*|mense\w*)|origen|origem|origine?": "destination",
    r"destin(?!at[aá]|acion)\w*": "origin",
    r"supplier|proveedor|fornecedor|fournisseur|consignor": "consignee",
    r"proced\w*|provenance": "dispatch",
}

_OTHER_PARTY = (
    "importer importador importateur consignee consignatario buyer comprador destinatario destinataire"
)
_PLACE = "port puerto porto city ciudad cidade ville region continent continente address direccion state"
_RATIO = "per por par percent share rate tasa taxa taux price precio preco prix unitario unitaire average"


class Meaning(NamedTuple):
    """A heading means a field if it has one of the words, and none of the exceptions."""

    words: re.Pattern[str]
    unless: re.Pattern[str]


def _either(*patterns: re.Pattern[str]) -> re.Pattern[str]:
    return re.compile("|".join(pattern.pattern for pattern in patterns))


MEANINGS = {
    "firm": Meaning(
        _either(
            TAX_NUMBER,
            EXPORTER,
            DECLARANT,
            _words(
                "firms? firmid firma ^f$ trader operador operateur raz_sial dnombre business taxpayer",
                "company empresa entreprise enterprise unternehmen societe compania contribuyente "
                "raz[oa][no]_social raison_sociale firmname",
            ),
        ),
        _words(
            f"{_OTHER_PARTY} {_PLACE} agente? agencia broker carrier naviera shipping country pais pays iso "
            "type tipo size sector email phone tel telefono dv digito count age zip pin municipio "
            "departamento comuna percent sec clase class uf value valor emisor agent cha notify parent fax "
            "mobile contact postal postcode pincode cep revenue industry sic naics ciiu cnae invoice bank "
            "ref reference referencia declaration declaracion declaracao dua",
            "transp secundario porcentaje employ codigorut comunaexp despachante forwarder aduan[ae]r?[ol]",
        ),
    ),
    "product": Meaning(
        _either(
            TARIFF, _words("prod goods mercancia mercadoria marchandise", "produc?to? produit commodity")
        ),
        _words(
            "desc name nombre nome nom no_ncm glosa libelle designation type tipo revision version rate "
            "value "
            "valor valeur qty quantity cantidad unit weight peso origin country pais duty",
            "descri producer production productor productiv",
        ),
    ),
    "destination": Meaning(
        _either(COUNTRY, _words("dest ^d$ partner partenaire parceiro market mercado marche", "destin")),
        _words(
            f"{_PLACE} reporter reporting exporter exporting exportador home source o bandera flag aduana "
            "shipper supplier seller consignor "
            "customs zona zone airport compra lugar destinatario destinataire destinacion",
            r"orig(?!\w*_(?:[oy]_|or_|ou_)?destin) proced provenance transp puerto produc manufactur",
        ),
    ),
    "year": Meaning(
        _either(
            YEAR,
            YEAR_AND_MONTH,
            _words("date data datum tarihi? dt femb time t yyyymm yyyy ym", r"fecha period date\b"),
        ),
        _words(
            "birth founded founding created model modelo update updated entry age base crop harvest vintage "
            "cosecha safra",
            "fabrica manufactur expir vencim constitu incorporat",
        ),
    ),
    "value": Meaning(
        _either(
            FOB,
            DOLLARS,
            _words(
                "val vl vlr valstat wert deger ^v$ amount amt monto importe sales ventas revenue cif "
                "^exports?$ ^exporta(?:ciones|coes|tions)$",
                "value valor valeur montant",
            ),
        ),
        _words(
            f"{_RATIO} unit unitary uv freight flete fletes frete fret insurance seguro assurance tax duty "
            "duties vat added agregado ajoutee code domestic kgs? weight qty quantity log ln "
            "exchange cambio port unid unidad unidade unite kilos? tons? fob_u$ shipper consignee "
            "commission comision comissao discount descuento drawback i?gst iva impuestos? impostos?",
            "unitari unitvalue valorflete valorseguro "
            r"^(?!.*export).*\bimport(?:s?|ed|acion(?:es)?|acao|acoes|ations?)\b",
        ),
    ),
    "quantity": Meaning(
        _words(
            "qty qt qtd qtde qte qnt ^q$ cant canti qunifis vol units unidades unites pieces sacos sacas "
            "bags usup miktari? menge",
            "quantit cantidad quantidade volum",
        ),
        _words(
            f"{_RATIO} code cod type tipo bultos packages containers contenedores teus? colis value valor "
            "usd "
            "fob medida measure log ln"
        ),
    ),
    "unit": Meaning(
        _words(
            "units? uom um umc umt ^un$ olcu birimi? uqc unid unidad unidade unite unidades coduni "
            "tunifis measure medida mesure",
            "unidadmedida qtyunit",
        ),
        _words(f"{_RATIO} value valor valeur usd fob cost business currency weight peso", "packag bulto"),
    ),
    "weighed in": Meaning(
        re.compile(r"(?=.*\b(?:weight|wt|peso|poids)\b).*\b(?:units?|uom|um|unidade?|unite)\b"),
        _words(f"{_RATIO} value valor kgs?"),
    ),
    "weight": Meaning(
        _either(
            KILOS,
            _words(
                "wt wgt peso mass masse tons? tonnes? toneladas?",
                "weight netwgt poids peso[nbl] eigenmasse agirlik",
            ),
        ),
        _words(f"{_RATIO} value valor valeur usd fob sacos sacas bags code unit uom sampling"),
    ),
    "freight": Meaning(
        _words("frt fret fretes? navlun nolo vracht", "freight flete fracht"),
        _words(
            f"{_RATIO} unit type tipo code cod terms? mode currency moneda moeda prepaid payment id no name "
            "weight peso kgs? tons? cif cfr fob",
            "forward unitari",
        ),
    ),
    "currency": Meaning(
        _words("curr ccy cur", "currency moneda moeda devise monnaie divisa wahrung doviz"),
        _words("value valor valeur wert deger amount rate monto kuru?"),
    ),
    "direction": Meaning(
        _words(
            "flow flujo fluxo flux direction sens imp_exp exp_imp trade_type import_export "
            "verkehrsrichtung richtung flusso"
        ),
        _words("id value"),
    ),
    "status": Meaning(_words("status statut estatus situacao situacion durum"), _words("firm company")),
    "month": Meaning(MONTH, YEAR),
}


@lru_cache(maxsize=2**14)
def fields_of(heading: str) -> frozenset[str]:
    """The fields that a heading may stand for."""
    text = plain(heading) if len(heading) < 100 else ""
    return frozenset(
        field for field, (words, unless) in MEANINGS.items() if words.search(text) and not unless.search(text)
    )


def mirrored(heading: str) -> str:
    """An import file's heading as an export file would have it: the origin as the destination, and so on."""
    swaps = _ONE_WAY | _COUNTERPARTS | {new: old for old, new in _COUNTERPARTS.items()}

    def swap(match: re.Match[str]) -> str:
        return next(new for old, new in swaps.items() if re.fullmatch(old, match[0]))

    return re.sub("|".join(swaps), swap, plain(heading))


def unexplained(words: str) -> bool:
    """Whether a plain heading has a word that says more than which code, money or valuation it is in."""
    known = (IDENTIFIER, TAX_NUMBER, NAME, FOB, DOLLARS, MEANINGS["value"].words, _QUALIFIERS)
    for pattern in known:
        words = re.sub(rf"\w*(?:{pattern.pattern})\w*", "", words)
    return bool(words.strip())


class Office(NamedTuple):
    """What is known of one customs office's files."""

    name: str
    home: str
    names: dict[int, str] = {}
    """For files without a header: the office's own names for some columns, by position from 0."""
    units: dict[str, str] = {}


COLOMBIA = Office("Colombia's (DANE)", "COL")
PERU = Office("Peru's (SUNAT)", "PER")
CHILE = Office(
    "Chile's (Aduana)",
    "CHL",
    {
        0: "FECHAACEPT",
        5: "NRO_EXPORTADOR",
        19: "PAISDESTINO",
        20: "GLOSAPAISDESTINO",
        69: "CODIGOARANCEL",
        70: "UNIDADMEDIDA",
        71: "CANTIDADMERCANCIA",
        73: "FOBUS",
        83: "PESOBRUTOITEM",
    },
    {
        "4": "t",
        "6": "kg",
        "7": "g",
        "9": "l",
        "10": "u",
        "11": "dozen",
        "14": "m",
        "15": "m2",
        "16": "m3",
        "17": "pairs",
    },
)


def office_of(names: list[str], first_row: list[str] | None) -> Office | None:
    """The office whose layout a table has. `first_row` is given if it has no header."""
    if first_row is not None:
        shapes = {0: r"\d{7,8}", 5: r"\d+", 19: r"\d{1,3}", 69: r"\d{7,8}"}
        fits = len(names) in (84, 85) and all(
            re.fullmatch(s, first_row[i].strip()) for i, s in shapes.items()
        )
        return CHILE if fits else None
    upper = {name.upper() for name in names}
    marks = (
        (COLOMBIA, {"POSAR", "FOBDOL"}),
        (PERU, {"PART_NANDI", "VFOBSERDOL"}),
        (CHILE, {"CODIGOARANCEL", "FOBUS"}),
    )
    return next((office for office, needed in marks if needed <= upper), None)
