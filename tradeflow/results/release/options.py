"""The options of `report --release`."""

import math

from pydantic import Field

from tradeflow.settings import Settings

UNKNOWN = "the firms behind it are not known"


class DisclosureOptions(Settings):
    """What a figure must rest on to be released."""

    min_firms: int = Field(5, ge=2)
    """A figure that rests on fewer distinct firms is withheld."""
    max_share: float = Field(0.85, gt=0, le=1)
    """A figure is withheld where the two largest firms hold more than this share of its value."""
    protection: float = Field(0.1, gt=0, le=0.9)
    """What is released must leave a small or dominated group's value open by this share of it, both ways."""
    significant_digits: int = Field(4, ge=2, le=8)
    """Released figures are rounded to these. Counts stay exact."""

    def objection(self, firms: float, top_two_share: float) -> str:
        """Why a figure with this support may not be released; empty if it may."""
        if firms < self.min_firms:
            return f"fewer than {self.min_firms} firms"
        if math.isnan(firms) or math.isnan(top_two_share):
            return UNKNOWN
        return f"two firms hold over {100 * self.max_share:g}%" if top_two_share > self.max_share else ""
