"""The counterfactual's inputs, from a user's files: Appendix B.2."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.countries import resolve
from tradeflow.countries.traits import load_countries
from tradeflow.errors import InputError, few, unknown
from tradeflow.formats.table import SideTable, read_side_table
from tradeflow.models.multiproduct.options import CounterfactualOptions
from tradeflow.models.multiproduct.theory.equilibrium import Technology, World, calibrate

PAIR = ["exporter", "importer"]
SHOCK_COLUMNS = ("access_cost_ratio", "delta_ratio", "iceberg_ratio", "log_partial_effect")


class Baseline(NamedTuple):
    """The world, with its labels."""

    world: World
    countries: list[str]
    continents: list[str]
    """A country of no known continent is one of its own."""
    year: int | None
    warnings: list[str]


def _listed(names: pd.Index | list[str]) -> str:
    return few(list(names), 8)


def _read(
    path: Path, text: list[str], numbers: tuple[str, ...] = (), optional: tuple[str, ...] = ()
) -> tuple[SideTable, pd.DataFrame]:
    """The table and its rows, with those of the `optional` columns that it has read as numbers."""
    side = read_side_table(path, text=text, numbers=numbers)
    if present := [name for name in optional if name in side.rows.columns.str.lower()]:
        side = side.reread(text=text, numbers=[*numbers, *present])
    return side, side.rows.rename(columns=str.lower)


def _flow_matrix(options: CounterfactualOptions, warnings: list[str]) -> tuple[pd.DataFrame, int | None]:
    path, year = options.flows, options.year
    side, table = _read(path, PAIR, ("trade",), ("year",))
    side.check_keys(table.filter([*PAIR, "year"]), unique=False)
    if "year" in table:
        years = sorted(map(int, table["year"].unique()))
        if year is None and len(years) > 1:
            warnings.append(
                f"The flows cover {years[0]} to {years[-1]}, and the latest is used. Choose with --set "
                "year=YEAR."
            )
        year = years[-1] if year is None else year
        if year not in years:
            raise InputError(
                f"{path} has no year {year}; it has {years[0]} to {years[-1]}.\nTry --set year={years[-1]}."
            )
        table = table[table["year"] == year]
    elif year is not None:
        raise InputError(f"{path} has no column year. Leave the option year out.")
    side.refuse(table["trade"] < 0, "the flow is negative", "Mend it")
    side.check_keys(table[PAIR], remedy="Sum the flows to one row a pair")
    countries = sorted({*table["exporter"], *table["importer"]})
    matrix = table.pivot(index="exporter", columns="importer", values="trade").reindex(
        index=countries, columns=countries
    )
    abroad = ~np.eye(len(countries), dtype=bool)
    if missing := int((matrix.isna() & abroad).sum(axis=None)):
        warnings.append(
            f"{missing:,} of the {abroad.sum():,} international flows are missing, and taken as zero."
        )
    return matrix.mask(matrix.isna() & abroad, 0.0), year


def _accounts(path: Path | None, countries: pd.Index) -> pd.DataFrame:
    if path is None:
        return pd.DataFrame(index=countries)
    side, table = _read(path, ["country"], optional=("gdp", "deficit", "output"))
    side.check_keys(table[["country"]])
    if not {"gdp", "output", "continent", "group"} & set(table):
        raise InputError(
            f"{path} has none of the columns gdp, output, continent and group. Add one, or leave it out."
        )
    if "deficit" in table and "gdp" not in table:
        raise InputError(f"{path} has deficits but no column gdp. Add it, or remove the column deficit.")
    if not table["country"].isin(countries).any():
        raise InputError(
            f"{path} names none of the flows' countries. Write them alike: {_listed(countries)}."
        )
    table = table.set_index("country").reindex(countries)
    for column in {"gdp", "deficit"} & set(table):
        if len(lacking := countries[~np.isfinite(table[column])]):
            raise InputError(f"{path} gives no {column} for {_listed(lacking)}. Give it for every country.")
    return table


def _with_domestic_sales(
    flows: pd.DataFrame, accounts: pd.DataFrame, technology: Technology, warnings: list[str]
) -> pd.DataFrame:
    """From output if it is given; or else from GDP and the other countries' mean gamma, by (E.8)."""
    values = flows.to_numpy(copy=True)
    domestic = np.where(values.diagonal() > 0, values.diagonal(), np.nan)
    np.fill_diagonal(values, 0)
    exports, gap = values.sum(axis=1), values.sum(axis=0) - values.sum(axis=1)
    if "output" in accounts:
        domestic = np.where(np.isnan(domestic), accounts["output"] - exports, domestic)
    unknown_output = np.isnan(domestic)
    if "gdp" in accounts and unknown_output.any() and not unknown_output.all():
        spending = (accounts["gdp"] + accounts.get("deficit", gap)).to_numpy()
        gamma = np.nanmean((technology.value_added * (domestic + exports) + gap) / spending)
        domestic = np.where(
            unknown_output, (gamma * spending - gap) / technology.value_added - exports, domestic
        )
        warnings.append(
            f"The output of {_listed(flows.index[unknown_output])} is inferred from GDP, at the other "
            f"countries' mean share of the traded sector in spending, {gamma:.3f}."
        )
    if len(lacking := flows.index[~(domestic > 0)]):
        raise InputError(
            f"Domestic sales are missing or not positive for {_listed(lacking)}.\nGive rows whose "
            "exporter is the "
            "importer, or `output` (above exports) in the accounts file."
        )
    np.fill_diagonal(values, domestic)
    return pd.DataFrame(values, flows.index, flows.index)


