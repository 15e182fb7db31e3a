"""The options of `describe`."""

from tradeflow.settings import Settings


class DescribeOptions(Settings):
    """How to describe a panel."""
