"""The user's tables by product: traits, and numbers of potential firms."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import InputError
from tradeflow.formats.table import read_table

MISSING = ("", ".", "NA", "N/A", "NaN", "nan")


def by_product(path: Path, products: Sequence[str], numbers: Sequence[str] = ()) -> pd.DataFrame:
    """The table's row for each of `products`, all missing where it has none. Its codes may be coarser."""
    table = read_table(path, text=["product"], numbers=numbers)
    codes = table["product"].str.strip().str.replace(r"[. ]", "", regex=True)
    if table.empty or (codes == "").any():
        raise InputError(f"{path} is empty, or has a row without a product. Give every row a code.")
    width = int(codes.str.len().max())
    # A spreadsheet drops the leading zero of chapters 1 to 9.
    codes = codes.where(~codes.str.isdigit() | (codes.str.len() != width - 1), "0" + codes)
    if codes.str.isdigit().all() and (codes.str.len() != width).any():
        raise InputError(
            f"{path} mixes product levels: {codes[codes.str.len() != width].iloc[0]} is among codes of "
            f"{width} digits. Give all codes at one level."
        )
    if codes.duplicated().any():
        raise InputError(f"{path} lists product {codes[codes.duplicated()].iloc[0]} twice. Keep one row.")
    if width % 2 and not codes.str.startswith("0").any():
        # All may have lost their zero: 901 is coffee, unless more codes match as they stand (9011, 9012...).
        as_given, restored = ({product[:length] for product in products} for length in (width, width + 1))
        if ("0" + codes).isin(restored).sum() > codes.isin(as_given).sum():
            codes, width = "0" + codes, width + 1
    matched = table.assign(product=codes).set_index(codes.rename("code"))
    matched = matched.reindex([product[:width] for product in products]).reset_index(drop=True)
    if matched["product"].isna().all():
        raise InputError(
            f"No code in {path} (such as {codes.iloc[0]}) matches a product of the sample (such as "
            f"{products[0]}). Give codes of the same classification, at the same level or a coarser one."
        )
    return matched


def read_traits(path: Path, products: Sequence[str]) -> pd.DataFrame:
    """`product` (the table's own code) and the traits. A column of numbers comes back as floats."""
    table = by_product(path, products)
    if len(table.columns) < 2:
        raise InputError(f"{path} has no column beside `product`. Add a column for each trait.")
    for name in table.columns.drop("product"):
        text = table[name].str.strip().where(lambda entries: ~entries.isin(MISSING))
        numbers = pd.to_numeric(text, errors="coerce").astype(float)
        bad = text[numbers.isna() & text.notna()]
        if len(bad) and len(bad) < numbers.count():
            raise InputError(
                f"In {path}, column {name!r} mostly holds numbers, but product "
                f"{table['product'][bad.index[0]]} has {bad.iloc[0]!r}. Correct it, or leave it empty."
            )
        table[name] = text if len(bad) else numbers
    return table


def non_sellers(potential: int | Path, products: Sequence[str], sellers: Ints) -> Floats:
    """For each product, the potential firms that have no sale in the sample."""
    if isinstance(potential, Path):
        counts = by_product(potential, products, ["potential_firms"])["potential_firms"].to_numpy(float)
        if not np.isfinite(counts).all():
            lacking = [
                product for product, count in zip(products, counts, strict=True) if not np.isfinite(count)
            ]
            raise InputError(
                f"{potential} gives no potential_firms for {len(lacking)} of the sample's products, such as "
                f"{lacking[0]}. Add a row for each."
            )
    else:
        counts = np.full(len(products), float(potential))
    if (counts < sellers).any():
        worst = int(np.argmax(sellers - counts))
        raise InputError(
            f"Product {products[worst]} has {sellers[worst]} exporters, but potential_firms gives "
            f"{counts[worst]:g}. Count the exporters among the potential firms."
        )
    return counts - sellers
