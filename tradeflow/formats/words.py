"""Comparing headings and names, and the words that mark a row as a total or a footnote."""

import re
import unicodedata

TOTAL = (
    r"^[\W_]*((sub|grand?|genel|ara)[ -]?|sous[ -])?(totale?s?|totais|totaux|suma?|soma|somme|gesamt|summe"
    r"|toplam|jumlah|all (firms|exporters|products|commodities))"
    r"( (general|g[eé]n[eé]ral|geral|exports?|exportaciones|\d{4}))?[\W_]*$"
)
"""The label of a row that adds up others."""


def fold(text: str) -> str:
    """Lower case, without accents. Every comparison of headings and of names starts from this."""
    letters = unicodedata.normalize("NFKD", text.lower().replace("\u0131", "i"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def heading_key(heading: str) -> str:
    """A side table's heading as its words, joined by underscores. A percentage stays another column."""
    return "_".join(re.findall(r"[^\W_]+", fold(heading).replace("%", " percent ")))


def is_remark(cell: str) -> bool:
    """Whether a row that begins so is a footnote, a source or a count of rows."""
    words = r"sources?|notes?|fuentes?|notas?|fontes?|elabora\w+|data from|last updated|generated|copyright"
    pattern = rf"[*#©]|\(?\d+ (rows?|records?|filas|registros|linhas|lignes)\b|({words})\b|\(?[a-z\d][)/] "
    return re.match(pattern, cell.strip(), re.IGNORECASE) is not None
