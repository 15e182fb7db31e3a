"""A delta and a first-product cost for each destination, and what explains them: Section 4.5."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.multiproduct import search, weights
from tradeflow.models.multiproduct.fitting import with_some_shocks
from tradeflow.models.multiproduct.moments import observe
from tradeflow.models.multiproduct.problem import OVERSAMPLING, Problem, gather
from tradeflow.models.multiproduct.sample import Sample
from tradeflow.models.multiproduct.shocks import draw_entrants
from tradeflow.models.multiproduct.simulator import Simulator, realise
from tradeflow.models.multiproduct.theory import first_product_cost
from tradeflow.moments.support import support_by_group
from tradeflow.results.exhibits import FIRMS, TOP_TWO, Exhibit, Figure, Plot, Series, Table

SECTION = "Destinations"
FEWEST_ENTRANTS = 6000
NTM_FIRMS = 200
PREDICTORS = {
    "distance": "log distance",
    "population": "log population",
    "gdp": "log GDP",
    "area": "log area",
    "rta": "trade agreement",
}


class LoneDestination(NamedTuple):
    """One destination's problem, and its region's estimate."""

    problem: Problem
    point: Floats


def _alone(sample: Sample, problem: Problem, point: Floats, destination: int) -> LoneDestination:
    exports = sample.exports.take(sample.exports.destination == destination)
    count, region = len(exports.firm), np.zeros(1, np.int64)
    evidence = gather(
        exports._replace(firm=np.arange(count), destination=np.zeros(count, np.int64)),
        region,
        problem.options,
    )
    setting = problem.setting._replace(region=region, shares=problem.setting.shares[[destination]])
    lone = problem._replace(
        evidence=evidence, weights=np.ones(count, np.int64), moments=evidence.moments, setting=setting
    )
    return LoneDestination(lone, np.concatenate([point[[sample.region[destination]]], point[search.ALPHA :]]))


def fit_destination(
    destinations: list[LoneDestination], index: int, rng: np.random.Generator
) -> dict[str, float]:
    """Delta from the first three sets of moments, with the other parameters held at their estimates."""
    problem, point = destinations[index]
    markets, setting, used = problem.evidence.markets, problem.setting, problem.used
    entrants = max(FEWEST_ENTRANTS, OVERSAMPLING * problem.evidence.exporters)
    scale, share = entrants / problem.evidence.exporters, float(setting.shares[0])
    simulator = Simulator(setting, markets, draw_entrants(entrants, share, point[search.NOISE], rng))
    fitter = search.Search(simulator, problem.moments, used, np.arange(len(point)) == 0)
    for _ in range(2):  # Weights at the region's delta, and then at the destination's own.
        at = search.parameters_at(with_some_shocks(point))
        sales = realise(at, setting, draw_entrants(entrants, share, at.entry_noise, rng), rng)
        covariance = weights.influence_covariance(observe(sales.exports(), markets), markets, scale, rng)
        covariance = covariance[np.ix_(used[0], used[0])]
        root = weights.shrunk_root(covariance)
        point, _, converged = fitter.gauss_newton(point, root)
    if not converged or point[0] > search.HIGHEST[0] - 1e-3:
        raise ConvergenceError("delta did not settle; the destination has too few multi-product firms")
    effect = search.sensitivity(fitter.jacobian(point), root)[0] * point[search.INVERSE_THETA]
    variance = effect @ covariance @ effect * (1 + 1 / scale)
    return {"delta": float(search.parameters_at(point).delta[0]), "delta_se": float(np.sqrt(variance))}


def destination_table(sample: Sample, problem: Problem, point: Floats, engine: Engine) -> pd.DataFrame:
    """A row per destination. One without a delta of its own takes its region's for the first-product cost."""
    exports, count, parameters = sample.exports, len(sample.destinations), search.parameters_at(point)
    exporters = np.bincount(exports.destination)
    large = [
        _alone(sample, problem, point, d)
        for d in range(count)
        if exporters[d] >= problem.options.destination_firms
    ]
    fits = (
        engine.replicate("destination-fits", fit_destination, large, len(large)).frame
        if large
        else pd.DataFrame({"replication": []})
    )
    own = fits.set_index("replication").reindex(index=range(count), columns=["delta", "delta_se"])
    delta = np.where(own["delta"].isna(), parameters.delta[sample.region], own["delta"])
    mean_sales = np.bincount(exports.destination, sample.value) / exporters
    cost = first_product_cost(mean_sales, parameters._replace(delta=delta).nu, problem.setting.max_scope)
    table = pd.DataFrame(
        {
            "destination": sample.destinations,
            "region": np.array(sample.regions)[sample.region],
            "firms": exporters,
            "mean_scope": np.bincount(exports.destination, exports.scope) / exporters,
            "delta": own["delta"].to_numpy(float),
            "delta_se": own["delta_se"].to_numpy(float),
            "first_product_cost": cost / cost[0],
        }
    )
    support = support_by_group(exports.destination, exports.firm, sample.value, count)
    # Every cost is divided by the first destination's, and so would give away that one's mean sales.
    return table.join(support.assign(**{TOP_TWO: support[TOP_TWO].clip(lower=support[TOP_TWO].iloc[0])}))


