"""The user's tables by product: traits, and numbers of potential firms."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.errors import InputError
from tradeflow.formats.table import read_side_table
from tradeflow.panel.product_codes import product_keys

MISSING = ("", ".", "NA", "N/A", "NaN", "nan")


def by_product(path: Path, products: Sequence[str], numbers: Sequence[str] = ()) -> pd.DataFrame:
    """The table's row for each of `products`, all missing where it has none. Its codes may be coarser."""
    table = read_side_table(path, text=["product"], numbers=numbers)
    codes = product_keys(table, "product", products)
    width = int(codes.str.len().max())
    if codes.str.isdigit().all():
        fault = f"the table mixes product levels: {{}} is among codes of {width} digits"
        table.refuse(codes.str.len() != width, fault, "Give all codes at one level", codes)
    matched = table.rows.assign(product=codes).set_index(codes.rename("code"))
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
