"""Rauch's classes and demand elasticities, from the user's files to the sample's products."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.countries import resolve
from tradeflow.errors import InputError, unknown
from tradeflow.formats.table import read_table

HOMOGENEOUS = {"w": 1.0, "r": 1.0, "n": 0.0}
"""Rauch's classes: traded on an exchange, reference priced, differentiated."""


def _read(path: Path) -> pd.DataFrame:
    table = read_table(path)
    return table.rename(columns=lambda name: str(name).strip().lower())


def _codes(column: pd.Series, length: int | None = None) -> pd.Series:
    """Codes as text, with a leading zero that a numeric column has lost."""
    codes = column.astype(str).str.strip().str.replace(r"^(\d{1,3}|\d{5,})\.0$", r"\1", regex=True)
    codes = codes.str.replace(".", "")
    if length:
        return codes.str.zfill(length)
    lengths = codes.str.len()
    return codes.where(lengths != lengths.max() - 1, "0" + codes)


def _for_products(products: Sequence[str], by_code: pd.Series) -> Floats:
    """Each product's value: that of its longest listed prefix, or else the mean over the codes within it."""
    by_code = by_code.dropna().groupby(level=0).mean().drop("", errors="ignore")
    listed, codes = by_code.to_dict(), by_code.index.to_numpy(str)

    def find(product: str) -> float:
        for length in range(len(product), 0, -1):
            if product[:length] in listed:
                return float(listed[product[:length]])
        within = by_code.iloc[np.searchsorted(codes, product) : np.searchsorted(codes, product + "~")]
        return float(within.mean()) if product else np.nan

    return np.array([find(product) for product in products])


def _classes(column: pd.Series, path: Path) -> Floats:
    letters = column.str.strip().str.lower()
    for letter in letters[~letters.isin([*HOMOGENEOUS, ""])]:
        raise InputError(
            f"{path} has the class {letter!r} in its column {column.name!r}.\n"
            "Use Rauch's w (traded on an exchange), r (reference priced) or n (differentiated)."
        )
    return letters.map(HOMOGENEOUS).to_numpy(float)


def homogeneous_share(products: Sequence[str], paths: Sequence[Path]) -> Floats:
    """The share of each product's codes that Rauch's conservative scheme calls homogeneous; NaN if none."""
    own, by_sitc, conversions = [], [], []
    for path in paths:
        table = _read(path)
        hs, sitc = ([name for name in table if word in name] for word in ("hs", "sitc"))
        if {"product", "class"} <= set(table):
            own.append(pd.Series(_classes(table["class"], path), _codes(table["product"])))
        elif sitc and "con" in table:
            by_sitc.append(pd.Series(_classes(table["con"], path), _codes(table[sitc[0]], 4)))
        elif hs and sitc:
            conversions.append(pd.Series(table[sitc[0]].str.strip().to_numpy(), _codes(table[hs[0]], 6)))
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
    table = _read(path)
    code = next((name for name in ("product", "hs_3digit") if name in table), None)
    if code is None or "sigma" not in table:
        raise InputError(
            f"{path} needs the columns `product` and `sigma`. Its columns are: {', '.join(table)}."
        )
    table = table if country is None else _one_importer(table, country, path)
    table = table[table["sigma"].str.strip() != ""]
    sigma = pd.to_numeric(table["sigma"].str.replace(",", "."), errors="coerce")
    for _, row in table[~((sigma > 1) & np.isfinite(sigma))].iterrows():
        raise InputError(f"In {path}, product {row[code]} has sigma {row['sigma']!r}. Give a number above 1.")
    by_code = sigma.groupby(_codes(table[code], 3 if code == "hs_3digit" else None)).median()
    # National tariff lines do not compare across countries: the paper averages them by heading (footnote 64).
    return _for_products(products, by_code.rename(lambda code: code[:4] if len(code) > 6 else code))
