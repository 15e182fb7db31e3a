"""Table B.1: the exporters of the two leading destinations, and of groups of countries."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tradeflow.arrays import Bools
from tradeflow.models.multiproduct.sample.product_lines import AGGREGATES, ProductLines
from tradeflow.models.multiproduct.sample.rules import Sample
from tradeflow.moments.support import funnel, is_thin, percentile, support_by_group, support_of
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Support, Table
from tradeflow.results.relations import DESTINATION, Groups, Parts, Relation, Shows, in_year, sample_name

SECTION = "Facts"


def destination_names(sample: Sample) -> list[str]:
    """The groups of the sample's destinations, which `market_tables` declares."""
    return [DESTINATION + label for label in sample.destinations]


def _name(sample: Sample, market: str) -> str:
    if market not in AGGREGATES:
        return DESTINATION + market
    return sample_name(sample.year) if market == "World" else in_year(sample.year, f"{market} countries")


def _support(sample: Sample, destinations: Bools) -> Support:
    rows = destinations[sample.exports.destination]
    return support_of(sample.exports.firm[rows], sample.value[rows])


def _sums(sample: Sample, lines: ProductLines) -> Iterator[Relation]:
    """Destinations make up the two groups of countries, which make up the sample."""
    names, destination = np.array(destination_names(sample), object), sample.exports.destination
    values = np.bincount(destination, sample.value)
    support = support_by_group(destination, sample.exports.firm, sample.value, len(names))
    yield Groups(names.tolist(), values, support)
    yield from funnel(values.sum(), _support(sample, values >= 0), sample.left_out, sample.year)
    blocs = [market for market in lines.markets if market in AGGREGATES]
    yield Parts(_name(sample, "World"), [_name(sample, market) for market in blocs if market != "World"])
    for market in blocs:
        inside, name = lines.markets[market][sample.destination_codes], _name(sample, market)
        if market != "World":
            yield Groups([name], [values[inside].sum()], [_support(sample, inside)])
            yield Parts(name, names[inside].tolist())
        thin, pool = inside & is_thin(support), in_year(sample.year, f"thin destinations: {market}")
        yield Groups([pool], [values[thin].sum()], [_support(sample, thin)])
        yield Parts(pool, names[thin].tolist(), adds=())


def _kind(market: str, column: str) -> str:
    return f"{market}, {column.replace('_', ' ')}"


def _export_shares(lines: ProductLines, markets: pd.DataFrame, names: list[str]) -> Table:
    rows, relations = [], list[Relation]()
    for market, name in zip(lines.markets, names, strict=True):
        firms = lines.firms[lines.firms["market"] == market].set_index("firm")
        several = firms[firms["scope"] > 1]
        parts = {
            "single_product_firms": firms.loc[firms["scope"] == 1, "total"],
            "top_products": several["top"],
            "other_products": several["total"] - several["top"],
        }
        rows.append(
            {"market": market} | {kind: part.sum() / firms["total"].sum() for kind, part in parts.items()}
        )
        supports = [support_of(part.index.to_numpy(int), part.to_numpy(float)) for part in parts.values()]
        kinds = [_kind(name, kind) for kind in parts]
        relations += [Groups(kinds, [part.sum() for part in parts.values()], supports), Parts(name, kinds)]
    relations += [Shows(kind, [_kind(name, kind) for name in names], over=names) for kind in parts]
    return Table(
        "export_shares",
        "Exports by type of firm",
        pd.DataFrame(rows).join(markets[[FIRMS, TOP_TWO]]),
        basis="rows",
        section=SECTION,
        note="Shares of the market's exports. Top and other products are those of multi-product firms.",
        formats=dict.fromkeys(parts, ".1%"),
        labels={"single_product_firms": "Single-product firms"},
        relations=relations,
    )


def market_tables(sample: Sample, lines: ProductLines) -> list[Table]:
    """Table B.1, in three parts."""
    rows: list[dict[str, object]] = []
    world = lines.firms.loc[lines.firms["market"] == "World", "total"].sum()
    medians, product_lines = [], []
    for name, members in lines.markets.items():
        firms = lines.firms[lines.firms["market"] == name]
        total, support = firms["total"].sum(), _support(sample, members[sample.destination_codes])
        ranked = {
            "exports": firms["total"],
            "scope": firms["scope"],
            "scale": firms["total"] / firms["scope"],
        }
        medians += [
            percentile(f"median_{what}", len(rows), one.to_numpy(), 0.5) for what, one in ranked.items()
        ]
        product_lines.append(firms["scope"].sum())
        rows.append(
            {
                "market": name,
                "firms": len(firms),
                "destinations": int(members.sum()),
                "products": lines.products[name],
                "flows": int(firms["flows"].sum()),
                "share_of_exports": total / world,
                **{f"median_{what}": one.median() for what, one in ranked.items()},
                "mean_exports": firms["total"].mean(),
                "mean_scope": firms["scope"].mean(),
                "mean_scale": total / firms["scope"].sum(),
                FIRMS: support.firms,
                TOP_TWO: support.top_two_share,
            }
        )
    frame, names = pd.DataFrame(rows), [_name(sample, market) for market in lines.markets]
    sizes = [name for name in frame if name.startswith(("median", "mean"))]
    return [
        Table(
            "markets",
            "Exporters by market",
            frame.drop(columns=sizes),
            basis="rows",
            section=SECTION,
            note="The paper's Table B.1. A group of countries counts as one destination, except in flows; "
            "the OECD is that of 1990.",
            formats={"share_of_exports": ".1%"},
            relations=[*_sums(sample, lines), Shows("share_of_exports", names, over=_name(sample, "World"))],
        ),
        _export_shares(lines, frame, names),
        Table(
            "scope_and_scale",
            "Exports, scope and scale of a firm",
            frame[["market", *sizes, FIRMS, TOP_TWO]],
            basis="rows",
            section=SECTION,
            note="Scope is the number of products, and scale is exports per product. Mean scale is mean "
            "exports over mean scope.",
            formats={name: ".2f" if "scope" in name else ",.0f" for name in sizes},
            relations=[
                *medians,
                Shows("mean_exports", names, "mean"),
                Shows("mean_scale", names, scale=1 / np.array(product_lines)),
            ],
        ),
    ]
