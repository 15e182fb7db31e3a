"""The user's tables: gross profits, the means of the moments, and linear combinations to bound."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.countries.traits import Countries
from tradeflow.errors import InputError, few, unknown
from tradeflow.formats.table import SideTable, read_side_table
from tradeflow.models.extended_gravity.sample.markets import NAMED
from tradeflow.models.extended_gravity.theory import PARAMETERS
from tradeflow.panel.panel import Panel

LABELS = ("name", "destination", "previous")
"""The columns that name a combination."""
COLUMNS = ["d_profit", *(f"d_{name}" for name in PARAMETERS)]
"""A moment's means, in a table of moments."""
MEND = "Mend or remove the row"


class GivenProfits(NamedTuple):
    keys: list[str]
    years: Ints
    values: Floats
    """(F, T, N), NaN in the firm-years that the file lacks. Firms unknown to the panel come last."""


def _countries(table: SideTable, world: Countries, home: str) -> tuple[list[str], Ints]:
    """The countries of `profits`, and each row's place among them."""
    destination, remedy = table.rows["destination"], "Remove its rows, or describe it in `countries`"
    label, labels = pd.factorize(destination)
    found = np.array([world.identify(name) or "" for name in labels], dtype=str)
    table.refuse((found == "")[label], "{} is no known country", remedy, destination)
    table.refuse((found == home)[label], "{} is the home country", "Remove its rows", destination)
    keys, country = np.unique(found, return_inverse=True)
    return keys.tolist(), country[label]


def read_profits(path: Path, panel: Panel, world: Countries, home: str) -> GivenProfits:
    """The file of `profits`, which must give every country in each of its firm-years."""
    table = read_side_table(path, text=["firm", "destination"], numbers=["year", "profit"])
    rows = table.rows[["firm", "destination", "year"]]
    table.check_keys(rows, unique=False)
    year, profit = rows["year"].to_numpy(), table.rows["profit"].to_numpy()
    table.refuse((year <= 0) | (year >= 3000), "{} is no year", "Mend it", rows["year"])
    table.refuse(np.isnan(profit), "the profit is missing", "Fill it in, or remove that firm-year")
    keys, country = _countries(table, world, home)
    table.check_keys(rows.assign(destination=pd.Categorical.from_codes(country, pd.Index(keys))))
    name, names = pd.factorize(rows["firm"], sort=True)
    codes = panel.firm_codes(list(names)).astype(np.int64)
    new = codes < 0
    if new.all():
        raise InputError(f"No firm of {path} is in the records. Use the same identifiers in both.")
    codes[new] = panel.firm_count + np.arange(new.sum())
    years = np.arange(int(year.min()), int(year.max()) + 1)
    values = np.full((panel.firm_count + int(new.sum()), len(years), len(keys)), np.nan)
    firm, place = codes[name], year.astype(np.int64) - years[0]
    values[firm, place, country] = profit
    lacking = np.isnan(values).any(axis=2)[firm, place]
    for row in np.flatnonzero(lacking)[:1]:
        missing = few(np.array(keys)[np.isnan(values[firm[row], place[row]])].tolist(), NAMED)
        remedy = "Give one for every country in the file, whether or not the firm exported there"
        table.refuse(lacking, f"this firm and year have no profit in {missing}", remedy)
    return GivenProfits(keys, years, values)


def read_moment_table(path: Path) -> pd.DataFrame:
    """In the layout of `tradeflow moments deviations`, with any number of rows. Only COLUMNS are needed."""
    table = read_side_table(path, numbers=COLUMNS)
    present = {name.lower() for name in table.rows}
    text = [name for name in ("target", "bound") if name in present]
    table = table.reread(text=text, numbers=[*COLUMNS, *sorted({"moment", "n_obs"} & present)])
    defaults = {"moment": np.arange(1, len(table.rows) + 1), "target": "", "bound": "", "n_obs": np.nan}
    rows = table.rows.assign(**{name: value for name, value in defaults.items() if name not in present})
    table.check_keys(rows[["moment"]])
    table.refuse(rows["moment"] % 1 != 0, "the moment needs a whole number", MEND)
    table.refuse(rows["n_obs"] < 0, "n_obs cannot be negative", MEND)
    for name in COLUMNS:
        table.refuse(rows[name].isna() & (rows["n_obs"] != 0), f"{name} is missing", MEND)
    return rows[["moment", "target", "bound", *COLUMNS, "n_obs"]].astype({"moment": np.int64})


def read_combinations(path: Path) -> tuple[pd.DataFrame, Floats]:
    """Each row's LABELS, and its weights on the parameters, (K, 13)."""
    table = read_side_table(path)
    columns = [name.lower() for name in table.rows]
    for name in columns:
        if name not in (*LABELS, *PARAMETERS):
            raise InputError(f"In {path}: {unknown('column', name, (*LABELS, *PARAMETERS))}")
    if "name" not in columns and not {"destination", "previous"} <= set(columns):
        raise InputError(
            f"{path} does not name its rows. Add a column `name`, or `destination` and `previous`."
        )
    table = table.reread(
        text=[name for name in LABELS if name in columns],
        numbers=[name for name in PARAMETERS if name in columns],
    )
    labels = table.rows.reindex(columns=LABELS, fill_value="").astype("str")
    if "name" not in columns:
        labels["name"] = labels["destination"] + " from " + labels["previous"]
    weights = table.rows.reindex(columns=PARAMETERS).fillna(0).to_numpy(float)
    # Not `check_keys`, since a sum of costs may well be called "total".
    taken = labels["name"].duplicated() | labels["name"].isin(["", *PARAMETERS])
    table.refuse(taken, "it needs a name of its own", MEND)
    table.refuse(np.asarray(~weights.any(axis=1)), "it needs weights, not all zero", MEND)
    return labels, weights
