"""The moments by name, each with the firms that it rests on."""

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Ints
from tradeflow.models.multiproduct.kernels.entry import LEADERS
from tradeflow.models.multiproduct.sample.data_moments import DataMoments
from tradeflow.models.multiproduct.sample.rules import Sample, leaders_of
from tradeflow.models.multiproduct.theory import moments
from tradeflow.models.multiproduct.theory.moments import (
    FAMILIES,
    FAMILY_OF_MOMENT,
    MOMENTS,
    SCOPE_STEPS,
    STRINGS,
)
from tradeflow.moments.support import support_by_group
from tradeflow.results.exhibits import FIRMS, TOP_TWO


def string_name(bits: int, leaders: list[str]) -> str:
    """Such as ARG-CHL, for firms that sell in those and in none of the other leaders."""
    return "-".join(name for place, name in enumerate(leaders) if bits >> place & 1) or "none of the leaders"


def _names(leaders: list[str]) -> list[str]:
    padded = leaders + [""] * (LEADERS - len(leaders))
    return [
        *(
            f"scope {group}, p{100 * level:.0f}"
            for group in moments.SCOPE_GROUPS
            for level in moments.TOP_LEVELS
        ),
        *(
            f"rank {group}, p{100 * level:.0f}"
            for group in moments.RANK_GROUPS
            for level in moments.GAP_LEVELS
        ),
        *(f"{step} or more products" for step in SCOPE_STEPS),
        *(string_name(bits, padded) for bits in range(STRINGS)),
        *(
            f"{other}/{padded[0]}, p{100 * level:.0f}"
            for other in padded[1:]
            for level in moments.PAIR_LEVELS
        ),
    ]


def pair_strings(sample: Sample, data: DataMoments) -> Ints:
    """For each pair, its firm's string in its region, numbered as in `Observations.string`."""
    seen, regions = data.seen, len(sample.regions)
    keys = seen.string_firm * regions + seen.string // STRINGS
    return seen.string[np.searchsorted(keys, data.firm * regions + sample.region[data.destination])]


def _supports(sample: Sample, data: DataMoments) -> pd.DataFrame:
    """A share rests on the firms that it counts, and a quantile on those of its cells."""
    firm, destination, scope, markets = data.firm, data.destination, data.scope, data.markets
    region, place, group = sample.region[destination], markets.place[destination], moments.scope_group(scope)
    string, everyone = pair_strings(sample, data) % STRINGS, np.ones(len(firm), bool)
    members: list[tuple[Bools, Ints | int]] = [
        (markets.counted[destination, group], group),
        ((place > 0) & (string % 2 == 1), 3 + place),
        *((group >= rank_group, 7 + rank_group) for rank_group in (1, 2, 3)),
        *((scope >= step, FAMILIES + index) for index, step in enumerate(SCOPE_STEPS)),
        (everyone, FAMILIES + len(SCOPE_STEPS) + string),
    ]
    kinds = FAMILIES + len(SCOPE_STEPS) + STRINGS
    rows = np.concatenate([np.flatnonzero(chosen) for chosen, _ in members])
    groups = np.concatenate([(kinds * region + kind)[chosen] for chosen, kind in members])
    support = support_by_group(groups, firm[rows], sample.value[rows], kinds * len(sample.regions))
    kind_of_moment = np.where(
        FAMILY_OF_MOMENT >= 0, FAMILY_OF_MOMENT, FAMILIES + np.arange(MOMENTS) - moments.SCOPE.start
    )
    return support.iloc[
        (kinds * np.arange(len(sample.regions))[:, None] + kind_of_moment).ravel()
    ].reset_index(drop=True)


def moment_table(sample: Sample, data: DataMoments, chosen: Bools) -> pd.DataFrame:
    """`region`, `set`, `moment`, `data` and the two columns of support, for the `chosen` moments in order."""
    sets = [name for name, block in moments.SETS.items() for _ in range(block.start, block.stop)]
    rows = [
        (name, kind, moment)
        for region, name in enumerate(sample.regions)
        for kind, moment in zip(
            sets, _names([sample.destinations[d] for d in leaders_of(sample, region)]), strict=True
        )
    ]
    table = pd.DataFrame(rows, columns=["region", "set", "moment"]).assign(data=data.moments.ravel())
    table[[FIRMS, TOP_TWO]] = _supports(sample, data)
    return table[chosen.ravel()].reset_index(drop=True)
