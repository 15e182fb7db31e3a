"""The same products' shares in two years (section 6.4), or in a variant and in all flows (6.5, 6.6)."""

import numpy as np
import pandas as pd

from tradeflow.models.sales_variance.fit.products import Fitted
from tradeflow.models.sales_variance.fit.variants import Contrast
from tradeflow.models.sales_variance.report.series import (
    ESTIMATORS,
    SUPPORT,
    product_points,
    products_support,
)
from tradeflow.moments.regression import Unidentified, regress
from tradeflow.moments.support import weakest, weakest_by_row
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Exhibit, Figure, Plot, Shown, Support, Table

SECTION = "Comparisons"
FEWEST_PRODUCTS = 3
"""A line through fewer has no standard error."""


def _common_products(fitted: Fitted, contrast: Contrast) -> pd.DataFrame:
    columns = ["product", *ESTIMATORS, "converged", FIRMS, TOP_TWO]
    both = fitted.table[columns].merge(contrast.fitted.table[columns], on="product", suffixes=("", "_other"))
    # A row may be released only if both of its samples may.
    other = pd.DataFrame({name: both.pop(f"{name}_other") for name in SUPPORT})
    return both.drop(columns=SUPPORT).join(weakest_by_row(both, other))


def _weaker_support(fitted: Fitted, contrast: Contrast, products: pd.Series) -> Support:
    if products.empty:
        return Support(0, np.nan)
    return weakest(products_support(one, products) for one in (fitted, contrast.fitted))


def contrast_exhibits(fitted: Fitted, contrast: Contrast, level: float) -> Shown:
    """Figures 9, 10 and 12 with their regressions; and a line for what cannot be shown."""
    both, name = _common_products(fitted, contrast), contrast.name
    title = f"{contrast.own} and {contrast.other}"
    if both.empty:
        return [], [f"Shares in {title}: no product is in both samples. Try a lower digits."]
    sides = [("", contrast.own), ("_other", contrast.other)]
    (x, x_name), (y, y_name) = sides if contrast.own_explains else sides[::-1]
    labels, medians, lines, plots, omitted = {}, [], [], [], []
    for column, estimator in ESTIMATORS.items():
        for suffix, sample in sides:
            shares, labels[column + suffix] = both[column + suffix], f"{estimator}, {sample}"
            labels["converged" + suffix] = f"Converged, {sample}"
            support = _weaker_support(fitted, contrast, both["product"][shares.notna()])
            medians.append((estimator, sample, shares.count(), shares.mean(), shares.median(), *support))
        points = product_points(both, column + x, column + y)
        x_label, y_label = f"Share, {x_name}", f"Share, {y_name}"
        plots.append(Plot([points], title=estimator, x_label=x_label, y_label=y_label, diagonal=True))
        for constant in (True, False) if len(points.frame) >= FEWEST_PRODUCTS else ():
            try:
                line = regress(points.frame, "y", ["x"], constant=constant, level=level)
            except Unidentified as error:
                omitted.append(f"A regression of the {estimator} shares in {title}: {error}")
            else:
                slope = line.table.loc["x", ["estimate", "se"]]
                support = _weaker_support(fitted, contrast, both["product"][points.frame.index])
                lines.append((estimator, constant, *slope, line.observations, *support))
    exhibits: list[Exhibit] = [
        Table(
            f"{name}_summary",
            f"Products common to {title}",
            pd.DataFrame(medians, columns=["estimator", "sample", "products", "mean", "median", *SUPPORT]),
            basis="rows",
            section=SECTION,
            keys=2,
            single_firm=() if len(both) >= FEWEST_PRODUCTS else ("mean", "median"),
        ),
        Figure(
            name, f"Shares in {title}", plots, section=SECTION, note="As the paper's Figures 9, 10 and 12."
        ),
    ]
    if lines:
        exhibits.append(
            Table(
                f"{name}_regressions",
                f"Shares in {y_name} regressed on those in {x_name}",
                pd.DataFrame(
                    lines, columns=["estimator", "constant", "slope", "slope_se", "products", *SUPPORT]
                ),
                basis="rows",
                section=SECTION,
                keys=2,
                note="Robust standard errors in parentheses. Noise in the shares flattens the slope.",
            )
        )
    elif not omitted:
        omitted.append(f"Regressions in {title} need {FEWEST_PRODUCTS} common products.")
    table = Table(
        f"{name}_products", f"By product: {title}", both, basis="rows", section=SECTION, labels=labels
    )
    return [*exhibits, table], omitted
