"""The facts that need to know which product is which, measured where the records lie."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools, Floats, Ints
from tradeflow.models.multiproduct.sample.rules import Sample, Selection, firm_sectors
from tradeflow.moments.groups import over_groups
from tradeflow.panel.flows import Flows
from tradeflow.panel.panel import Panel

OECD_IN_1990 = (
    "AUS AUT BEL CAN CHE DEU DNK ESP FIN FRA GBR GRC IRL ISL ITA JPN LUX NLD NOR NZL PRT SWE TUR USA"
)
AGGREGATES = ("Non-OECD", "OECD", "World")
INDUSTRY_DIGITS = 2


class ProductLines(NamedTuple):
    """What `product_lines` finds."""

    markets: dict[str, Bools]
    """Table B.1's columns, each as a choice among the panel's destinations."""
    firms: pd.DataFrame
    """By `market` and `firm`, with the market as one destination: `total`, `scope`, `top`, `flows`."""
    products: dict[str, int]
    rank_pairs: pd.DataFrame
    """How often (`count`) a product ranks `there`, in the most popular destination, and `elsewhere`."""
    industry: Ints
    """By the sample's firm."""
    industry_source: str


def _measure(flows: Flows, selection: Selection, markets: dict[str, Bools], first: int) -> tuple:
    flows = selection.kept(flows)
    frame = pd.DataFrame({name: getattr(flows, name) for name in ("firm", "destination", "product", "value")})
    firms, sold = [], []
    for name, members in markets.items():
        lines = frame[members[flows.destination]].groupby(["firm", "product"])["value"].agg(["sum", "size"])
        columns = {
            "total": ("sum", "sum"),
            "scope": ("sum", "size"),
            "top": ("sum", "max"),
            "flows": ("size", "sum"),
        }
        firms.append(lines.groupby("firm").agg(**columns).reset_index().assign(market=name))
        sold.append(
            np.bincount(flows.product[members[flows.destination]], minlength=len(selection.product_kept)) > 0
        )
    by_product = frame.groupby(["firm", "product"], as_index=False)["value"].sum()
    best = by_product.loc[by_product.groupby("firm")["value"].idxmax(), ["firm", "product"]]

    frame["value"] = selection.log_sales(flows)
    frame["rank"] = frame.groupby(["firm", "destination"])["value"].rank(method="first", ascending=False)
    there = frame["destination"] == first
    both = frame[there].merge(frame[~there], on=["firm", "product"])
    ranks = both.rename(columns={"rank_x": "there", "rank_y": "elsewhere"}).value_counts(
        ["there", "elsewhere"]
    )
    return pd.concat(firms), np.array(sold), ranks.reset_index(), best


def _markets(panel: Panel, sample: Sample) -> dict[str, Bools]:
    codes = np.arange(len(panel.destinations))
    sold = np.isin(codes, sample.destination_codes)
    oecd = np.array([sample.world.identify(label) in OECD_IN_1990.split() for label in panel.destinations])
    markets = {panel.destinations[code]: codes == code for code in sample.destination_codes[:2]}
    markets |= dict(zip(AGGREGATES, (sold & ~oecd, sold & oecd, sold), strict=True))
    return {name: members for name, members in markets.items() if members.any()}


def product_lines(panel: Panel, sample: Sample, digits: int) -> ProductLines:
    """A firm's industry is its `sector` where all exporters have one, or else its best seller's chapter."""
    markets = _markets(panel, sample)
    arguments = (sample.selection, markets, int(sample.destination_codes[0]))
    parts = over_groups(panel, _measure, *arguments, by="firm", digits=digits, years=[sample.year])
    firms, sold, ranks, best = zip(*parts, strict=True)
    sectors = firm_sectors(panel, sample.year)
    if sectors is not None and np.isin(sample.firm_codes, sectors.index).all():
        industry, source = sectors[sample.firm_codes], "the attribute sector"
    else:
        chapters = panel.products(digits)["product"].str[:INDUSTRY_DIGITS]
        industry = chapters.iloc[pd.concat(best).sort_values("firm")["product"].to_numpy(int)]
        source = "the chapter of the firm's best-selling product"
    return ProductLines(
        markets,
        pd.concat(firms).sort_values(["market", "firm"], ignore_index=True),
        dict(zip(markets, np.any(sold, axis=0).sum(axis=1).tolist(), strict=True)),
        pd.concat(ranks).groupby(["there", "elsewhere"], as_index=False)["count"].sum(),
        pd.factorize(industry, sort=True)[0],
        source,
    )


def rank_correlations(pairs: pd.DataFrame) -> tuple[float, float]:
    """Pearson's and Spearman's, from counts of pairs of ranks. NaN where either rank never varies."""
    count = pairs["count"].to_numpy()
    if min(pairs["there"].nunique(), pairs["elsewhere"].nunique()) < 2:
        return np.nan, np.nan

    def midranks(side: str) -> Floats:
        ties = pairs.groupby(side)["count"].sum()
        return np.asarray(pairs[side].map(ties.cumsum() - ties / 2), float)

    def correlation(first: Floats, second: Floats) -> float:
        covariance = np.cov(first, second, fweights=count)
        return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))

    return correlation(pairs["there"].to_numpy(float), pairs["elsewhere"].to_numpy(float)), correlation(
        midranks("there"), midranks("elsewhere")
    )
