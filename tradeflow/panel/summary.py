"""The account of an ingest: what was read, used and set aside."""

from pydantic import BaseModel, ConfigDict


class SetAside(BaseModel):
    """The rows set aside for one reason."""

    rows: int
    value: float


class Summary(BaseModel):
    """What `ingest --json` prints. Read equals used plus set aside. It names no firm."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    rows_read: int
    rows_used: int
    value_read: float
    value_used: float
    flows: int
    firms: int
    products: int
    """At full code length."""
    destinations: int
    years: list[int]
    columns: dict[str, str]
    """From field to the column that it was read from."""
    set_aside: dict[str, SetAside] = {}
    unmatched: dict[str, float] = {}
    """The destination labels that name no country, each with its share of the value."""
    notes: list[str] = []
    """What was understood or decided."""
    warnings: list[str] = []
