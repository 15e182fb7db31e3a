"""Whether a panel holds exports or imports, and the words for each."""

from typing import Literal, NamedTuple

Direction = Literal["exports", "imports"]


class Words(NamedTuple):
    """What prose calls the parts of a flow. Nouns in the singular take an s. Stored keys never change."""

    trade: Direction
    firm: str
    partner: str
    """The country in the field `destination`."""
    sales: str
    sell: str
    """The verb, which takes `to` before a partner."""
    to: str


WORDS: dict[Direction, Words] = {
    "exports": Words("exports", "exporter", "destination", "sales", "sell", "to"),
    "imports": Words("imports", "importer", "origin", "purchases", "buy", "from"),
}
