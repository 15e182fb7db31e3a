"""The paper's Table 4: market access costs by destination, and what explains them."""

import numpy as np
import pandas as pd

from tradeflow.models.multiproduct.fit.destinations import analysis_of_variance
from tradeflow.models.multiproduct.options import Options
from tradeflow.models.multiproduct.report.markets import destination_names
from tradeflow.models.multiproduct.sample.rules import Sample, destination_trait
from tradeflow.models.multiproduct.theory.equations import Parameters
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Exhibit, Figure, Plot, Series, Table
from tradeflow.results.relations import Shows

SECTION = "Destinations"
NTM_FIRMS = 200
PREDICTORS = {
    "distance": "log distance",
    "population": "log population",
    "gdp": "log GDP",
    "area": "log area",
    "rta": "trade agreement",
}


def _anova(table: pd.DataFrame, sample: Sample, home: str | None, omitted: list[str]) -> list[Exhibit]:
    predictors = {}
    for trait, label in PREDICTORS.items():
        values = destination_trait(sample, home, trait)
        if np.isnan(values).all():
            remedy = (
                "Name the exporting country with --set home=COUNTRY."
                if trait == "distance" and not home
                else sample.world.remedy(trait)
            )
            omitted.append(f"The factor {label} in the analysis of variance. {remedy}")
        else:
            predictors[label] = values if trait == "rta" else np.log(np.where(values > 0, values, np.nan))
    outcomes = {"log first-product cost": np.log(table["first_product_cost"]), "delta": table["delta"]}
    found = {}
    for name, outcome in outcomes.items():
        tests = analysis_of_variance(
            outcome.to_numpy(), pd.DataFrame(predictors, table.index), table[FIRMS].to_numpy(float)
        )
        if tests is None:
            omitted.append(
                f"The analysis of variance of {name}: too few destinations have it and the traits."
            )
        else:
            found[name] = tests
    if not found:
        return []
    return [
        Table(
            "anova",
            "What explains market access costs",
            pd.concat(found, names=["outcome"]).reset_index(level=0).reset_index(drop=True),
            basis="sample",
            section=SECTION,
            keys=2,
            labels={"f_statistic": "F", "p_value": "p-value", "r2": "R²"},
            formats={"f_statistic": ".2f", "p_value": ".3f", "r2": ".2f"},
            note="The paper's Table 4: partial F tests, weighted by exporters, among destinations with "
            "every trait.",
        )
    ]


def _ntm_correlation(
    table: pd.DataFrame, sample: Sample, home: str | None, omitted: list[str]
) -> list[Exhibit]:
    pairs = table.assign(ntm=destination_trait(sample, home, "ntm"))[table[FIRMS] >= NTM_FIRMS].dropna(
        subset=["delta", "ntm"]
    )
    if len(pairs) < 3:
        omitted.append(
            f"The correlation of delta with non-tariff measures needs their ad-valorem equivalents for three "
            f"destinations with {NTM_FIRMS} or more exporters. {sample.world.remedy('ntm')}"
        )
        return []
    frame = pd.DataFrame(
        {"estimate": ["delta"], "correlation": pairs["delta"].corr(pairs["ntm"]), "destinations": len(pairs)}
    )
    note = f"With the trait ntm, among destinations with {NTM_FIRMS} or more exporters."
    return [Table("ntm", "Delta and non-tariff measures", frame, basis="sample", section=SECTION, note=note)]


def _relative_sales(table: pd.DataFrame, sample: Sample) -> Shows:
    """Given deltas and counts, a first product's cost gives a destination's sales over the first's."""
    names, sales = destination_names(sample), np.bincount(sample.exports.destination, sample.value)
    scale = table["first_product_cost"].to_numpy() * sales[0] / sales
    known = [name if factor > 0 else None for name, factor in zip(names, scale, strict=True)]
    return Shows("first_product_cost", known, over=names[0], scale=scale)


def destination_exhibits(
    table: pd.DataFrame, sample: Sample, options: Options, parameters: Parameters, omitted: list[str]
) -> list[Exhibit]:
    """Table 4 and what lies behind it. Adds to `omitted` what lacks an input."""
    note = (
        f"Delta is estimated where there are {options.destination_firms} or more exporters; its "
        "standard error "
        "takes the other parameters as known. The first product's cost is relative to "
        f"{sample.destinations[0]}."
    )
    exhibits: list[Exhibit] = [
        Table(
            "destinations",
            "Market access costs by destination",
            table,
            basis="rows",
            section=SECTION,
            keys=2,
            note=note,
            relations=[_relative_sales(table, sample)],
        )
    ]
    points = table.dropna(subset="delta").assign(x=table[FIRMS], y=table["delta"], text=table["destination"])
    series = [
        Series("points", rows[["x", "y", "text", FIRMS, TOP_TWO]], basis="rows", label=str(region))
        for region, rows in points.groupby("region")
    ]
    if series:
        plot = Plot(
            series, x_label="Exporters", y_label="Delta", x_log=True, y_lines=parameters.delta.tolist()
        )
        exhibits.append(
            Figure(
                "destinations",
                "Delta by destination",
                [plot],
                section=SECTION,
                note="Dashed lines mark the regions' estimates.",
            )
        )
    return [
        *exhibits,
        *_anova(table, sample, options.home, omitted),
        *_ntm_correlation(table, sample, options.home, omitted),
    ]
