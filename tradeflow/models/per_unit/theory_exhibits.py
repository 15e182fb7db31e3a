"""The figures and tables that come from the model's equations: Figures 1 to 3, and the counterfactuals'."""

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.models.per_unit.equilibrium import Economy, Equilibrium
from tradeflow.models.per_unit.options import CounterfactualOptions
from tradeflow.models.per_unit.theory import iceberg_elasticity, log_quantity, per_unit_elasticity
from tradeflow.models.per_unit.welfare import compare_tariffs, has_iceberg_equilibrium
from tradeflow.results.exhibits import Basis, Exhibit, Figure, Plot, Series, Table

THEORY = "Theory"
COST_LABEL = "Per-unit cost B"
MEASURES = ("Equivalent iceberg cost", "Revenue ratio")


def _line(x: Floats, y: Floats, label: str, basis: Basis = "model") -> Series:
    return Series("line", pd.DataFrame({"x": x, "y": y}), basis=basis, label=label)


def _tariff_plots(
    x: Floats,
    curves: dict[str, tuple[Floats, Floats]],
    x_label: str,
    basis: Basis,
    marks: tuple[float, ...] = (),
) -> list[Plot]:
    return [
        Plot(
            [_line(x, curve[place], label, basis) for label, curve in curves.items()],
            x_label=x_label,
            y_label=measure,
            x_lines=marks,
            y_lines=[1],
        )
        for place, measure in enumerate(MEASURES)
    ]


def _elasticities(sigma: float) -> Figure:
    productivity, iceberg, plots = np.linspace(1, 20, 100), 1.5, []
    for per_unit in (0.05, 0.2):
        curves = {"To the per-unit cost": per_unit_elasticity, "To the ad valorem cost": iceberg_elasticity}
        lines = [
            _line(productivity, -curve(productivity, iceberg, per_unit, sigma), label)
            for label, curve in curves.items()
        ]
        plots.append(
            Plot(
                lines,
                title=f"tau = {iceberg:g}, t = {per_unit:g}",
                x_label="Productivity z",
                y_label="Absolute elasticity of quantity",
                x_lines=[(iceberg - 1) / per_unit],
                y_lines=[sigma],
            )
        )
    note = "The paper's Figure 1. The curves cross at z = (tau - 1) / t, and neither exceeds sigma."
    return Figure(
        "elasticities", "Per-unit costs hit productive firms hardest", plots, section=THEORY, note=note
    )


def _papers_tariffs() -> Figure:
    costs = np.linspace(0.01, 1, 100)
    curves = {
        f"sigma {sigma}, gamma {gamma}": tuple(compare_tariffs(costs, gamma, sigma))
        for sigma in (4, 6, 8)
        for gamma in (sigma, sigma + 1)
    }
    note = "The paper's Figure 2, with gamma = sigma in place of its sigma - 1, where the integrals diverge."
    title = "Ad valorem tariffs raise more at the same welfare"
    return Figure(
        "tariffs", title, _tariff_plots(costs, curves, COST_LABEL, "model"), section=THEORY, note=note
    )


def _distribution(sigma: float, gamma: float, cost: float) -> Figure:
    log_survival = np.linspace(np.log(0.01), 0, 100)
    lines = [
        _line(
            np.exp(log_survival),
            log_quantity(log_survival, b, gamma, sigma) - log_quantity(0, b, gamma, sigma),
            label,
            "sample",
        )
        for label, b in {"No per-unit cost": 0.0, "The median cell's cost": cost}.items()
    ]
    plot = Plot(
        lines,
        x_label="Share of exporters that ship more",
        y_label="Log quantity, less the smallest",
        x_log=True,
    )
    note = "The paper's Figure 3, at the estimated gamma. The curvature identifies the per-unit cost."
    return Figure("distribution", "The distribution of export quantities", [plot], section=THEORY, note=note)


def theory_figures(sigma: float, gamma: float, cost: float) -> list[Exhibit]:
    """Figures 1 to 3."""
    return [_elasticities(sigma), _papers_tariffs(), _distribution(sigma, gamma, cost)]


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
    quality = _tariff_plots(
        etas, {"": (tau, ratio)}, "Elasticity of quality to unit cost, eta", basis, (options.eta,)
    )
    return [
        Table("tariff_bases", "What the ad valorem tariff is charged on", table, basis=basis),
        Figure(
            "tariffs",
            "The comparison at other per-unit costs",
            _tariff_plots(costs, by_cost, COST_LABEL, basis, (cost,)),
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
