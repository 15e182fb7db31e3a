"""`tradeflow submit`, `status` and `cancel`."""

from typing import Any


def register(commands: Any) -> None:
    """Add the commands."""
