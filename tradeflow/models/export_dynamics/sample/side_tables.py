"""The user's yearly tables: a path of iceberg costs, a series to fit, and aggregate totals."""

from pathlib import Path

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import InputError
from tradeflow.formats.table import SideTable, read_side_table
from tradeflow.models.export_dynamics.theory.accounting import splice, without_wholesale_margin
from tradeflow.models.export_dynamics.theory.surprises import Observed


def _read(path: Path, needed: list[str], optional: list[str] | None) -> tuple[SideTable, pd.DataFrame]:
    """The table, and its rows by year. It may have the `optional` columns too; with None, any others."""
    table = read_side_table(path, numbers=["year", *needed])
    others = [name.lower() for name in table.rows if name not in ("year", *needed)]
    if optional is not None and (strange := [name for name in others if name not in optional]):
        raise InputError(
            f"{path} has a column {strange[0]!r}, which would be ignored.\n"
            f"Keep only: {', '.join(['year', *needed, *optional])}."
        )
    text = [name for name in others if name == "classification"]
    table = table.reread(text=text, numbers=["year", *needed, *(name for name in others if name not in text)])
    table.check_keys(table.rows[["year", *text]], optional=text)
    return table, table.rows.astype({"year": int}).sort_values("year", kind="stable")


def _first_of_consecutive_years(table: SideTable, years: pd.Series) -> int:
    table.refuse(years.diff() > 1, "the year before {} is missing", "Give every year, without gaps", years)
    return int(years.iloc[0])


def read_path(path: Path) -> tuple[int, Floats, Floats]:
    """The first year, the foreseen iceberg costs, and the surprises."""
    table, frame = _read(path, ["iceberg"], ["surprise"])
    iceberg, surprises = frame["iceberg"], frame.reindex(columns=["surprise"])["surprise"].fillna(0.0)
    table.refuse(
        ~(iceberg + surprises.clip(upper=0) >= 0),
        "the iceberg cost is missing or negative",
        "Give one that is 0 or more, with and without its surprise",
    )
    return _first_of_consecutive_years(table, frame["year"]), iceberg.to_numpy(), surprises.to_numpy()


def read_series(path: Path) -> tuple[int, Observed]:
    """The first year, and the changes since then."""
    table, frame = _read(path, ["trade"], ["intensity"])
    first, frame = _first_of_consecutive_years(table, frame["year"]), frame.reindex(columns=Observed._fields)
    for name, values in frame.items():
        table.refuse(values <= 0, f"{name} must be positive", "Mend it, or leave the cell empty")
        if values.notna().any() and np.isnan(values.iloc[0]):
            raise InputError(
                f"{path} has no {name} in its first year, {first}, from which changes are taken."
            )
    if frame["trade"].count() < 2:
        raise InputError(f"{path} needs trade in at least two years.")
    return first, Observed(*(100 * np.log(values / values.iloc[0]).to_numpy() for _, values in frame.items()))


def read_aggregates(path: Path) -> pd.DataFrame:
    """A row per year: each series spliced across classifications, and the export share of shipments."""
    table, frame = _read(path, ["exports", "shipments"], None)
    labels = frame.pop("classification") if "classification" in frame else pd.Series("", frame.index)
    names = [name for name in frame if name not in ("year", "wholesale_margin")]
    for name in names:
        table.refuse(frame[name] <= 0, f"{name} must be positive", "Mend it, or leave the cell empty")
    years = np.unique(frame["year"])
    joined, *later = (part.set_index("year").reindex(years) for _, part in frame.groupby(labels, sort=False))
    for part in later:
        for name in (name for name in names if part[name].notna().any()):
            if joined[name].isna().all():
                joined[name] = part[name]
            elif (joined[name] * part[name]).isna().all():
                raise InputError(
                    f"{path}: the classifications of {name} share no year, so they cannot be spliced.\n"
                    "Give the year of the change under both."
                )
            else:
                joined[name] = splice(joined[name].to_numpy(), part[name].to_numpy())
    joined["export_share"] = joined["exports"] / joined["shipments"]
    if "wholesale_margin" in frame:
        margin = frame["wholesale_margin"]
        table.refuse(
            (margin < 0) | (margin >= 1), "wholesale_margin is {}", "Give a share, such as 0.08", margin
        )
        joined["wholesale_margin"] = (
            margin.groupby(frame["year"]).mean().interpolate("index", limit_area="inside")
        )
        joined["adjusted_share"] = without_wholesale_margin(
            joined["export_share"], joined["wholesale_margin"]
        )
    return joined.reset_index()
