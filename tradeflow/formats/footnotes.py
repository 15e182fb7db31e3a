"""Telling a footnote from a row."""

import re


def is_remark(cell: str) -> bool:
    """Whether a row that begins so is a footnote, a source or a count of rows."""
    words = r"sources?|notes?|fuentes?|notas?|fontes?|elabora\w+|data from|last updated|generated|copyright"
    pattern = rf"[*#©]|\(?\d+ (rows?|records?|filas|registros|linhas|lignes)\b|({words})\b|\(?[a-z\d][)/] "
    return re.match(pattern, cell.strip(), re.IGNORECASE) is not None
