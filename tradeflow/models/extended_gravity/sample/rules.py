"""The sample: its firms, years and countries, and an account of the flows that it leaves out."""

import math
from typing import NamedTuple

import numpy as np

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.countries.traits import Countries, load_countries
from tradeflow.errors import InputError, few
from tradeflow.models.extended_gravity.options import DeviationOptions
from tradeflow.models.extended_gravity.sample.firm_years import (
    FirmYears,
    big_firms,
    from_attributes,
    from_customs,
    from_profits,
    in_sector,
    uses_attributes,
)
from tradeflow.models.extended_gravity.sample.histories import Grid, Histories
from tradeflow.models.extended_gravity.sample.markets import NAMED, Atlas, Markets, positions
from tradeflow.models.extended_gravity.sample.side_tables import GivenProfits, read_profits
from tradeflow.models.extended_gravity.theory import Rules, largest, select
from tradeflow.moments.destinations import usable_destinations
from tradeflow.moments.groups import over_groups
from tradeflow.moments.support import support_of
from tradeflow.panel.flows import Flows
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import LeftOut

MOST_VALUE_LACKING = 0.1
"""The World Bank has no figures for Taiwan and some territories, which are left out. If more than this share
of exports goes to countries that lack a trait, the files are at fault."""
FEWEST_MONTHS, LEAST_EXPORTS = 0.75, 0.5
"""A first or last year is short with no more than that share of a neighbouring year's months, and any year
with under that share of its exports. Seasonal goods never fill twelve months, and many records name none."""
_PROSE = {"gdp": "GDP", "income_group": "income group", "border": "borders"}


class Setting(NamedTuple):
    """The countries and years, which are chosen before any flow is read."""

    world: Countries
    home: str
    years: Ints
    markets: Markets
    keys: tuple[str | None, ...]
    """Of each of the panel's destinations."""
    lacking: dict[str, str]
    profits: GivenProfits | None


class Sample(NamedTuple):
    setting: Setting
    histories: Histories
    firm_years: FirmYears
    rules: Rules
    big: Ints
    """(F,)."""
    exports: Floats
    """(F, T): in the sample."""
    all_exports: Floats
    """(T,): of every firm to the sample's countries."""
    left_out: list[LeftOut]
    warnings: list[str]


class FlowSums(NamedTuple):
    """A row for each firm, year and reason to leave a destination out. `year` counts from the first."""

    firm: Ints
    year: Ints
    reason: Ints
    """A place in `reasons`, whose first is empty: the sample's countries."""
    flows: Ints
    value: Floats
    reasons: list[str]


def _in_the_middle(present: Bools) -> Bools:
    """(..., T - 2): present in a year, the one before and the one after."""
    return np.asarray(present[..., :-2] & present[..., 1:-1] & present[..., 2:])


def choose_setting(panel: Panel, options: DeviationOptions) -> Setting:
    """It refuses a panel that cannot support the model, as far as that shows without reading its flows."""
    years: Ints = np.arange(panel.years[0], panel.years[-1] + 1)
    if not options.profits and not _in_the_middle(np.isin(years, panel.years)).any():
        raise InputError(
            "The extended gravity model needs three years running, since a change to one year's destinations "
            f"alters the next year's costs. The records have {', '.join(map(str, panel.years))}.\n"
            "Add the records of further years."
        )
    uses_attributes(panel, options)
    world = load_countries(options.countries)
    home = world.home(options.home)
    usable = usable_destinations(panel, world, options.home, count=False)
    keys = sorted({str(key) for key, keep in zip(usable.keys, usable.keep, strict=True) if keep})
    profits = read_profits(options.profits, panel, world, home) if options.profits else None
    if profits:
        keys, years = profits.keys, profits.years
    atlas = Atlas(world, home, keys, years)
    lacking = atlas.lacking()
    if lacking and (profits or len(lacking) > len(keys) / 2):
        raise _lack(lacking, world, "")
    if len(keys) - len(lacking) < 2:
        raise InputError(
            "The extended gravity model needs at least two foreign countries among the destinations.\n"
            "If their labels are your own, describe them in a table, and give it with --set countries=FILE."
        )
    return Setting(world, home, years, atlas.markets(), usable.keys, lacking, profits)


