"""Shares against product traits (section 6.1), and against the truth where a simulation gives it."""

import numpy as np
import pandas as pd

from tradeflow.models.sales_variance.fit.products import Fitted
from tradeflow.models.sales_variance.report.comparisons import FEWEST_PRODUCTS
from tradeflow.models.sales_variance.report.series import SUPPORT, group_support, products_support
from tradeflow.moments.regression import Unidentified, regress
from tradeflow.results.exhibits import Exhibit, Figure, Plot, Series, Shown, Table

SECTION = "Product traits"
TRUTH = "true_share"


def _recovery(fitted: Fitted, truth: pd.Series, level: float) -> list[Exhibit]:
    """Figure 4, with the coverage of the products' intervals. A fit that failed does not cover."""
    table = fitted.table.assign(failed=~fitted.table["converged"])
    table["covered"] = (table["lower"] <= truth) & (truth <= table["upper"])
    table["width"] = table["upper"] - table["lower"]
    group, values = pd.factorize(truth, sort=True)
    frame = table.groupby(truth.rename(TRUTH)).agg(
        products=("product", "size"),
        median=("firm_share", "median"),
        sd=("firm_share", "std"),
        median_ols=("ols_share", "median"),
        coverage=("covered", "mean"),
        median_width=("width", "median"),
        not_converged=("failed", "sum"),
    )
    frame = frame.reset_index().join(group_support(fitted.sample, group, len(values)))
    points = frame[SUPPORT].assign(x=frame[TRUTH], y=frame["median"])
    spread = points.assign(lower=frame["median"] - frame["sd"], upper=frame["median"] + frame["sd"])
    series = [
        Series("points", spread, basis="rows", label="Tobit: median and one s.d."),
        Series("points", points.assign(y=frame["median_ols"]), basis="rows", label="OLS: median"),
    ]
    title, section = "Estimates against the true share", "Monte Carlo"
    plot = Plot(series, x_label="True share", y_label="Estimate", diagonal=True)
    return [
        Table(
            "recovery",
            title,
            frame,
            basis="rows",
            section=section,
            labels={"sd": "S.d.", "median_ols": "Median OLS"},
            formats={TRUTH: ".2f", "coverage": ".1%"},
            note=f"Coverage is of the products' {100 * level:g}% intervals.",
            headline=True,
        ),
        Figure("recovery", title, [plot], section=section, note="As the paper's Figure 4."),
    ]


def _firm_traits(fitted: Fitted, attributes: pd.DataFrame | None) -> dict[str, pd.Series]:
    """The mean and variance, over each product's exporters, of every numeric attribute of firms."""
    if attributes is None:
        return {}
    sample = fitted.sample
    firms = attributes[attributes["year"] == sample.selection.year].set_index("firm").drop(columns="year")
    members = pd.DataFrame({"product": sample.product, "firm": sample.firm}).drop_duplicates()
    traits: dict[str, pd.Series] = {}
    for name in firms.columns.drop("sector", errors="ignore"):
        numbers = pd.to_numeric(firms[name], errors="coerce").astype(float)
        if numbers.count():
            by_product = members["firm"].map(numbers).groupby(members["product"])
            traits |= {f"mean of {name}": by_product.mean(), f"variance of {name}": by_product.var()}
    return traits


def _regressions(
    fitted: Fitted, traits: dict[str, pd.Series], codes: dict[str, pd.Series], level: float
) -> Shown:
    """One regression for each trait. Where products share a code in `codes`, errors are clustered by it."""
    rows, omitted = [], []
    for name, trait in traits.items():
        frame = pd.DataFrame({"share": fitted.table["firm_share"], "trait": trait})
        frame = frame.assign(code=codes.get(name, fitted.table["product"])).dropna()
        if frame["code"].nunique() < FEWEST_PRODUCTS or frame["trait"].nunique() < 2:
            omitted.append(
                f"Shares against {name}: it must vary, and be known for {FEWEST_PRODUCTS} products."
            )
            continue
        cluster = "code" if frame["code"].duplicated().any() else None
        try:
            line = regress(frame, "share", ["trait"], cluster=cluster, level=level)
        except Unidentified as error:
            omitted.append(f"Shares against {name}: {error}")
            continue
        slope = line.table.loc["trait", ["estimate", "se", "p_value"]]
        counts = line.observations, len(fitted.table) - line.observations
        support = products_support(fitted, fitted.table["product"][frame.index])
        rows.append((name, *slope, line.r2, *counts, *support))
    columns = ["trait", "slope", "slope_se", "p_value", "r2", "products", "unknown", *SUPPORT]
    table = Table(
        "traits",
        "The firm's share regressed on product traits",
        pd.DataFrame(rows, columns=columns),
        basis="rows",
        section=SECTION,
        labels={"r2": "R-squared", "p_value": "p-value"},
        note="One regression for each trait. Robust standard errors in parentheses, clustered by the table's "
        "code where that is coarser than the products.",
    )
    return [table] if rows else [], omitted


def _classes(fitted: Fitted, classes: pd.DataFrame) -> Table:
    parts = []
    for name in classes:
        group, labels = pd.factorize(classes[name].fillna("(unknown)"), sort=True)
        shares = fitted.table["firm_share"].groupby(group)
        part = {"trait": name, "class": labels, "products": shares.size(), "median": shares.median()}
        frame = pd.DataFrame(part | {"mean": shares.mean()})
        parts.append(frame.join(group_support(fitted.sample, group, len(labels))))
    frame = pd.concat(parts, ignore_index=True)
    return Table(
        "classes", "The firm's share by class of product", frame, basis="rows", section=SECTION, keys=2
    )


def trait_exhibits(
    fitted: Fitted, table: pd.DataFrame | None, attributes: pd.DataFrame | None, level: float
) -> Shown:
    """What the table of traits and the firms' attributes allow; and a line for what they do not."""
    exhibits: list[Exhibit] = []
    omitted, codes = [], {}
    traits = _firm_traits(fitted, attributes)
    if table is None:
        omitted.append("Shares against product traits: give a table with --set product_traits=FILE.")
    else:
        numbers = table.select_dtypes("number")
        if TRUTH in numbers:
            exhibits += _recovery(fitted, numbers[TRUTH], level)
        own = {name: numbers[name] for name in numbers if name != TRUTH}
        traits, codes = own | traits, dict.fromkeys(own, table["product"])
        if len((classes := table.drop(columns=["product", *numbers])).columns):
            exhibits.append(_classes(fitted, classes))
    if traits:
        exports = np.bincount(fitted.sample.product, fitted.sample.value)
        traits["log of the product's exports"] = pd.Series(np.log(exports))
        regressions, lacking = _regressions(fitted, traits, codes, level)
        exhibits, omitted = exhibits + regressions, omitted + lacking
    return exhibits, omitted
