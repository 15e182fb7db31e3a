"""The support of a row whose figures rest on several groups of firms."""

from collections.abc import Iterable

from tradeflow.results.exhibits import Support


def weakest(supports: Iterable[Support]) -> Support:
    """Passes a release only if each group would. A group without firms has nothing to disclose."""
    filled = [support for support in supports if support.firms]
    return Support(min(one.firms for one in filled), max(one.top_two_share for one in filled))
