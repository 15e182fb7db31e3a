"""Rauch's classes and demand elasticities, from the user's files to the sample's products."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.countries import resolve
from tradeflow.errors import InputError, unknown
from tradeflow.formats.table import SideTable, read_side_table
from tradeflow.panel.product_codes import product_keys

HOMOGENEOUS = {"w": 1.0, "r": 1.0, "n": 0.0}
"""Rauch's classes: traded on an exchange, reference priced, differentiated."""


def _read(path: Path) -> SideTable:
    """With its headings in lower case."""
    table = read_side_table(path)
    table.rows.columns = table.rows.columns.str.lower()
    return table


def _for_products(products: Sequence[str], by_code: pd.Series) -> Floats:
    """Each product's value: that of its longest listed prefix, or else the mean over the codes within it."""
    by_code = by_code.dropna().groupby(level=0).mean()
    listed, codes = by_code.to_dict(), by_code.index.to_numpy(str)

    def find(product: str) -> float:
        for length in range(len(product), 0, -1):
            if product[:length] in listed:
                return float(listed[product[:length]])
        within = by_code.iloc[np.searchsorted(codes, product) : np.searchsorted(codes, product + "~")]
        return float(within.mean()) if product else np.nan

    return np.array([find(product) for product in products])


def _classes(table: SideTable, column: str) -> Floats:
    letters = table.rows[column].str.lower()
    table.refuse(
        ~letters.isin([*HOMOGENEOUS, ""]),
        f"the column {column!r} has the class {{}}",
        "Use Rauch's w (traded on an exchange), r (reference priced) or n (differentiated)",
        letters,
    )
    return letters.map(HOMOGENEOUS).to_numpy(float)


def homogeneous_share(products: Sequence[str], paths: Sequence[Path]) -> Floats:
    """The share of each product's codes that Rauch's conservative scheme calls homogeneous; NaN if none."""
    own, by_sitc, conversions = [], [], []
    for path in paths:
        side = _read(path)
        table = side.rows
        hs, sitc = ([name for name in table if word in name] for word in ("hs", "sitc"))
        if {"product", "class"} <= set(table):
            own.append(pd.Series(_classes(side, "class"), product_keys(side, "product", products)))
        elif sitc and "con" in table:
            codes = product_keys(side, sitc[0], (), digits=4, unique=False)
            by_sitc.append(pd.Series(_classes(side, "con"), codes))
        elif hs and sitc:
            codes = product_keys(side, hs[0], (), digits=6, unique=False)
            conversions.append(pd.Series(table[sitc[0]].to_numpy(), codes))
        else:
            raise InputError(
                f"{path} is no table of product classes: its columns are {', '.join(table)}.\nGive one with "
                "`product` and `class`; or Rauch's (`sitc4`, `con`) and a conversion table from HS to SITC."
            )
    if bool(by_sitc) != bool(conversions):
        raise InputError(
            "Rauch's classes are by SITC Rev. 2, and products by HS, so both his file and a conversion table "
            "are needed.\nName the two: --set rauch=RAUCH.xlsx,HS_TO_SITC.xlsx"
        )
    if by_sitc:
        classes, codes = pd.concat(by_sitc).groupby(level=0).mean(), pd.concat(conversions)
        own.append(codes.str[:4].map(classes).fillna((codes.str[:3] + "0").map(classes)))
    return _for_products(products, pd.concat(own))


def _one_importer(table: pd.DataFrame, country: str, path: Path) -> pd.DataFrame:
    column = next((name for name in ("cname", "country") if name in table), None)
    if column is None:
        raise InputError(f"{path} has no column `country`. Leave out the option elasticities_country.")
    wanted = resolve(country) or country
    names = [name for name in table[column].unique() if name == country or resolve(name) == wanted]
    if not names:
        raise unknown(f"country in {path}:", country, table[column].unique())
    return table[table[column].isin(names)]


def product_elasticities(products: Sequence[str], path: Path, country: str | None) -> Floats:
    """Each product's sigma; NaN where the file has none. Several rows for a code give their median."""
    side = _read(path)
    table = side.rows
    code = next((name for name in ("product", "hs_3digit") if name in table), None)
    if code is None or "sigma" not in table:
        raise InputError(
            f"{path} needs the columns `product` and `sigma`. Its columns are: {', '.join(table)}."
        )
    table = table if country is None else _one_importer(table, country, path)
    table = table[table["sigma"].str.strip() != ""]
    sigma = pd.to_numeric(table["sigma"].str.replace(",", "."), errors="coerce")
    side.refuse(~((sigma > 1) & np.isfinite(sigma)), "sigma is {}", "Give a number above 1", table["sigma"])
    codes = product_keys(side, code, products, digits=3 if code == "hs_3digit" else 0, unique=False)
    by_code = sigma.groupby(codes[sigma.index]).median()
    # National tariff lines do not compare across countries: the paper averages them by heading (footnote 64).
    return _for_products(products, by_code.rename(lambda code: code[:4] if len(code) > 6 else code))