def destination_trait(sample: Sample, home: str | None, name: str) -> Floats:
    """A numeric trait of each destination, or of its pair with home; NaN where it is unknown."""
    world, labels = sample.world, list(sample.destinations)
    if world.of_pairs(name):
        return (
            world.pair(name, [world.home(home)], labels, sample.year)[0]
            if home
            else np.full(len(labels), np.nan)
        )
    column = world.traits(labels, sample.year).reindex(columns=[name])[name]
    return np.asarray(pd.to_numeric(column, errors="coerce"), float)


def analysis_of_variance(outcome: Floats, predictors: pd.DataFrame, weight: Floats) -> pd.DataFrame | None:
    """Weighted partial F tests, and then the whole model's; None with too few complete rows."""
    rows = np.isfinite(outcome) & np.isfinite(predictors).all(axis=1).to_numpy()
    predictors = predictors[rows].loc[:, lambda frame: frame.nunique() > 1]
    root, terms = np.sqrt(weight[rows]), list(predictors)
    freedom = int(rows.sum()) - len(terms) - 1
    if not terms or freedom < 3:
        return None

    def unexplained(kept: list[str]) -> float:
        design = np.column_stack([root, predictors[kept].to_numpy(float) * root[:, None]])
        target = outcome[rows] * root
        return float(np.sum((target - design @ np.linalg.lstsq(design, target)[0]) ** 2))

    full = unexplained(terms)
    tests = [(term, unexplained([other for other in terms if other != term]), 1) for term in terms]
    table = pd.DataFrame(
        [*tests, ("all", unexplained([]), len(terms))], columns=["factor", "without", "terms"]
    )
    statistic = (table["without"] - full) / table["terms"] / (full / freedom)
    return table[["factor"]].assign(
        f_statistic=statistic,
        p_value=fdtrc(table["terms"], freedom, np.maximum(statistic, 0)),
        destinations=int(rows.sum()),
        r2=1 - full / unexplained([]),
    )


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


def destination_exhibits(
    sample: Sample, problem: Problem, point: Floats, engine: Engine, omitted: list[str]
) -> list[Exhibit]:
    """Table 4 and what lies behind it. Adds to `omitted` what lacks an input."""
    table, options = destination_table(sample, problem, point, engine), problem.options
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
        )
    ]
    points = table.dropna(subset="delta").assign(x=table[FIRMS], y=table["delta"], text=table["destination"])
    series = [
        Series("points", rows[["x", "y", "text", FIRMS, TOP_TWO]], basis="rows", label=str(region))
        for region, rows in points.groupby("region")
    ]
    if series:
        plot = Plot(
            series,
            x_label="Exporters",
            y_label="Delta",
            x_log=True,
            y_lines=search.parameters_at(point).delta.tolist(),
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