def _text(accounts: pd.DataFrame, column: str) -> pd.Series:
    """The column, with NaN where it is empty or absent."""
    values = accounts[column] if column in accounts else pd.Series(None, accounts.index, dtype="str")
    return values.mask(values == "")


def _continents(accounts: pd.DataFrame, group: pd.Series, size: pd.Series, warnings: list[str]) -> list[str]:
    """A merged country lies where its largest member does."""
    continent = _text(accounts, "continent")
    if "continent" not in accounts:
        codes = [resolve(label) or label for label in accounts.index]
        continent = pd.Series(load_countries().traits(codes)["continent"].to_numpy(), accounts.index)
    largest = size.groupby(group).idxmax()
    found = pd.Series(continent[largest].to_numpy(), largest.index)
    if found.isna().any():
        warnings.append(
            f"Each of these counts as a continent of its own: {_listed(found.index[found.isna()])}."
        )
    return [str(name) if isinstance(name, str) else f"({country})" for country, name in found.items()]


def _check(world: World, technology: Technology, countries: pd.Index, warnings: list[str]) -> None:
    base = calibrate(world, technology)
    solvable = (base.labour_income > 0) & (base.final_spending > 0)
    solvable &= base.gamma * technology.profit_share < technology.value_added
    if len(wrong := countries[~solvable]):
        cause = (
            "Check that GDP and the flows are in the same unit"
            if world.gdp is not None
            else "Check the domestic sales"
        )
        raise InputError(
            f"For {_listed(wrong)}, income is too small for the flows.\n{cause}; or merge them into "
            "others with "
            "`group` in the accounts file, or change beta."
        )
    if len(wrong := countries[base.gamma <= 0]):
        raise InputError(
            f"The trade surplus of {_listed(wrong)} exceeds the value added in its flows.\n"
            "Check its domestic sales, raise beta, or merge it into another country with `group`."
        )
    if len(strained := countries[base.gamma > 1 + 1e-9]):
        warnings.append(
            f"For {_listed(strained)}, the value added that beta implies exceeds GDP (gamma is above "
            "1), which "
            "overstates the changes in welfare. Re-exports do this: merge such countries with `group`."
        )


def read_baseline(options: CounterfactualOptions, technology: Technology) -> Baseline:
    """The user's flows and accounts, checked, completed and merged."""
    warnings: list[str] = []
    flows, year = _flow_matrix(options, warnings)
    accounts = _accounts(options.accounts, flows.index)
    flows = _with_domestic_sales(flows, accounts, technology, warnings)
    group = _text(accounts, "group").fillna(flows.index.to_series())
    continents = _continents(accounts, group, flows.sum(axis=1), warnings if options.shocks is None else [])
    flows = flows.groupby(group).sum().T.groupby(group).sum().T
    if len(flows) < 2:
        raise InputError(f"{options.flows} holds a single country. Give flows between two or more.")
    gdp, deficit = (
        accounts[name].groupby(group).sum().to_numpy() if name in accounts else None
        for name in ("gdp", "deficit")
    )
    if gdp is None:
        warnings.append(
            "No GDP was given, so the flows are treated as the whole economy. If they are "
            "manufactures alone, "
            "this overstates the changes in welfare. Give --set accounts=FILE with "
            "country and gdp."
        )
    elif deficit is None:
        warnings.append("No overall deficits were given, so each is taken to be the deficit in the flows.")
    elif abs(deficit.sum()) > 1e-9 * gdp.sum():
        warnings.append(
            f"The deficits sum to {deficit.sum() / gdp.sum():.2%} of world GDP. They are moved in "
            "proportion to GDP, to sum to zero."
        )
        deficit = deficit - deficit.sum() * gdp / gdp.sum()
    world = World(flows.to_numpy(), gdp, deficit)
    _check(world, technology, flows.index, warnings)
    if gdp is not None and np.median(calibrate(world, technology).gamma) < 0.005:
        warnings.append(
            "The flows are under 0.5% of spending in most countries. Check that GDP is in their unit."
        )
    return Baseline(world, list(flows.index), continents, year, warnings)


def read_shocks(path: Path, countries: list[str]) -> dict[str, Floats]:
    """A matrix for each of SHOCK_COLUMNS. A pair that the file leaves out or empty does not change."""
    side, table = _read(path, PAIR, optional=SHOCK_COLUMNS)
    if not set(SHOCK_COLUMNS) & set(table):
        raise InputError(f"{path} holds no shock. Give it one of the columns {', '.join(SHOCK_COLUMNS)}.")
    if len(table):
        side.check_keys(table[PAIR])
    if strange := sorted({*table["exporter"], *table["importer"]} - set(countries)):
        raise unknown(f"country in {path}:", strange[0], countries)
    rows, columns = (pd.Index(countries).get_indexer(table[end]) for end in PAIR)
    shocks = {}
    for name in SHOCK_COLUMNS:
        unchanged = float(name.endswith("ratio"))
        shocks[name] = np.full((len(countries), len(countries)), unchanged)
        if name in table:
            if name in ("access_cost_ratio", "iceberg_ratio"):
                side.refuse(table[name] <= 0, f"the {name} is not positive", "A cut of 15% is 0.85")
            shocks[name][rows, columns] = table[name].fillna(unchanged)
    return shocks