def _lack(lacking: dict[str, str], world: Countries, weight: str) -> InputError:
    traits = list(lacking.values())
    trait = max(traits, key=traits.count)
    countries = few(sorted(key for key in lacking if lacking[key] == trait), NAMED)
    return InputError(
        f"No {_PROSE.get(trait, trait)} is known for {countries}.{weight}\n{world.remedy(trait)}"
    )


def _sum_flows(flows: Flows, reason_of: Ints) -> tuple[Ints, Ints, Ints, Ints, Floats]:
    """Firm, year, reason, flows and value, summed over the destinations that share a reason."""
    shape = (int(flows.firm.max(initial=0)) + 1, int(flows.year.max(initial=0)) + 1, int(reason_of.max()) + 1)
    cells = np.ravel_multi_index((flows.firm, flows.year, reason_of[flows.destination]), shape)
    distinct, cell = np.unique(cells, return_inverse=True)
    firm, year, reason = np.unravel_index(distinct, shape)
    return firm, year, reason, np.bincount(cell), np.bincount(cell, flows.value).astype(float)


def _reason(key: str | None, setting: Setting) -> str:
    """Why a destination is left out, or nothing."""
    if key in setting.markets.keys:
        return ""
    if key is None:
        return "Free zones, and destinations that match no country"
    if key in setting.lacking:
        return f"Destinations with no known {_PROSE.get(setting.lacking[key], setting.lacking[key])}"
    return "The home country" if key == setting.home else "Destinations that `profits` lacks"


def _firm_years(panel: Panel, options: DeviationOptions, setting: Setting, exports: Floats) -> FirmYears:
    recorded = np.isin(setting.years, panel.years)
    with_attributes = uses_attributes(panel, options)
    table = panel.attributes() if with_attributes or options.sector else None
    if setting.profits:
        firm_years = from_profits(setting.profits)
    elif table is not None and with_attributes:
        firm_years = from_attributes(table, setting.years, recorded, len(exports), [*options.regressors])
    else:
        firm_years = from_customs(exports, recorded, options.alive)
    if table is not None and options.sector:
        firm_years = in_sector(firm_years, table, options.sector)
    if not _in_the_middle(firm_years.alive).any():
        raise InputError(
            f"No firm is in the sample for three years running. The firm-years: {firm_years.description}.\n"
            "Add years, or check that firms keep their identifiers from year to year."
        )
    return firm_years


def _rules(setting: Setting, options: DeviationOptions) -> Rules:
    markets = setting.markets
    named = positions(options.bundle, markets, setting.world, "bundle")
    bundle = np.isin(np.arange(len(markets.keys)), named) if named else largest(markets.gdp[0])
    firms, countries = select(markets.geography, markets.gdp[0], options.selection)
    return Rules(firms, countries, bundle, options.discount, options.sunk_swaps == "matched")


def _warnings(setting: Setting, unrecorded: Ints, unlisted: int) -> list[str]:
    warnings = list(setting.markets.warnings)
    if setting.lacking:
        warnings.append(
            f"Countries that lack GDP or another trait are left out: {few(sorted(setting.lacking), NAMED)}. "
            "To keep them, add a table of your own to `countries`."
        )
    if len(unrecorded):
        warnings.append(
            f"`profits` covers {', '.join(map(str, unrecorded))}, for which the records have nothing. Every "
            "firm counts as a non-exporter then; if the records are only missing, remove those rows."
        )
    if setting.profits and unlisted:
        warnings.append(
            f"{unlisted:,} exporters of the records are not in the sample. If `profits` has them under other "
            "identifiers, they are wrongly counted there as firms that never export."
        )
    return warnings


