"""The counterfactual's tables and figures: the paper's Table 5, and the equilibria behind it."""

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats
from tradeflow.errors import ConvergenceError
from tradeflow.models.multiproduct.sample.world import Baseline
from tradeflow.models.multiproduct.theory.equilibrium import Equilibrium, Technology, calibrate
from tradeflow.models.multiproduct.theory.experiments import Scenario, equilibrium_after, welfare_gains
from tradeflow.results.exhibits import Basis, Exhibit, Figure, Plot, Series, Table

OTHER_TRADE_ELASTICITY = 4.41
"""Section 5.3's alternative, from Simonovska and Waugh."""
SECTION = "Welfare"


def welfare_exhibits(
    baseline: Baseline, scenario: Scenario, gains: dict[str, Floats], ends: dict[str, Floats], basis: Basis
) -> list[Exhibit]:
    """Each country's gains, and the `ends` of their intervals where there are draws."""
    key = " ".join(
        f"{name.replace('_', ' ').capitalize()}: {shock.label.lower()}."
        for name, shock in scenario.shocks.items()
    )
    table = pd.DataFrame({"country": baseline.countries, **gains})
    formats = dict.fromkeys([*gains, "gain", "lower", "upper"], ".3f")
    exhibits: list[Exhibit] = [
        Table(
            "welfare",
            "Change in welfare, percent",
            table,
            basis=basis,
            section=SECTION,
            formats=formats,
            note=f"The paper's Table 5. {key}",
        )
    ]
    long = {
        name: pd.DataFrame({"experiment": name, "country": baseline.countries, "gain": gain}).assign(
            **dict(zip(("lower", "upper"), ends.get(name, (gain, gain)), strict=True))
        )
        for name, gain in gains.items()
    }
    shown = "delta" if "delta" in gains else next(iter(gains))
    largest = (
        long[shown]
        .iloc[np.argsort(-baseline.world.flows.sum(axis=1), kind="stable")[:25]]
        .sort_values("gain", ascending=False)
    )
    ranges = largest.rename(columns={"country": "y", "gain": "x"})[["y", "x", "lower", "upper"]]
    plot = Plot([Series("ranges", ranges, basis=basis)], x_label="Change in welfare, percent", x_lines=[0])
    exhibits.append(
        Figure("welfare", f"{scenario.shocks[shown].label}: the largest economies", [plot], section=SECTION)
    )
    if ends:
        frame = pd.concat(long.values(), ignore_index=True)
        exhibits.append(
            Table(
                "welfare_intervals",
                "Intervals for the change in welfare, percent",
                frame,
                basis=basis,
                section=SECTION,
                keys=2,
                formats=formats,
            )
        )
    return exhibits


def elasticity_table(scenario: Scenario, values: Floats, gains: dict[str, Floats], basis: Basis) -> Table:
    """The mean gains at section 5.3's other trade elasticity too."""
    other = scenario._replace(trade_elasticity=OTHER_TRADE_ELASTICITY)
    rows = [
        {"trade_elasticity": scenario.trade_elasticity} | {name: gain.mean() for name, gain in gains.items()}
    ]
    note = "Theta-tilde is held fixed, so sigma moves with the trade elasticity."
    if scenario.trade_elasticity != OTHER_TRADE_ELASTICITY:
        try:
            means = {
                name: welfare_gains(other, equilibrium_after(other, shock, values)).mean()
                for name, shock in other.shocks.items()
            }
            rows.append({"trade_elasticity": OTHER_TRADE_ELASTICITY} | means)
        except ConvergenceError:
            note += f" No equilibrium was found at {OTHER_TRADE_ELASTICITY}."
    formats = dict.fromkeys(gains, ".3f") | {"trade_elasticity": ".2f"}
    return Table(
        "elasticities",
        "Mean change in welfare by trade elasticity, percent",
        pd.DataFrame(rows),
        basis=basis,
        section=SECTION,
        note=note,
        formats=formats,
    )


def equilibrium_tables(
    baseline: Baseline, scenario: Scenario, values: Floats, found: dict[str, Equilibrium], basis: Basis
) -> list[Table]:
    """The baseline, and the wages, prices and flows after each shock."""
    base = calibrate(scenario.world, Technology(scenario.trade_elasticity, values[2], scenario.beta))
    countries, old = baseline.countries, scenario.world.flows
    accounts = {
        "output": base.output,
        "domestic_share": old.diagonal() / base.absorption,
        "gamma": base.gamma,
    }
    changes = [
        pd.DataFrame(
            {
                "experiment": name,
                "country": countries,
                **dict(zip(Equilibrium._fields[:4], new[:4], strict=True)),
            }
        )
        for name, new in found.items()
    ]
    pairs = {"exporter": np.repeat(countries, len(countries)), "importer": np.tile(countries, len(countries))}
    flows = pd.DataFrame(
        pairs | {"baseline": old.ravel()} | {name: new.flows.ravel() for name, new in found.items()}
    )
    tables = [
        (
            "baseline",
            "The baseline",
            pd.DataFrame({"country": countries, "continent": baseline.continents, **accounts}),
        ),
        ("equilibrium", "Ratios of new to old", pd.concat(changes, ignore_index=True)),
        ("flows", "Flows before and after", flows),
    ]
    formats = dict.fromkeys(Equilibrium._fields[:4], ".5f") | {"output": ",.0f"}
    return [
        Table(name, title, frame, basis=basis, section="Equilibrium", keys=2, formats=formats)
        for name, title, frame in tables
    ]
