"""The options of `report --release`."""

from pydantic import Field

from tradeflow.settings import Settings


class DisclosureOptions(Settings):
    """What a figure must rest on to be released."""

    min_firms: int = Field(5, ge=2)
    """A figure that rests on fewer distinct firms is withheld."""
    max_share: float = Field(0.85, gt=0, le=1)
    """A figure is withheld where the two largest firms hold more than this share of its value."""