def _flow_sums(panel: Panel, setting: Setting) -> FlowSums:
    reasons = [_reason(key, setting) for key in setting.keys]
    names = list(dict.fromkeys(["", *reasons]))
    parts = over_groups(panel, _sum_flows, np.array([*map(names.index, reasons)]), by="firm", digits=0)
    firm, year, reason, flows, value = (np.concatenate(column) for column in zip(*parts, strict=True))
    return FlowSums(firm, year - setting.years[0], reason, flows, value, names)


def _left_out(sums: FlowSums, kept: Bools, firm_years: FirmYears) -> list[LeftOut]:
    """Each flow under the first rule that removes it. `kept` are in the sample's countries and years."""
    firm, year, reason, flows, value, reasons = sums
    removed = {name: reason == code for code, name in enumerate(reasons) if name}
    removed["Years that `profits` lacks"] = ~kept & (reason == 0)
    for name, absent in firm_years.absent.items():
        removed[name] = kept & absent[firm, year.clip(0, absent.shape[1] - 1)]
        kept = kept & ~removed[name]
    if not kept.any():
        raise InputError(
            f"None of the records' flows is in the sample. The firm-years: {firm_years.description}.\n"
            "Check that the files name firms, countries and years alike."
        )
    return [
        LeftOut(name, int(flows[rows].sum()), math.fsum(value[rows]), support_of(firm[rows], value[rows]))
        for name, rows in removed.items()
        if rows.any()
    ]


def _refuse_if_much_lacks_traits(setting: Setting, left_out: list[LeftOut], total: float) -> None:
    reasons = {_reason(key, setting) for key in setting.lacking}
    share = sum(rule.value for rule in left_out if rule.reason in reasons) / total
    if share > MOST_VALUE_LACKING:
        raise _lack(
            setting.lacking, setting.world, f" Countries that lack a trait take {share:.0%} of exports."
        )


def short_years(panel: Panel, sample: Sample) -> list[int]:
    """The years of which the records seem to cover only a part."""
    years, totals = sample.setting.years.tolist(), np.pad(sample.all_exports, 1)
    short = (totals[1:-1] > 0) & (totals[1:-1] < LEAST_EXPORTS * np.maximum(totals[:-2], totals[2:]))
    for end, beside in ((0, 1), (-1, -2)):
        months, usual = panel.months(years[end]), panel.months(years[beside])
        short[end] |= months is not None and months <= FEWEST_MONTHS * (usual or 12)
    return [year for year, is_short in zip(years, short, strict=True) if is_short]


def draw_sample(panel: Panel, options: DeviationOptions) -> Sample:
    """One pass over the flows finds who exports when."""
    setting = choose_setting(panel, options)
    years, markets, sums = setting.years, setting.markets, _flow_sums(panel, setting)
    kept = (sums.year >= 0) & (sums.year < len(years)) & (sums.reason == 0)
    exports = np.zeros((len(setting.profits.values) if setting.profits else panel.firm_count, len(years)))
    exports[sums.firm[kept], sums.year[kept]] = sums.value[kept]
    firm_years = _firm_years(panel, options, setting, exports)
    left_out = _left_out(sums, kept, firm_years)
    _refuse_if_much_lacks_traits(setting, left_out, math.fsum(sums.value))

    alive = firm_years.alive
    country = np.array([markets.keys.index(key) if key in markets.keys else -1 for key in setting.keys])
    grid = Grid(country, len(markets.keys), int(years[0]), len(years), alive)
    idle = np.flatnonzero(alive.any(axis=1) & ~(alive & (exports > 0)).any(axis=1))
    unrecorded = years[alive.any(axis=0) & ~np.isin(years, panel.years)]
    unlisted = int(np.sum(exports.any(axis=1) & ~alive.any(axis=1)))
    return Sample(
        setting,
        Histories(panel, grid, idle),
        firm_years,
        _rules(setting, options),
        big_firms(firm_years),
        exports * alive,
        exports.sum(axis=0),
        left_out,
        _warnings(setting, unrecorded, unlisted),
    )
