"""The paper's Figures 1 to 3, which come from the model's equations."""

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.models.per_unit.fit.intervals import FittedSpecification
from tradeflow.models.per_unit.theory.equations import iceberg_elasticity, log_quantity, per_unit_elasticity
from tradeflow.models.per_unit.theory.tariffs import compare_tariffs
from tradeflow.results.exhibits import Basis, Exhibit, Figure, Plot, Series

THEORY = "Theory"
COST_LABEL = "Per-unit cost B"
MEASURES = ("Equivalent iceberg cost", "Revenue ratio")


def _line(x: Floats, y: Floats, label: str, basis: Basis = "model") -> Series:
    return Series("line", pd.DataFrame({"x": x, "y": y}), basis=basis, label=label)


def tariff_plots(
    x: Floats,
    curves: dict[str, tuple[Floats, Floats]],
    x_label: str,
    basis: Basis,
    marks: tuple[float, ...] = (),
) -> list[Plot]:
    """A panel for each of MEASURES, with a line for each of `curves`."""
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
        "tariffs", title, tariff_plots(costs, curves, COST_LABEL, "model"), section=THEORY, note=note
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


def theory_figures(baseline: FittedSpecification) -> list[Exhibit]:
    """Figures 1 to 3, at the estimated gamma and the median cell's cost."""
    sigma, gamma = float(baseline.problem.sigma[0]), baseline.point["gamma"]
    cost = float(np.median(baseline.problem.costs(baseline.solution.theta)))
    return [_elasticities(sigma), _papers_tariffs(), _distribution(sigma, gamma, cost)]
