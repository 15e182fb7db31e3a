"""Why a row is set aside. A row with several faults counts under the first."""

from enum import IntEnum


class Reason(IntEnum):
    """In order of precedence."""

    WRONG_NUMBER_OF_CELLS = 0
    FILTERED_BY_COLUMN = 1
    UNREADABLE_YEAR = 2
    FILTERED_BY_YEAR = 3
    FILTERED_BY_CHAPTER = 4
    FILTERED_BY_DESTINATION = 5
    FILTERED_BY_FIRM = 6
    UNREADABLE_VALUE = 7
    UNREADABLE_QUANTITY = 8
    UNREADABLE_WEIGHT = 9
    MISSING_FIRM = 10
    MISSING_PRODUCT = 11
    MISSING_DESTINATION = 12
    MISSING_YEAR = 13
    MISSING_VALUE = 14
    REVERSAL = 15
    REVERSED = 16
    VALUE_NOT_POSITIVE = 17
    POOLED_UNKNOWN_FIRM = 18
    USED = 19

    @property
    def text(self) -> str:
        """As the summary words it."""
        return self.name.lower().replace("_", " ")

    @property
    def filtered(self) -> bool:
        """Whether the user asked for the row to be left out."""
        return self.name.startswith("FILTERED")

    @property
    def unreadable(self) -> bool:
        """Whether the row stops an ingest, unless bad rows are skipped."""
        return self.name.startswith(("UNREADABLE", "WRONG"))
