"""The entry regressions, as estimates and tables."""

import numpy as np
import pandas as pd

from tradeflow.models.extended_gravity.fit.entry import TERMS, Entry
from tradeflow.models.extended_gravity.report.data import PATTERNS
from tradeflow.results.exhibits import Table
from tradeflow.results.findings import Estimate, figures_of

_TITLES = {
    "naive": "Links alone",
    "first": "First against further links",
    "latest": "Last year's against older",
}


def entry_estimates(entry: Entry, level: float) -> dict[str, Estimate]:
    label, naive = "The same, tastes included", entry.regressions.get("naive")
    return {
        "first_link": entry.first_link(level, "Log odds of entry, four first links"),
        "naive_link": naive.all_links(level, label) if naive else Estimate(label=label),
    }


def entry_tables(entry: Entry, level: float) -> list[Table]:
    """The effect of links in each regression, and every coefficient."""
    if not entry.regressions:
        return []
    effects, coefficients = [], pd.DataFrame(index=pd.Index(TERMS, name="term"))
    for name, regression in entry.regressions.items():
        effects.append({"regression": _TITLES[name]} | figures_of(regression.all_links(level)))
        coefficients[name] = pd.Series(regression.slopes, regression.terms)
        coefficients[f"{name}_se"] = pd.Series(np.sqrt(np.diag(regression.covariance)), regression.terms)
    return [
        Table(
            "entry_tests",
            "Log odds of entry, with all four links against none",
            pd.DataFrame(effects),
            basis="sample",
            section=PATTERNS,
            labels={"value": "Estimate"} | {end: f"{100 * level:g}% {end}" for end in ("lower", "upper")},
            note="The first row is naive_link. The smaller of the other two is first_link, and its interval "
            "spans both of theirs. Each is four times the coefficient of the traits linked last year, less "
            "that of two years ago where the regression has it.",
        ),
        Table(
            "entry_regressions",
            "Entry into countries not served last year",
            coefficients.reset_index(),
            basis="sample",
            section=PATTERNS,
            labels=_TITLES,
            note=f"Poisson regressions with firm-year and country-year effects, on {entry.entries:,} entries "
            f"by {entry.firms:,} firms that exported in both years before. Errors are clustered by firm.",
        ),
    ]
