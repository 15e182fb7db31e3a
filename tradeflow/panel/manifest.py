"""panel.json: what a panel's folder holds, and the account of its ingest. schemas/ has their JSON Schemas."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from tradeflow.panel.direction import Direction

FORMAT = 1
PARTLY_COVERED = "Some years are only partly covered"
"""How that warning of a Summary begins."""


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


class FlowFile(BaseModel):
    """One Parquet file of flows, sorted by product, destination, year and firm."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True)

    name: str = Field(pattern=r"^part-\d+\.parquet$")
    flows: int
    first: int
    """Its first product, as a row of products.parquet."""
    last: int
    """Its last product. Files overlap only where one product is too large for a file."""


class Manifest(BaseModel):
    """A stored panel. It names no firm. Readers ignore keys that they do not know."""

    model_config = ConfigDict(frozen=True, use_attribute_docstrings=True, title="tradeflow panel")

    format: Literal[1] = 1
    """The version of this layout."""
    version: str | None = None
    """The version of tradeflow that wrote it."""
    data: str = Field(pattern=r"^data-[0-9a-f]+$")
    """The subfolder with firms.parquet, products.parquet, by-product/ and, once it is needed, by-firm/."""
    fingerprint: str
    """Of the flows and attributes. It does not depend on the order or format of the records."""
    recipe: str | None
    """A fingerprint of the sources and settings, by which a run knows that it may reuse the panel."""
    fields: list[Literal["product", "quantity", "weight", "attributes", "families"]]
    """The optional fields that the panel has."""
    weight_unit: str | None
    """The unit of its weights, if it has them."""
    firm_count: int
    """Exporters, and firms known only from the attributes."""
    destinations: list[str]
    """The label of each destination code."""
    files: list[FlowFile]
    summary: Summary
    flow: Direction = "exports"
    """Of imports, the firm is the importer and the destination is the origin."""
    months: dict[int, int] = {}
    """For each year whose records tell it, the number of calendar months with any."""
    freight: str | None = None
    """If any record has a freight: a fingerprint of the flows in freight/, which sum those records alone."""
