"""The user's tables: gross profits, the means of the moments, and linear combinations to bound."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.countries.traits import Countries
from tradeflow.errors import InputError, few, unknown
from tradeflow.formats.table import read_table
from tradeflow.models.extended_gravity.sample.markets import NAMED
from tradeflow.models.extended_gravity.theory import PARAMETERS
from tradeflow.panel.panel import Panel

LABELS = ("name", "destination", "previous")
"""The columns that name a combination."""
COLUMNS = ["d_profit", *(f"d_{name}" for name in PARAMETERS)]
"""A moment's means, in a table of moments."""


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
        missing = few(keys[np.isnan(values[cell[0][row], cell[1][row]])].tolist(), NAMED)
        problem = f"this firm and year have no profit in {missing}.\nGive one for every country in the file"
        _refuse_rows(path, lacking, f"{problem}, whether or not the firm exported there.")
    return GivenProfits(keys.tolist(), years, values)


def read_moment_table(path: Path) -> pd.DataFrame:
    """A user's table in the layout of `as_table`, with any number of rows. Only COLUMNS are needed."""
    present = {name.lower() for name in read_table(path)}
    text = [name for name in ("target", "bound") if name in present]
    table = read_table(path, text=text, numbers=[*COLUMNS, *sorted({"moment", "n_obs"} & present)])
    defaults = {"moment": np.arange(1, len(table) + 1), "target": "", "bound": "", "n_obs": np.nan}
    table = table.assign(**{name: value for name, value in defaults.items() if name not in present})
    problems = {
        "the moment needs a whole number of its own": (table["moment"] % 1 != 0)
        | table["moment"].duplicated(),
        "n_obs cannot be negative": table["n_obs"] < 0,
    }
    for name in COLUMNS:
        problems[f"{name} is missing"] = ~np.isfinite(table[name]) & (table["n_obs"] != 0)
    for problem, wrong in problems.items():
        _refuse_rows(path, np.asarray(wrong), f"{problem}. Mend or remove the row.")
    return table[["moment", "target", "bound", *COLUMNS, "n_obs"]].astype({"moment": np.int64})


def read_combinations(path: Path) -> tuple[pd.DataFrame, Floats]:
    """Each row's LABELS, and its weights on the parameters, (K, 13)."""
    columns = [name.lower() for name in read_table(path)]
    for name in columns:
        if name not in (*LABELS, *PARAMETERS):
            raise InputError(f"In {path}: {unknown('column', name, (*LABELS, *PARAMETERS))}")
    if "name" not in columns and not {"destination", "previous"} <= set(columns):
        raise InputError(
            f"{path} does not name its rows. Add a column `name`, or `destination` and `previous`."
        )
    table = read_table(
        path,
        text=[name for name in LABELS if name in columns],
        numbers=[name for name in PARAMETERS if name in columns],
    )
    labels = table.reindex(columns=LABELS, fill_value="").astype("str")
    if "name" not in columns:
        labels["name"] = labels["destination"] + " from " + labels["previous"]
    weights = table.reindex(columns=PARAMETERS).fillna(0).to_numpy(float)
    problems = {
        "it needs a name of its own": labels["name"].duplicated() | labels["name"].isin(["", *PARAMETERS]),
        "it needs finite weights, not all zero": ~(np.isfinite(weights).all(axis=1) & weights.any(axis=1)),
    }
    for problem, wrong in problems.items():
        _refuse_rows(path, np.asarray(wrong), f"{problem}. Mend or remove the row.")
    return labels, weights
