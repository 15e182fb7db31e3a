"""The counterfactuals' tables and figures."""

import numpy as np
import pandas as pd

from tradeflow.models.per_unit.options import CounterfactualOptions
from tradeflow.models.per_unit.report.theory import COST_LABEL, tariff_plots
from tradeflow.models.per_unit.theory.equilibrium import Economy, Equilibrium
from tradeflow.models.per_unit.theory.tariffs import compare_tariffs, has_iceberg_equilibrium
from tradeflow.results.exhibits import Basis, Exhibit, Figure, Table


def tariff_exhibits(
    sigma: float, gamma: float, cost: float, options: CounterfactualOptions, basis: Basis
) -> list[Exhibit]:
    """The comparison on either tariff base, at other costs, and at other elasticities of quality."""
    before_tariff = options.tariff_base == "before_tariff"
    bases = {"consumer price (the paper)": False, "price before the tariff": True}
    rows = [(name, *compare_tariffs(cost, gamma, sigma, options.eta, flag)) for name, flag in bases.items()]
    table = pd.DataFrame(rows, columns=["tariff_base", "iceberg_equivalent", "revenue_ratio"])
    costs = np.linspace(0.01, 1, 100) * max(1, 1.5 * cost)
    by_cost = {"": tuple(compare_tariffs(costs, gamma, sigma, options.eta, before_tariff))}
    grid = np.linspace(0, max(2, 1.5 * options.eta), 101)
    etas = np.array([eta for eta in grid if has_iceberg_equilibrium(sigma, gamma, eta)])
    tau, ratio = np.transpose([compare_tariffs(cost, gamma, sigma, eta, before_tariff) for eta in etas])
    quality = tariff_plots(
        etas, {"": (tau, ratio)}, "Elasticity of quality to unit cost, eta", basis, (options.eta,)
    )
    return [
        Table("tariff_bases", "What the ad valorem tariff is charged on", table, basis=basis),
        Figure(
            "tariffs",
            "The comparison at other per-unit costs",
            tariff_plots(costs, by_cost, COST_LABEL, basis, (cost,)),
            note="As the paper's Figure 2. The vertical line marks this run.",
        ),
        Figure(
            "quality",
            "The comparison when quality varies",
            quality,
            note="Appendix A.4.1, whose formula counts every firm above the cutoff as an exporter. That "
            f"fails as eta nears {1 / (1 + cost):.2f}, and beyond.",
        ),
    ]


def equilibrium_exhibits(
    names: list[str], economy: Economy, before: Equilibrium, after: Equilibrium, basis: Basis
) -> list[Exhibit]:
    """By country and by route. Without `names` the countries are identical, and one speaks for all."""
    countries = pd.DataFrame(
        {
            "country": names or "each",
            "price_index": before.price_index,
            "price_index_after": after.price_index,
            "home_share": np.diag(before.trade_share),
            "home_share_after": np.diag(after.trade_share),
            "dividend": before.dividend,
            "dividend_after": after.dividend,
            "welfare_gain": after.real_income / before.real_income - 1,
        }
    )
    by_route = {
        "per_unit": economy.per_unit,
        "cost": before.cost,
        "cutoff": before.cutoff,
        "cutoff_after": after.cutoff,
        "trade_share": before.trade_share,
        "trade_share_after": after.trade_share,
    }
    if names:
        keys = {"origin": np.repeat(names, len(names)), "destination": np.tile(names, len(names))}
        routes = pd.DataFrame(keys | {name: values.ravel() for name, values in by_route.items()})
    else:
        keys = {"origin": np.array(["home", "each other country"]), "destination": np.array(["home"] * 2)}
        routes = pd.DataFrame(keys | {name: values[:2, 0] for name, values in by_route.items()})
    return [
        Table(
            "countries",
            "Countries, before and after the cut",
            countries if names else countries.head(1),
            basis=basis,
            formats={"welfare_gain": ".2%"},
        ),
        Table(
            "routes",
            "Routes, before and after the cut",
            routes,
            basis=basis,
            keys=2,
            labels={"per_unit": "Per-unit cost t", "cost": "B"},
            note="A cutoff of 1 lets every firm sell, and an infinite one means no trade.",
        ),
    ]
