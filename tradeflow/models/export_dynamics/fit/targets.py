"""Which targets the calibration uses, and where each comes from: the user, the records or the paper."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from tradeflow.errors import InputError
from tradeflow.models.export_dynamics.fit.criterion import EXACT, FITTED, fitted_targets, pinned_by
from tradeflow.models.export_dynamics.options import GIVEN, PAPER, RECORDS, Options, TargetOptions
from tradeflow.models.export_dynamics.sample.moments import FirmSums, data_moments, sum_by_firm
from tradeflow.models.export_dynamics.sample.rules import GIVE_A_CENSUS, Sample, read_sample
from tradeflow.models.export_dynamics.theory import equations, paper
from tradeflow.models.export_dynamics.theory.parameters import ICEBERG_AFTER, ICEBERG_BEFORE, SUNK_COST
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Support

ALTERNATIVES = (
    ("intensity_before",),
    ("intensity_after",),
    ("mean_employment",),
    ("five_year_exit",),
    ("startup_share",),
    ("shutdown_share",),
    ("participation_all", "participation_large"),
    ("stopper_rate", "exporter_exit"),
    ("sales_persistence", "export_persistence"),
    ("sales_dispersion", "export_dispersion"),
    ("plant_shares",),
    ("participation_by_size",),
    ("starters_by_size",),
    ("stoppers_by_size",),
    ("tradable_share",),
    ("labour_share",),
    ("plants",),
    ("size_growth",),
)
"""One of each is used: the user's if there is one, else the first that the records give, else the paper's."""
INTENSITIES = ("intensity_before", "intensity_after")
CUSTOMS_TARGETS = ("exporter_exit", "participation_all")
OF_EXPORTS = ("export_dispersion", "export_persistence")
"""With customs records alone these stand in for the moments of domestic sales, if the model can meet them."""


class Evidence(NamedTuple):
    """What the records say."""

    sample: Sample
    firm_sums: FirmSums
    moments: dict[str, Any]
    supports: dict[str, list[Support]]

    def firms_behind(self, name: str) -> int:
        """The fewest behind any entry of a moment. Size classes may be empty, if enough plants are large."""
        counts = [support.firms for support in self.supports[name]]
        return sum(counts[1:]) if name == "plant_shares" else min(counts)


class Targets(NamedTuple):
    """The targets in use."""

    values: dict[str, Any]
    """Without those intensities that follow the paper, which `icebergs` fills in."""
    sources: dict[str, str]

    def from_source(self, source: str) -> list[str]:
        """The names of those that come from one source."""
        return [name for name, origin in self.sources.items() if origin == source]


def measure(panel: Panel, options: Options) -> Evidence:
    """Measure the panel, and refuse one that gives no target."""
    sample = read_sample(panel, options)
    if sample.rows.empty:
        raise InputError("No exports are left in the years chosen. Check home, base_year and year.")
    if options.potential_firms and sample.census:
        raise InputError("The attributes count all firms already. Remove potential_firms.")
    firm_sums, supports = sum_by_firm(sample, options.parameters().size_cuts, options.potential_firms)
    evidence = Evidence(sample, firm_sums, data_moments(firm_sums), supports)
    if not sample.census and evidence.moments.get("participation_all", 0) >= 1:
        raise InputError(
            f"{evidence.firms_behind('exporters'):,} firms export in {sample.years[0]}, so "
            "potential_firms must be larger than that."
        )
    if sample.census and not np.isfinite(evidence.moments["participation_all"]):
        raise InputError(
            f"In {sample.years[0]} a size class has no respondents from whom to impute its exports.\n"
            "Widen the classes with a smaller value of `large`, or choose another base_year."
        )
    if "observed_trade" in evidence.moments and (lack := _why_no_growth(evidence, options)):
        firm_sums = firm_sums._replace(
            rows={name: at for name, at in firm_sums.rows.items() if name != "final"}
        )
        warning = (
            f"Growth from {sample.years[0]} to {sample.years[-1]} is not measured: {lack}. "
            "Choose another base_year or year."
        )
        sample = sample._replace(warnings=[*sample.warnings, warning])
        evidence = Evidence(sample, firm_sums, data_moments(firm_sums), supports)
    usable = CUSTOMS_TARGETS[1:] if options.static and not sample.census else _measured(evidence, options)
    if not set(usable) & set(_measured(evidence, options)):
        raise InputError(_no_target(sample, options))
    return evidence


def _why_no_growth(evidence: Evidence, options: Options) -> str | None:
    if min(map(evidence.firms_behind, INTENSITIES)) < options.min_firms:
        return f"one of those years has fewer than {options.min_firms} exporters"
    if not np.isfinite(evidence.moments["observed_trade"]):
        return "in the final year a size class has no respondents from whom to impute its exports"
    return None


def _no_target(sample: Sample, options: Options) -> str:
    if sample.census:
        reason = f"No moment rests on {options.min_firms} or more firms"
    elif options.static:
        reason = "Without a sunk cost, exporters' turnover pins down no parameter"
    elif any(year + 1 in sample.years for year in sample.years):
        reason = (
            f"Exporters' turnover needs {options.min_firms} or more firms, of which some stop and some go on"
        )
    else:
        listed = ", ".join(map(str, sample.years))
        reason = f"Exporters' turnover needs two consecutive years, and the records have {listed}"
    return f"{reason}, so the records give no target.\n{GIVE_A_CENSUS} Or give potential_firms."


def _measured(evidence: Evidence, options: Options, also: Sequence[str] = ()) -> dict[str, Any]:
    """The moments that can serve as targets: those inside their range, and on enough firms."""
    names = [name for group in ALTERNATIVES for name in group if name not in OF_EXPORTS]
    usable = {}
    for name in names if evidence.sample.census else (*CUSTOMS_TARGETS, *also):
        if name in evidence.moments and evidence.firms_behind(name) >= options.min_firms:
            value = evidence.moments[name]
            is_share = name not in ("mean_employment", "sales_dispersion", "export_dispersion")
            if np.isfinite(value).all() and (name in FITTED or 0 < value < (1 if is_share else np.inf)):
                usable[name] = value
    return usable


def choose_targets(evidence: Evidence | None, options: Options, of_exports: Sequence[str] = ()) -> Targets:
    """The targets, less any that would pin down no parameter. `of_exports` are those of OF_EXPORTS to try."""
    names = [*TargetOptions.model_fields, "mean_employment"]
    given = {name: getattr(options, name) for name in names if getattr(options, name) is not None}
    free = options.fits_sales and options.plant_shares is None
    also = [name for name in of_exports if free and getattr(options, EXACT[name]) is None]
    measured = _measured(evidence, options, also) if evidence else {}
    unused = [] if options.fits_turnover else ["starters_by_size", "stoppers_by_size"]
    if not options.fits_sales:
        unused += ["sales_persistence", "sales_dispersion"]
    elif "sales_dispersion" in given | measured:
        unused.append("plant_shares")  # It could not stand in for persistence: rho is then held.
    measured = {name: value for name, value in measured.items() if name not in unused}
    values, sources = {}, {}
    for group in ALTERNATIVES:
        offers = ((GIVEN, given), (RECORDS, measured), (PAPER, paper.TARGETS))
        found = [(name, source, offer[name]) for source, offer in offers for name in group if name in offer]
        if found:
            name, source, value = found[0]
            sources[name], values[name] = source, value
    pins = pinned_by(values, options.hold)
    pinning = {*pins.values(), *fitted_targets(values, pins)}
    for name in [name for name in values if name in EXACT or name in FITTED]:
        if name not in pinning or (options.static and EXACT.get(name) == "continuation_cost"):
            if sources[name] == GIVEN:
                parameters = EXACT.get(name) or " and ".join(FITTED[name])
                raise InputError(f"{name} is a target for {parameters}: not free here. Remove it.")
            del values[name], sources[name]
    for name in INTENSITIES:
        if sources[name] == PAPER:
            del values[name]
    icebergs(values, options.parameters().theta)  # It refuses intensities that no cost gives.
    return Targets(values, sources)


def icebergs(values: Mapping[str, Any], theta: float) -> tuple[float, float]:
    """Eq. 55. Without a final intensity, exports grow relative to domestic sales as much as in the paper."""
    printed = [
        equations.intensity_of(iceberg, SUNK_COST.theta) for iceberg in (ICEBERG_BEFORE, ICEBERG_AFTER)
    ]
    before = values.get("intensity_before", printed[0])
    odds = before / (1 - before) * ((1 + ICEBERG_BEFORE) / (1 + ICEBERG_AFTER)) ** (SUNK_COST.theta - 1)
    after = values.get("intensity_after", min(odds / (1 + odds), 0.5))
    if max(before, after) > 0.5:
        raise InputError(
            "Exporters sell more than half of their output abroad, which no iceberg cost can bring about "
            "between two equal countries.\nGive intensity_before and intensity_after as numbers up to 0.5."
        )
    return float(equations.iceberg_of(before, theta)), float(equations.iceberg_of(after, theta))
