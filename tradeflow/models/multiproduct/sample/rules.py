"""From a panel to one year's exports by firm and destination: Section 3.1."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.countries.traits import Countries, load_countries
from tradeflow.errors import InputError
from tradeflow.models.multiproduct.kernels.entry import LEADERS
from tradeflow.models.multiproduct.options import MomentOptions
from tradeflow.models.multiproduct.sample import regions
from tradeflow.models.multiproduct.theory.exports import Exports
from tradeflow.moments.groups import over_groups
from tradeflow.moments.support import support_of
from tradeflow.panel.flows import Flows, take
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import LeftOut

FEWEST_EXPORTERS = 100
FEWEST_IN_REGION = 30
REASONS = (
    regions.NO_COUNTRY,
    regions.HOME,
    regions.EXCLUDED,
    "Other products",
    "Firms in other or unknown sectors",
)
OTHER_PRODUCTS, OTHER_SECTORS, KEPT = 3, 4, -1


class Selection(NamedTuple):
    """The sample's rules, by the panel's codes."""

    destination_reason: Ints
    """A position in REASONS, or KEPT."""
    product_kept: Bools
    firm_kept: Bools | None
    product_mean: Floats
    """What `demean` takes from log sales."""

    def reason(self, flows: Flows) -> Ints:
        """Why each flow is left out, or KEPT."""
        reason = np.full(len(flows.firm), KEPT)
        if self.firm_kept is not None:
            reason[~self.firm_kept[flows.firm]] = OTHER_SECTORS
        reason[~self.product_kept[flows.product]] = OTHER_PRODUCTS
        by_destination = self.destination_reason[flows.destination]
        return np.where(by_destination == KEPT, reason, by_destination)

    def kept(self, flows: Flows) -> Flows:
        """The flows in the sample."""
        rows = self.reason(flows) == KEPT
        return flows if rows.all() else take(flows, rows)

    def log_sales(self, flows: Flows) -> Floats:
        """As the moments see them."""
        return np.log(flows.value) - self.product_mean[flows.product]


class Sample(NamedTuple):
    """Firms are numbered without gaps, and destinations from the most popular down."""

    exports: Exports
    value: Floats
    """Of each pair, in the records' currency, whatever `demean` says."""
    region: Ints
    regions: tuple[str, ...]
    destinations: tuple[str, ...]
    destination_codes: Ints
    firm_codes: Ints
    """The panel's codes for our numbers."""
    year: int
    selection: Selection
    world: Countries
    left_out: list[LeftOut]
    warnings: list[str]


def _matches(codes: pd.Series, wanted: tuple[str, ...]) -> Bools:
    found = np.zeros(len(codes), bool)
    for first, _, last in (item.partition("-") for item in wanted):
        found |= codes.str[: len(first)].between(first, last or first).to_numpy(bool)
    return found


def firm_sectors(panel: Panel, year: int) -> pd.Series | None:
    """The attribute `sector` in `year`, by firm code, where it is known."""
    attributes = panel.attributes()
    if attributes is None or "sector" not in attributes:
        return None
    sectors = attributes[attributes["year"] == year].set_index("firm")["sector"].dropna()
    return sectors[sectors != ""]


def _firms_in_sectors(panel: Panel, year: int, wanted: tuple[str, ...]) -> Bools:
    sectors = firm_sectors(panel, year)
    if sectors is None:
        raise InputError(
            "`sectors` needs each firm's sector. Ingest with --set attributes=FILE, with a column sector."
        )
    kept = np.zeros(panel.firm_count, bool)
    kept[sectors.index[sectors.str.startswith(wanted)]] = True
    return kept


def _log_sales_by_product(flows: Flows, selection: Selection) -> Floats:
    flows, products = selection.kept(flows), len(selection.product_kept)
    return np.array(
        [np.bincount(flows.product, weights, products) for weights in (np.log(flows.value), None)]
    )


def _selection(panel: Panel, options: MomentOptions, year: int, reasons: list[str | None]) -> Selection:
    codes = panel.products(options.digits)["product"]
    selection = Selection(
        np.array([KEPT if reason is None else REASONS.index(reason) for reason in reasons]),
        _matches(codes, options.product_codes) if options.product_codes else np.ones(len(codes), bool),
        _firms_in_sectors(panel, year, options.sectors) if options.sectors else None,
        np.zeros(len(codes)),
    )
    if options.demean is None:
        return selection
    # A product lies whole in one partition, so the others add exact zeros to its sum.
    parts = over_groups(
        panel, _log_sales_by_product, selection, by="product", digits=options.digits, years=[year]
    )
    total, count = np.sum(parts, axis=0)
    group = pd.factorize(codes.str[: options.demean])[0]
    means = np.bincount(group, total) / np.maximum(np.bincount(group, count), 1)
    return selection._replace(product_mean=means[group])


def pair_starts(flows: Flows) -> Ints:
    """Where each firm's flows to a destination begin, in one year of the firm layout."""
    return np.flatnonzero(
        (np.diff(flows.firm, prepend=-1) != 0) | (np.diff(flows.destination, prepend=-1) != 0)
    )


