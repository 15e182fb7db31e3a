"""The method, the summaries, the conventions and the labels, in words. It loads no compiled code."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import TYPE_CHECKING

from tradeflow.models.export_dynamics.options import GIVEN, PAPER, RECORDS, CounterfactualOptions, Options
from tradeflow.models.export_dynamics.theory.parameters import (
    KAPPA_BOUND_IN_DEVIATIONS,
    Experiment,
    Parameters,
)
from tradeflow.moments.support import weakest
from tradeflow.results.exhibits import Support
from tradeflow.results.findings import Comparison, Estimate

if TYPE_CHECKING:
    from tradeflow.models.export_dynamics.fit.calibration import Problem
    from tradeflow.models.export_dynamics.fit.criterion import Calibration
    from tradeflow.models.export_dynamics.fit.diagnostics import OtherMethod
    from tradeflow.models.export_dynamics.fit.targets import Evidence, Targets
    from tradeflow.models.export_dynamics.theory.transition import Transition

HEADLINE_LABELS = {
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
    "new_exit": "New exporters gone a year later",
    "old_exit": "Older exporters gone a year later",
    "entrant_size": "New exporters' log exports, less older ones'",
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
WHY_METHODS_DIFFER = (
    "The paper fits productivity and the dispersion of export costs to one year's size classes, which barely "
    "pin them down; the corrected method also uses the persistence of sales, and turnover by size. With "
    "customs records alone it fits productivity to exports, where the paper's method holds it at Table 2's."
)
TREND = "It ends at the cost whose long-run trade growth is that of the series' linear trend."
SOLVED_ONCE = "For the steady states alone: a path with surprises is solved once."
NO_TRANSITION = "The transition, welfare and Figure 5: add --set transition=true."
_ECONOMY = (
    "Two symmetric countries have tradable and non-tradable plants, with free entry, persistent "
    "productivity, and a death rate that falls with productivity. "
)
_EXPORTING = {
    False: "A plant pays a random cost to export next year, which is higher if it does not export now. ",
    True: "A plant pays a random fixed cost in each year in which it exports; none of it is sunk. ",
}


def method(options: Options) -> str:
    """The calibration, in a paragraph."""
    rates = "participation and to starter and stopper rates" if options.fits_turnover else "participation"
    fit = "the persistence and dispersion of domestic sales, or else of exports"
    fit = fit if options.fits_sales else "plants' size classes"
    return (
        f"{_ECONOMY}{_EXPORTING[options.static]}Iceberg costs follow from exporters' export intensity. "
        "The death rate, entrants' productivity and the export costs are chosen so that the steady state "
        "matches the exit of young plants, the employment shares of startups and shutdowns, and "
        f"exporters' number and turnover. Where the data allow, productivity is fitted to {fit}, and the "
        f"dispersion of export costs to {rates} by size. Targets that the data lack are the "
        "paper's, for the United States. Intervals are normal, and cut to a parameter's range. Their "
        "standard errors come from resamples of whole firm histories, in each of which the targets are "
        "measured and the model is calibrated again; they treat all other targets and parameters as "
        "known."
    )


def counterfactual_method(options: CounterfactualOptions) -> str:
    """The solution, in a paragraph."""
    path = (
        f" The transition is solved under perfect foresight over {options.horizon} years, with entry "
        "held at zero wherever a new plant is worth less than it costs. Welfare is the permanent change "
        "in consumption that is as good as the path."
    )
    return (
        f"{_ECONOMY}Export costs are random, and are integrated out exactly. Steady states are solved by "
        "Newton's method on a grid of productivity, and changes between them are 100 times log "
        f"differences.{path if options.wants_transition else ''}"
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


def target_sources(targets: Targets) -> dict[str, str]:
    titles = {RECORDS: "Targets from the records", GIVEN: "Targets given", PAPER: "Targets from the paper"}
    stated = {
        title: ", ".join(names) + "."
        for source, title in titles.items()
        if (names := targets.from_source(source))
    }
    if targets.sources["intensity_after"] == PAPER and targets.sources["intensity_before"] != PAPER:
        stated["Final iceberg cost"] = (
            "Exporters' exports grow, relative to their domestic sales, as in the paper."
        )
    return stated


def summary(problem: Problem, fit: Calibration, answer: Estimate, *, recorded: bool, corner: bool) -> str:
    """The model's answer. Export costs in a corner are none. Without records, it begins with the targets."""
    p, targets, text = fit.parameters, problem.targets, ""
    if not recorded:
        counts = {"your options": GIVEN, "the paper": PAPER}
        origins = [
            f"{len(names)} from {words}"
            for words, source in counts.items()
            if (names := targets.from_source(source))
        ]
        outcome = "Calibrated" if fit.converged else "Not calibrated"
        text = f"{outcome} to {len(targets.sources)} targets: {', '.join(origins)}. "
    whose = " (as in the paper)" if targets.sources["intensity_after"] == PAPER else ""
    interval = "" if answer.lower is None else f" (interval {answer.lower:+.1f} to {answer.upper:+.1f})"
    text += (
        f"When the iceberg cost goes from {p.iceberg:.3f} to {problem.final.iceberg_after:.3f}{whose}, the "
        f"model's exports over sales change by {answer.value:+.1f} log points in the long run{interval}."
    )
    if fit.converged and not p.static and not corner:
        ratio = p.sunk_cost / p.continuation_cost
        text += f" Starting to export costs {ratio:.{1 if ratio > 1 else 2}f} times as much as going on."
    return text


