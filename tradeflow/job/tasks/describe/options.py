"""The options of `describe`."""

from pydantic import Field, PositiveInt

from tradeflow.settings import InputPath, Settings


class DescribeOptions(Settings):
    """How to describe a panel. Each model that has one of these options is checked with it."""

    year: int | None = None
    """The year whose firms and cells are shown; by default the latest. Indicators cover every year."""
    digits: int = Field(6, ge=0, le=14)
    """The product level: how many digits of the code to keep."""
    home: str | None = None
    """The exporting country, as a code or a name."""
    countries: tuple[InputPath, ...] = ()
    """Files of country traits, as the models take them."""
    min_firms: PositiveInt | None = None
    """The fewest firms in a cell or product, for the models that ask; by default each model's own."""
