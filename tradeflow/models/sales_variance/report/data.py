"""The paper's Table 1: the full and the restricted sample."""

import numpy as np
import pandas as pd

from tradeflow.arrays import Ints
from tradeflow.models.sales_variance.report.series import SUPPORT
from tradeflow.models.sales_variance.sample.rules import Sample
from tradeflow.results.exhibits import Exhibit, Table
from tradeflow.results.standard import SAMPLE


def _spread(counts: Ints) -> dict[str, float]:
    """Of the numbers whose frequencies are `counts`."""
    sizes, below = np.flatnonzero(counts), np.cumsum(counts)
    middle = np.searchsorted(below, [(below[-1] + 1) // 2, below[-1] // 2 + 1])
    mean = sizes @ counts[sizes] / below[-1]
    return {"mean": mean, "median": middle.mean(), "min": sizes[0], "max": sizes[-1]}


def sample_tables(sample: Sample, whole_codes: Sample | None) -> list[Exhibit]:
    """Table 1, at the chosen level and at the records' own."""
    digits = sample.selection.digits
    levels = {f"{digits} digits" if digits else "pooled": sample, "whole codes": whole_codes}
    sizes, spreads = [], []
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
        ),
        Table(
            "sample_spread",
            "Destinations per firm, and firms per destination",
            pd.DataFrame(spreads).sort_values("measure", kind="stable", ignore_index=True),
            basis="rows",
            section=SAMPLE,
            keys=3,
            formats={"mean": ".1f", "median": ".1f"},
            single_firm=("min", "max"),
        ),
    ]
