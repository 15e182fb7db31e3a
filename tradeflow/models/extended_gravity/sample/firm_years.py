"""Which firms are alive in which years, and what is known of them: from profits, attributes or customs."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.countries.traits import Countries
from tradeflow.errors import InputError, unknown
from tradeflow.formats.table import read_table
from tradeflow.models.extended_gravity.options import DeviationOptions
from tradeflow.models.extended_gravity.sample.markets import names_of
from tradeflow.panel.panel import Panel

LEAST_YEARS = 3
"""A deviation needs the year before and the year after."""
FIRM_TERMS = {"domestic_sales": True, "skill_share": False, "wage": True, "value_added_per_worker": True}
"""The paper's firm regressors, and whether each enters in logs."""
SIZES = ("domestic_sales", "employment")
"""The first of these that the attributes have measures a firm's size."""


class Roster(NamedTuple):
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


class GivenProfits(NamedTuple):
    keys: list[str]
    years: Ints
    values: Floats
    """(F, T, N), NaN in the firm-years that the file lacks. Firms unknown to the panel come last."""


def _refuse_rows(path: Path, wrong: Bools, problem: str) -> None:
    if wrong.any():
        raise InputError(f"{path}, data row {int(wrong.argmax()) + 1}: {problem}")


def read_profits(path: Path, panel: Panel, world: Countries, home: str) -> GivenProfits:
    """The file of `profits`, which must give every country in each of its firm-years."""
    table = read_table(path, text=["firm", "destination"], numbers=["year", "profit"])
    if table.empty:
        raise InputError(f"{path} has no rows. Give a profit for each firm, destination and year.")
    year, profit = table["year"].to_numpy(float), table["profit"].to_numpy(float)
    _refuse_rows(path, (table["firm"] == "").to_numpy(), "the firm is missing. Fill it in.")
    _refuse_rows(path, ~((year % 1 == 0) & (year > 0) & (year < 3000)), "the year is no year. Mend it.")
    _refuse_rows(path, ~np.isfinite(profit), "the profit is missing. Fill it in, or remove that firm-year.")
    label, labels = pd.factorize(table["destination"])
    found = [world.identify(name) for name in labels]
    for code, key in enumerate(found):
        if key is None or key == home:
            problem = f"{labels[code]!r} is {'the home country' if key else 'no known country'}."
            _refuse_rows(path, label == code, f"{problem} Remove its rows, or describe it in `countries`.")
    keys, country = np.unique(np.array(found, dtype=str), return_inverse=True)
    name, names = pd.factorize(table["firm"], sort=True)
    codes = panel.firm_codes(list(names)).astype(np.int64)
    new = codes < 0
    if new.all():
        raise InputError(f"No firm of {path} is in the records. Use the same identifiers in both.")
    codes[new] = panel.firm_count + np.arange(new.sum())
    years = np.arange(int(year.min()), int(year.max()) + 1)
    values = np.full((panel.firm_count + int(new.sum()), len(years), len(keys)), np.nan)
    cell = codes[name], year.astype(np.int64) - years[0], country[label]
    repeated = pd.Series(np.ravel_multi_index(cell, values.shape)).duplicated().to_numpy()
    _refuse_rows(path, repeated, "this firm, destination and year have an earlier row. Keep one.")
    values[cell] = profit
    lacking = np.isnan(values).any(axis=2)[cell[:2]]
    if lacking.any():
        row = int(lacking.argmax())
        missing = names_of(keys[np.isnan(values[cell[0][row], cell[1][row]])].tolist())
        problem = f"this firm and year have no profit in {missing}.\nGive one for every country in the file"
        _refuse_rows(path, lacking, f"{problem}, whether or not the firm exported there.")
    return GivenProfits(keys.tolist(), years, values)


def from_profits(profits: GivenProfits) -> Roster:
    absent = {"Firm-years that `profits` lacks": np.isnan(profits.values[:, :, 0])}
    description = "those of `profits`; big firms have a mean profit above the median in their first year"
    return Roster(absent, profits.values.mean(axis=2), {}, description)


def _span(present: Bools) -> Bools:
    """From each firm's first year to its last."""
    return np.asarray((present.cumsum(axis=1) > 0) & (present[:, ::-1].cumsum(axis=1) > 0)[:, ::-1])


def from_customs(exports: Floats, recorded: Bools, rule: str) -> Roster:
    """From firms' yearly `exports` (F, T). Nobody is alive in a year that is not `recorded`."""
    alive = _span(exports > 0) if rule == "span" else (exports > 0).any(axis=1, keepdims=True)
    years = "from its first export to its last" if rule == "span" else "in every year of the records"
    description = f"a firm is alive {years}; big firms export more than the median in their first year"
    return Roster({"Firm-years without exports": ~(alive & recorded)}, exports, {}, description)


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
) -> Roster:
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
    return Roster(absent, terms[f"log {sizes[0]}"], terms, description)


def in_sector(roster: Roster, table: pd.DataFrame, sectors: tuple[str, ...]) -> Roster:
    """Without the firms that are in another sector in their first year."""
    if "sector" not in table:
        raise InputError("The firm attributes have no column `sector`. Add it, or remove the option.")
    first = table.drop_duplicates("firm")
    inside = np.zeros(len(roster.size), bool)
    inside[first["firm"].to_numpy()] = first["sector"].fillna("").str.startswith(sectors).to_numpy(bool)
    if not inside.any():
        raise unknown("sector", ",".join(sectors), set(first["sector"].dropna()))
    others = np.broadcast_to(~inside[:, None], roster.size.shape)
    return roster._replace(absent={"Firms of other sectors": others} | roster.absent)


def big_firms(roster: Roster) -> Ints:
    """(F,): one for the firms above the median size in their first year, which they know ever after."""
    alive = roster.alive
    first = roster.size[np.arange(len(alive)), alive.argmax(axis=1)]
    return np.asarray(first > np.median(first[alive.any(axis=1)]), dtype=np.int64)
