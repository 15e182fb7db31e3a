"""The words that reports use for estimates, moments and assumptions."""

from itertools import pairwise

from tradeflow.models.export_dynamics.theory.parameters import KAPPA_BOUND_IN_DEVIATIONS, Parameters

HEADLINES = {
    "trade": "Exports over sales",
    "intensity": "The same among exporters",
    "participation": "Share of plants that export",
    "premium": "Exporters' relative size",
    "consumption": "Consumption",
}
PARAMETERS = {
    "iceberg_before": "Iceberg cost, base year",
    "iceberg_after": "Iceberg cost, final year",
    "sunk_cost": "Cost of starting to export (f_0)",
    "continuation_cost": "Cost of going on exporting (f_1)",
    "sigma_kappa_small": "Dispersion of export costs, small plants",
    "sigma_kappa_large": "Dispersion of export costs, large plants",
    "rho": "Persistence of productivity",
    "sigma_epsilon": "Shocks to productivity",
    "entrant_mean": "Entrants' productivity (mu_E)",
    "exit_decay": "Decay of the death rate (lambda)",
    "exit_floor": "Lowest death rate (n_d0)",
    "entry_cost": "Cost of creating a plant (f_E)",
    "tradable_weight": "Weight of tradables (a)",
    "alpha": "Capital share",
    "zeta": "Share of goods in fixed costs",
    "alpha_x": "Share of materials",
    "theta": "Elasticity between varieties",
    "gamma": "Elasticity between sectors",
    "beta": "Discount factor",
    "risk_aversion": "Risk aversion (sigma)",
    "delta": "Depreciation",
    "kappa_bound": "Truncation of the export-cost shock",
    "mean_employment": "Mean employment",
}
MOMENTS = {
    "intensity_before": "Exporter intensity",
    "intensity_after": "Exporter intensity, final year",
    "five_year_exit": "5-year exit rate",
    "startup_share": "Startups' labour share",
    "shutdown_share": "Shutdowns' labour share",
    "stopper_rate": "Stopper rate, large exporters",
    "stopper_rate_all": "Stopper rate, all exporters",
    "starter_rate": "Starter rate",
    "exporter_exit": "Exporters gone a year later",
    "starter_share": "Starters' share of exports",
    "participation_all": "Participation, all plants",
    "participation_large": "Participation, large plants",
    "export_share": "Exports over sales",
    "exporter_premium": "Exporters' relative size",
    "sales_persistence": "Persistence of log domestic sales",
    "sales_dispersion": "Dispersion of log domestic sales",
    "export_persistence": "Persistence of log exports",
    "export_dispersion": "Dispersion of log exports",
    "mean_employment": "Mean employment",
    "tradable_share": "Tradables' share of GDP",
    "labour_share": "Labour's share of GDP",
    "plants": "Mass of plants",
    "size_growth": "Growth of mean employment",
}
UNSTABLE = (
    "With these parameters returns increase so strongly that the steady state is unstable: the economy would "
    "move away from it. The margins of trade for all plants still hold, but changes in consumption, prices "
    "and plant size are perverse. Lower gamma, alpha_x or zeta, or raise theta."
)


def class_names(cuts: tuple[float, ...]) -> list[str]:
    """The classes that these cuts in employment make."""
    middle = [f"{low:g}-{high:g}" for low, high in pairwise(cuts)]
    return [f"<{cuts[0]:g}", *middle, f"{cuts[-1]:g}+"]


def change_labels(p: Parameters) -> dict[str, str]:
    """Table 4's rows, and consumption."""
    cuts, margins = p.size_cuts, ("trade", "intensity", "participation", "premium")
    return {
        "plant_share": "Tradable share of plants",
        "employment_share": "Tradable share of labour",
        "plant_size": "Workers per plant",
        "jobs_under_250": f"Jobs under {cuts[1]:g}*",
        "jobs_from_1000": f"Jobs at {cuts[3]:g}+*",
        "jobs_under_100": f"Jobs under {cuts[0]:g}*",
        "jobs_from_500": f"Jobs at {cuts[2]:g}+*",
        **{name: name.capitalize() for name in margins},
        **{f"{name}_large": f"{name.capitalize()}, {cuts[0]:g}+" for name in margins},
        "consumption": "Consumption",
    }


def assumptions(p: Parameters, *, bound_given: bool, size_known: bool, taxed: bool) -> dict[str, str]:
    """The conventions of every run, among them the inputs that the paper does not print."""
    reading = {
        "mixture": "A mixture of small plants' normal and large plants' (eq. 43). The text of section 4 "
        "describes one interpolated normal instead, which does not give the paper's tables.",
        "deviation": "One normal with an interpolated standard deviation, unlike the paper's tables.",
        "variance": "One normal with an interpolated variance, unlike the paper's tables.",
    }
    stated = {
        "Changes": "100 times log differences.",
        "Export-cost shock": reading[p.kappa_reading],
        "Size classes": f"Production workers only. Densities on {p.nodes} nodes are interpolated.",
    }
    if not bound_given:
        stated["Inferred, not printed: kappa_bound"] = (
            f"The shock is truncated at {p.kappa_bound:g} either side of zero. The paper does not print the "
            f"range of its grid; {KAPPA_BOUND_IN_DEVIATIONS} times Table 2's sigma_kappa_large was inferred "
            "from its Tables 3 and 4. It matters: untruncated, the paper's benchmark has participation "
            "rise by 31.6, not 36.5."
        )
    if not size_known:
        stated["Inferred, not printed: mean_employment"] = (
            f"{p.mean_employment:g} workers per plant, an unverified figure for U.S. manufacturing in 1987. "
            "It sets which plants count as large; with given parameters, results for all plants do not "
            "depend on it."
        )
    if taxed:
        stated["Inferred, not printed: costs under corporate taxes"] = (
            "The paper recalibrates without printing the result. We multiply the entry cost by 1 less the "
            "domestic tax, and export costs by the ratio of after-tax export to domestic profit, which very "
            "nearly keeps the base year's moments."
        )
    return stated
