"""Which firms are alive in which years, and what is known of them: from profits, attributes or customs."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.errors import InputError, unknown
from tradeflow.models.extended_gravity.options import DeviationOptions
from tradeflow.models.extended_gravity.sample.side_tables import GivenProfits
from tradeflow.panel.panel import Panel

LEAST_YEARS = 3
"""A deviation needs the year before and the year after."""
FIRM_TERMS = {"domestic_sales": True, "skill_share": False, "wage": True, "value_added_per_worker": True}
"""The paper's firm regressors, and whether each enters in logs."""
SIZES = ("domestic_sales", "employment")
"""The first of these that the attributes have measures a firm's size."""


class FirmYears(NamedTuple):
    """F firms over T consecutive years."""

    absent: dict[str, Bools]
    """By reason, the firm-years (F, T) that are not in the sample. The first reason that applies counts."""
    size: Floats
    """(F, T): what makes a firm big, read in its first year."""
    terms: dict[str, Floats]
    """The first stage's firm regressors, each (F, T). With none, each firm has an effect of its own."""
    description: str

    @property
    def alive(self) -> Bools:
        return np.asarray(~np.any(list(self.absent.values()), axis=0))


def from_profits(profits: GivenProfits) -> FirmYears:
    absent = {"Firm-years that `profits` lacks": np.isnan(profits.values[:, :, 0])}
    description = "those of `profits`; big firms have a mean profit above the median in their first year"
    return FirmYears(absent, profits.values.mean(axis=2), {}, description)


def _span(present: Bools) -> Bools:
    """From each firm's first year to its last."""
    return np.asarray((present.cumsum(axis=1) > 0) & (present[:, ::-1].cumsum(axis=1) > 0)[:, ::-1])


def from_customs(exports: Floats, recorded: Bools, rule: str) -> FirmYears:
    """From firms' yearly `exports` (F, T). Nobody is alive in a year that is not `recorded`."""
    alive = _span(exports > 0) if rule == "span" else (exports > 0).any(axis=1, keepdims=True)
    years = "from its first export to its last" if rule == "span" else "in every year of the records"
    description = f"a firm is alive {years}; big firms export more than the median in their first year"
    return FirmYears({"Firm-years without exports": ~(alive & recorded)}, exports, {}, description)


def uses_attributes(panel: Panel, options: DeviationOptions) -> bool:
    """Whether the first stage is the paper's."""
    if options.first_stage == "attributes" or options.regressors or options.sector:
        if not panel.has("attributes"):
            raise InputError(
                "`first_stage=attributes`, `regressors` and `sector` need firm attributes.\n"
                "Ingest the records with --set attributes=FILE, or remove the option."
            )
        if options.regressors and options.first_stage == "customs":
            raise InputError("`regressors` are firm attributes. Remove them, or `first_stage=customs`.")
    used = not options.profits and options.first_stage != "customs" and panel.has("attributes")
    if used and options.alive != "span":
        raise InputError(
            "The firm attributes say when each firm is alive, so `alive` cannot apply.\n"
            "Remove it, or use the records alone with --set first_stage=customs."
        )
    return used


def from_attributes(
    table: pd.DataFrame, years: Ints, recorded: Bools, firms: int, extra: list[str]
) -> FirmYears:
    """The paper's sample (its footnote 8): surveyed for three years or more, without a gap."""
    sizes = [name for name in SIZES if name in table]
    logged = dict.fromkeys(sizes[:1], True) | {name: FIRM_TERMS[name] for name in FIRM_TERMS if name in table}
    if not sizes:
        raise InputError(
            f"The firm attributes have neither {' nor '.join(SIZES)}, from which revenue is predicted.\n"
            "Add one, or use the records alone with --set first_stage=customs."
        )
    for name in extra:
        if name not in table:
            raise unknown("firm attribute", name, set(table) - {"firm", "year"})
    table = table[table["year"].isin(years[recorded])]
    cell = table["firm"].to_numpy(), table["year"].to_numpy(np.int64) - years[0]
    surveyed, terms = np.zeros((firms, len(years)), bool), {}
    surveyed[cell] = True
    for name, in_logs in (dict.fromkeys(extra, False) | logged).items():
        numbers = pd.to_numeric(table[name], errors="coerce").to_numpy(float, na_value=np.nan)
        if np.isnan(numbers).all():
            raise InputError(f"The firm attribute {name} has no numbers in the records' years. Mend it.")
        term = terms[f"log {name}" if in_logs else name] = np.full(surveyed.shape, np.nan)
        term[cell] = np.log(np.where(numbers > 0, numbers, np.nan)) if in_logs else numbers
    known = np.asarray(np.isfinite(list(terms.values())).all(axis=0))
    broken = (_span(known) & recorded != known).any(axis=1) | (known.sum(axis=1) < LEAST_YEARS)
    absent = {
        "Firm-years without attributes": ~surveyed,
        "Firm-years with a missing or non-positive attribute": ~known,
        "Firms with a gap, or under three years of attributes": np.broadcast_to(broken[:, None], known.shape),
    }
    description = f"those of the attributes; big firms have {sizes[0]} above the median in their first year"
    return FirmYears(absent, terms[f"log {sizes[0]}"], terms, description)


def in_sector(firm_years: FirmYears, table: pd.DataFrame, sectors: tuple[str, ...]) -> FirmYears:
    """Without the firms that are in another sector in their first year."""
    if "sector" not in table:
        raise InputError("The firm attributes have no column `sector`. Add it, or remove the option.")
    first = table.drop_duplicates("firm")
    inside = np.zeros(len(firm_years.size), bool)
    inside[first["firm"].to_numpy()] = first["sector"].fillna("").str.startswith(sectors).to_numpy(bool)
    if not inside.any():
        raise unknown("sector", ",".join(sectors), set(first["sector"].dropna()))
    others = np.broadcast_to(~inside[:, None], firm_years.size.shape)
    return firm_years._replace(absent={"Firms of other sectors": others} | firm_years.absent)


def big_firms(firm_years: FirmYears) -> Ints:
    """(F,): one for the firms above the median size in their first year, which they know ever after."""
    alive = firm_years.alive
    first = firm_years.size[np.arange(len(alive)), alive.argmax(axis=1)]
    return np.asarray(first > np.median(first[alive.any(axis=1)]), dtype=np.int64)