def records_show(evidence: Evidence, min_firms: int) -> tuple[str, Support | None]:
    """What needs no model, and the firms behind it: turnover, and the growth of trade in a census."""
    data, years, sentences = evidence.moments, evidence.sample.years, []

    quoted: list[Support] = []

    def known(name: str) -> bool:
        usable = name in data and math.isfinite(data[name]) and evidence.firms_behind(name) >= min_firms
        quoted.extend(evidence.supports[name] if usable else [])
        return usable

    if not evidence.sample.short and known("extra_exit"):
        sentences.append(
            f"In the records, {data['new_exit']:.0%} of new exporters do not export a year later, against "
            f"{data['old_exit']:.0%} of those that also exported the year before."
        )
    elif not evidence.sample.short and known("exporter_exit"):
        sentences.append(
            f"In the records, {data['exporter_exit']:.0%} of exporters do not export a year later."
        )
    if "observed_trade" in data:
        sentences.append(
            f"From {years[0]} to {years[-1]} the data's exports over sales changed by "
            f"{data['observed_trade']:+.1f} log points."
        )
    elif known("export_dispersion"):
        persistence = f", and a slope of {data['export_persistence']:.2f} on last year's"
        sentences.append(
            f"Firms' log exports have a standard deviation of {data['export_dispersion']:.1f} in {years[0]}"
            f"{persistence if known('export_persistence') else ''}."
        )
    return " ".join(sentences), weakest(quoted) if quoted else None


def comparison(other: OtherMethod | None) -> Comparison | None:
    if other is None or other.figures is None:
        return None
    caveat = f" The {other.name} method ends in a corner for {', '.join(other.bounded)}."
    return Comparison(other.name, other.figures, WHY_METHODS_DIFFER + (caveat if other.bounded else ""))


def counterfactual_summary(
    p: Parameters, experiment: Experiment, variant: tuple[str, ...], values: Mapping[str, float], stable: bool
) -> str:
    under = "" if variant == ("benchmark",) else f", under the variant {'+'.join(variant)}"
    if p.static and "no-sunk-cost" not in experiment.changes:
        under += ", without a sunk cost"
    text = (
        f"When the iceberg cost goes from {p.iceberg:.3f} to {experiment.iceberg_after:.3f}{under}, "
        f"exports over sales change by {values['trade']:+.1f} log points in the long run: "
        f"{values['intensity']:+.1f} from exporters' intensity, {values['participation']:+.1f} from "
        f"participation and {values['premium']:+.1f} from their relative size. Consumption changes by "
        f"{values['consumption']:+.2f}"
    )
    if "welfare" in values:
        text += f", and welfare, counting the transition, by {values['welfare']:+.2f}"
    return text + ("." if stable else ". But the steady state is unstable, so that figure means nothing.")


def transition_conventions(first_year: int, transition: Transition, distance: float) -> dict[str, str]:
    """`distance` is from the final steady state, three quarters of the way to the horizon."""
    stopped = (transition.entry == 0).sum(axis=1)
    return {
        "Transition": f"Announced in {first_year}, when any other change of the variant takes "
        f"effect at once. The largest error in a condition is {transition.residual:.0e}. Years without "
        f"entry: {stopped[0]} in tradables, {stopped[1]} in non-tradables.",
        "Horizon": f"{len(transition.iceberg)} years. Three quarters of the way, the log distance from the "
        f"final steady state is {distance:.0e}.",
    }