def _summarise_firms(flows: Flows, selection: Selection) -> tuple[Exports, Floats, pd.DataFrame]:
    """On a worker: the exports without their product codes, and each firm's flows that are left out."""
    reason = selection.reason(flows)
    rows = reason != KEPT
    others = pd.DataFrame({"reason": reason[rows], "firm": flows.firm[rows], "value": flows.value[rows]})
    left_out = others.groupby(["reason", "firm"], as_index=False)["value"].agg(["size", "sum"])
    flows = selection.kept(flows)
    starts = pair_starts(flows)
    scope = np.diff(starts, append=len(flows.firm))
    value = np.bincount(np.repeat(np.arange(len(starts)), scope), flows.value).astype(float)
    return (
        Exports.of(flows.firm[starts], flows.destination[starts], scope, selection.log_sales(flows)),
        value,
        left_out,
    )


def _left_out(parts: tuple[pd.DataFrame, ...]) -> list[LeftOut]:
    rules = []
    for reason, rows in pd.concat(parts).sort_values(["reason", "firm"]).groupby("reason"):
        support = support_of(rows["firm"].to_numpy(), rows["sum"].to_numpy())
        rules.append(LeftOut(REASONS[reason], int(rows["size"].sum()), math.fsum(rows["sum"]), support))
    return rules


def _pool_thin_regions(
    exports: Exports, region: Ints, names: list[str]
) -> tuple[Ints, tuple[str, ...], list[str]]:
    """A region with too few exporters for a delta joins the rest of the world, or else the largest region."""
    members = np.unique(exports.firm * len(names) + region[exports.destination]) % len(names)
    exporters = np.bincount(members, minlength=len(names))
    thin = (exporters < FEWEST_IN_REGION) & (np.arange(len(names)) != exporters.argmax())
    host = int(exporters.argmax()) if thin[-1] else len(names) - 1
    warnings = [
        f"The region {names[index]} has fewer than {FEWEST_IN_REGION} exporters, too few for a delta of its "
        f"own. It is counted in {names[host]}."
        for index in np.flatnonzero(thin & (exporters > 0))
    ]
    kept, region = np.unique(np.where(thin[region], host, region), return_inverse=True)
    return region, tuple(names[index] for index in kept), warnings


def _require_products(panel: Panel, options: MomentOptions) -> None:
    panel.require("product", by="The multi-product model")
    if len(panel.products(options.digits)) < 2:
        raise InputError(
            f"The records have a single product at digits={options.digits}, so no firm has a scope to "
            "choose.\n"
            "Use more digits, or records that cover many products."
        )


def select_sample(panel: Panel, options: MomentOptions) -> Sample:
    """The sample, the same to the last bit however the panel is partitioned."""
    _require_products(panel, options)
    year, warnings = panel.choose_year(options.year)
    world = load_countries(options.countries)
    assignment = regions.assign_regions(panel, world, options)
    selection = _selection(panel, options, year, assignment.left_out)
    parts = over_groups(panel, _summarise_firms, selection, by="firm", digits=options.digits, years=[year])
    summaries, values, others = zip(*parts, strict=True)
    exports = Exports(*map(np.concatenate, zip(*summaries, strict=True)))
    order = np.argsort(exports.firm, kind="stable")
    exports = exports.take(order)

    firm_codes, firm = np.unique(exports.firm, return_inverse=True)
    if len(firm_codes) < FEWEST_EXPORTERS:
        raise InputError(
            f"The sample for {year} has fewer than {FEWEST_EXPORTERS} exporters, too few for the "
            "multi-product "
            "model's moments.\nUse fuller records, or loosen product_codes, sectors or exclude."
        )
    popularity = np.bincount(exports.destination)
    by_popularity = np.argsort(-popularity, kind="stable")
    codes = by_popularity[: np.count_nonzero(popularity)]
    exports = exports._replace(firm=firm, destination=np.argsort(by_popularity)[exports.destination])
    region = np.array([assignment.names.index(assignment.region[code]) for code in codes])
    region, names, pooled = _pool_thin_regions(exports, region, assignment.names)
    return Sample(
        exports=exports,
        value=np.concatenate(values)[order],
        region=region,
        regions=names,
        destinations=tuple(panel.destinations[code] for code in codes),
        destination_codes=codes,
        firm_codes=firm_codes,
        year=year,
        selection=selection,
        world=world,
        left_out=_left_out(others),
        warnings=[*warnings, *assignment.warnings, *pooled],
    )


def leaders_of(sample: Sample, region: int) -> Ints:
    """The region's most popular destinations, up to five."""
    return np.flatnonzero(sample.region == region)[:LEADERS]


def destination_trait(sample: Sample, home: str | None, name: str) -> Floats:
    """A numeric trait of each destination, or of its pair with home; NaN where it is unknown."""
    world, labels = sample.world, list(sample.destinations)
    if world.of_pairs(name):
        return (
            world.pair(name, [world.home(home)], labels, sample.year)[0]
            if home
            else np.full(len(labels), np.nan)
        )
    column = world.traits(labels, sample.year).reindex(columns=[name])[name]
    return np.asarray(pd.to_numeric(column, errors="coerce"), float)
