"""Table B.1: the exporters of the two leading destinations, and of groups of countries."""

import numpy as np
import pandas as pd

from tradeflow.models.multiproduct.sample.product_lines import AGGREGATES, ProductLines
from tradeflow.models.multiproduct.sample.rules import Sample
from tradeflow.moments.support import support_of, weakest
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Support, Table

SECTION = "Facts"


def _market_support(sample: Sample, lines: ProductLines, name: str) -> Support:
    """A market's totals less those of the markets within it, or the world's less its own, are totals too."""
    inside = lines.markets[name]
    groups = [inside]
    if name in AGGREGATES:
        leaders = [members for other, members in lines.markets.items() if other not in AGGREGATES]
        groups += [inside & ~members for members in (*leaders, np.any(leaders, axis=0))]
        groups.append(lines.markets["World"] & ~inside)
    destination = sample.destination_codes[sample.exports.destination]
    pairs = (members[destination] for members in groups)
    return weakest(support_of(sample.exports.firm[rows], sample.value[rows]) for rows in pairs)


def _export_shares(lines: ProductLines, supports: dict[str, Support]) -> Table:
    """The three shares add to one, so a row is released only if each of them may be."""
    rows = []
    for name in lines.markets:
        firms = lines.firms[lines.firms["market"] == name].set_index("firm")
        several = firms[firms["scope"] > 1]
        parts = {
            "single_product_firms": firms.loc[firms["scope"] == 1, "total"],
            "top_products": several["top"],
            "other_products": several["total"] - several["top"],
        }
        of_parts = [support_of(part.index.to_numpy(int), part.to_numpy(float)) for part in parts.values()]
        rows.append(
            {"market": name}
            | {kind: part.sum() / firms["total"].sum() for kind, part in parts.items()}
            | dict(zip((FIRMS, TOP_TWO), weakest([supports[name], *of_parts]), strict=True))
        )
    return Table(
        "export_shares",
        "Exports by type of firm",
        pd.DataFrame(rows),
        basis="rows",
        section=SECTION,
        note="Shares of the market's exports. Top and other products are those of multi-product firms.",
        formats=dict.fromkeys(parts, ".1%"),
        labels={"single_product_firms": "Single-product firms"},
    )


def market_tables(sample: Sample, lines: ProductLines) -> list[Table]:
    """Table B.1, in three parts."""
    rows, world = [], lines.firms.loc[lines.firms["market"] == "World", "total"].sum()
    supports = {name: _market_support(sample, lines, name) for name in lines.markets}
    for name, members in lines.markets.items():
        firms = lines.firms[lines.firms["market"] == name]
        total = firms["total"].sum()
        rows.append(
            {
                "market": name,
                "firms": len(firms),
                "destinations": int(members.sum()),
                "products": lines.products[name],
                "flows": int(firms["flows"].sum()),
                "share_of_exports": total / world,
                "median_exports": firms["total"].median(),
                "median_scope": firms["scope"].median(),
                "median_scale": (firms["total"] / firms["scope"]).median(),
                "mean_exports": firms["total"].mean(),
                "mean_scope": firms["scope"].mean(),
                "mean_scale": total / firms["scope"].sum(),
                FIRMS: supports[name].firms,
                TOP_TWO: supports[name].top_two_share,
            }
        )
    frame = pd.DataFrame(rows)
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
        ),
        _export_shares(lines, supports),
        Table(
            "scope_and_scale",
            "Exports, scope and scale of a firm",
            frame[["market", *sizes, FIRMS, TOP_TWO]],
            basis="rows",
            section=SECTION,
            note="Scope is the number of products, and scale is exports per product. Mean scale is mean "
            "exports over mean scope.",
            formats={name: ".2f" if "scope" in name else ",.0f" for name in sizes},
            single_firm=("median_exports", "median_scope", "median_scale"),
        ),
    ]
