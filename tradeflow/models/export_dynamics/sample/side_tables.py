"""The user's yearly tables: a path of iceberg costs, a series to fit, and aggregate totals."""

from pathlib import Path

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import InputError
from tradeflow.formats.table import read_table
from tradeflow.models.export_dynamics.theory.accounting import splice, without_wholesale_margin
from tradeflow.models.export_dynamics.theory.surprises import Observed


def _read(path: Path, needed: list[str], optional: list[str] | None) -> pd.DataFrame:
    """`year` and the `needed` columns, then the `optional` ones that are there; with None, all others."""
    others = [name for name in read_table(path, numbers=["year", *needed]) if name not in ("year", *needed)]
    text = ["classification"] * (optional is None and "classification" in map(str.lower, others))
    numbers = [name.lower() for name in others if name.lower() not in text]
    if optional is not None and (strange := [name for name in numbers if name not in optional]):
        raise InputError(
            f"{path} has a column {strange[0]!r}, which would be ignored.\n"
            f"Keep only: {', '.join(['year', *needed, *optional])}."
        )
    frame = read_table(path, text=text, numbers=["year", *needed, *numbers])
    if frame.empty or not (frame["year"] % 1 == 0).all():
        raise InputError(f"{path} needs at least one row, and a whole year in every row.")
    return frame.astype({"year": int}).sort_values("year", kind="stable", ignore_index=True)


def _require(path: Path, frame: pd.DataFrame, right: pd.Series, rule: str) -> None:
    if not right.all():
        raise InputError(f"{path}, year {frame['year'][~right].iloc[0]}: {rule}.")


def _consecutive(path: Path, frame: pd.DataFrame) -> int:
    _require(path, frame, frame["year"].diff().fillna(1) == 1, "give every year once, without gaps")
    return int(frame["year"][0])


def read_path(path: Path) -> tuple[int, Floats, Floats]:
    """The first year, the foreseen iceberg costs, and the surprises."""
    frame = _read(path, ["iceberg"], ["surprise"]).reindex(columns=["year", "iceberg", "surprise"])
    surprises = frame["surprise"].fillna(0.0)
    lowest = frame["iceberg"] + surprises.clip(upper=0)
    right = (lowest >= 0) & np.isfinite(frame["iceberg"] + surprises)
    _require(path, frame, right, "give an iceberg cost that is 0 or more, with and without its surprise")
    return _consecutive(path, frame), frame["iceberg"].to_numpy(), surprises.to_numpy()


def read_series(path: Path) -> tuple[int, Observed]:
    """The first year, and the changes since then."""
    frame = _read(path, ["trade"], ["intensity"]).reindex(columns=["year", "trade", "intensity"])
    first = _consecutive(path, frame)
    for name in Observed._fields:
        values = frame[name]
        _require(
            path, frame, values.isna() | ((values > 0) & np.isfinite(values)), f"{name} must be positive"
        )
        if values.notna().any() and np.isnan(values[0]):
            raise InputError(
                f"{path} has no {name} in its first year, {first}, from which changes are taken."
            )
    if frame["trade"].count() < 2:
        raise InputError(f"{path} needs trade in at least two years.")
    return first, Observed(
        *(100 * np.log(frame[name] / frame[name][0]).to_numpy() for name in Observed._fields)
    )


def read_aggregates(path: Path) -> pd.DataFrame:
    """A row per year: each series spliced across classifications, and the export share of shipments."""
    frame = _read(path, ["exports", "shipments"], None)
    labels = frame.pop("classification") if "classification" in frame else pd.Series("", frame.index)
    once = ~pd.DataFrame({"year": frame["year"], "label": labels}).duplicated()
    _require(path, frame, once, "give each year once, or once for each classification")
    names = [name for name in frame if name not in ("year", "wholesale_margin")]
    for name in names:
        _require(path, frame, ~(frame[name] <= 0), f"{name} must be positive")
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
        _require(
            path, frame, ~((margin < 0) | (margin >= 1)), "give wholesale_margin as a share, such as 0.08"
        )
        joined["wholesale_margin"] = (
            margin.groupby(frame["year"]).mean().interpolate("index", limit_area="inside")
        )
        joined["adjusted_share"] = without_wholesale_margin(
            joined["export_share"], joined["wholesale_margin"]
        )
    return joined.reset_index()
