"""The paper's Table 1: the full and the restricted sample."""

import numpy as np
import pandas as pd

from tradeflow.arrays import Ints
from tradeflow.models.sales_variance.report.series import SUPPORT
from tradeflow.models.sales_variance.sample.rules import Sample
from tradeflow.moments.support import funnel, percentile, support_of
from tradeflow.results.exhibits import Exhibit, Table
from tradeflow.results.relations import Groups, Parts, Relation, Shows, in_year, sample_name
from tradeflow.results.standard import SAMPLE

ROUNDING = 1e-12
"""A firm's sales in two samples differ by less than this share if they are the same flows."""


def _spread(counts: Ints) -> dict[str, float]:
    """Of the numbers whose frequencies are `counts`."""
    sizes, below = np.flatnonzero(counts), np.cumsum(counts)
    middle = np.searchsorted(below, [(below[-1] + 1) // 2, below[-1] // 2 + 1])
    mean = sizes @ counts[sizes] / below[-1]
    return {"mean": mean, "median": middle.mean(), "min": sizes[0], "max": sizes[-1]}


def _at_whole_codes(sample: Sample, other: Sample, name: str) -> list[Relation]:
    """The two restricted samples have much in common, so that their difference may be one firm's sales."""
    year, width = sample.selection.year, max(sample.firm.max(), other.firm.max(initial=0)) + 1
    ours, theirs = (np.bincount(one.firm, one.value, width).astype(float) for one in (sample, other))
    shared = np.minimum(ours, theirs)
    sales = {
        "at both levels": shared,
        "only at the chosen level": ours - shared,
        "only at whole codes": theirs - shared,
    }
    sold = [np.flatnonzero(value > ROUNDING * shared) for value in sales.values()]
    both, chosen, whole = names = [in_year(year, f"flows kept {which}") for which in sales]
    totals = [value[firms].sum() for value, firms in zip(sales.values(), sold, strict=True)]
    supports = [support_of(firms, value[firms]) for value, firms in zip(sales.values(), sold, strict=True)]
    return [
        Groups([*names, name], [*totals, other.restricted.value], [*supports, other.restricted.support]),
        Parts(sample_name(year), [both, chosen]),
        Parts(name, [both, whole]),
        *_rest_of_the_year(other, name),
    ]


def _rest_of_the_year(other: Sample, name: str) -> list[Relation]:
    """No table lists what the rules leave out at whole codes, but the full sample less that one gives it."""
    year, rules = other.selection.year, other.left_out
    names = [in_year(year, f"left out at whole codes: {rule.reason}") for rule in rules]
    groups = Groups(names, [rule.value for rule in rules], [rule.support for rule in rules])
    return [groups, Parts(in_year(year), [name, *names])]


def _relations(sample: Sample, whole_codes: Sample | None) -> list[Relation]:
    year, full, kept = sample.selection.year, sample.full, sample.restricted
    rows, relations = (
        [in_year(year), sample_name(year)],
        funnel(kept.value, kept.support, sample.left_out, year),
    )
    if whole_codes:
        rows += [in_year(year), in_year(year, "flows kept at whole codes")]
        relations += _at_whole_codes(sample, whole_codes, rows[-1])
    return [Groups([in_year(year)], [full.value], [full.support]), *relations, Shows("value", rows)]


def sample_tables(sample: Sample, whole_codes: Sample | None) -> list[Exhibit]:
    """Table 1, at the chosen level and at the records' own."""
    digits = sample.selection.digits
    levels = {f"{digits} digits" if digits else "pooled": sample, "whole codes": whole_codes}
    sizes, spreads, sizes_of = [], [], {}
    for level, one in levels.items():
        for name, size in (("full", one.full), ("restricted", one.restricted)) if one else ():
            key, support = {"level": level, "sample": name}, dict(zip(SUPPORT, size.support, strict=True))
            counts = {"products": size.products, "firms": size.support.firms}
            counts |= {"destinations": size.destinations, "observations": size.flows}
            sizes.append(key | counts | {"value": size.value} | support)
            for measure, frequencies in (
                ("destinations per firm-product", size.destinations_per_firm),
                ("firms per product-destination", size.firms_per_destination),
            ):
                if size.flows:
                    spreads.append({"measure": measure} | key | _spread(frequencies) | support)
                    sizes_of[measure, level, name] = np.repeat(np.arange(len(frequencies)), frequencies)
    spread = pd.DataFrame(spreads).sort_values("measure", kind="stable", ignore_index=True)
    rows = spread[["measure", "level", "sample"]].itertuples(index=False)
    medians = [percentile("median", row, sizes_of[tuple(key)], 0.5) for row, key in enumerate(rows)]
    return [
        Table(
            "sample",
            "The full and the restricted sample",
            pd.DataFrame(sizes),
            basis="rows",
            section=SAMPLE,
            keys=2,
            formats={"value": ",.0f"},
            note="As the paper's Table 1. The full sample is every flow of the year.",
            relations=_relations(sample, whole_codes),
        ),
        Table(
            "sample_spread",
            "Destinations per firm, and firms per destination",
            spread,
            basis="rows",
            section=SAMPLE,
            keys=3,
            formats={"mean": ".1f", "median": ".1f"},
            single_firm=("min", "max"),
            relations=medians,
        ),
    ]
