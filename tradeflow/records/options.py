"""How to read and clean customs records."""

from typing import Literal

from tradeflow.settings import InputPath, Settings

FIELDS = ("firm", "product", "destination", "year", "value", "quantity", "unit", "weight")


class RecordOptions(Settings):
    """The settings of `ingest`, and of a job's [records] table."""

    bad_rows: Literal["stop", "skip"] = "stop"
    """What to do with an unreadable row: stop, or set it aside and count it."""
    attributes: InputPath | None = None
    """A table of firm-years (firm, year, and any of domestic_sales, total_sales, employment, sector)."""
