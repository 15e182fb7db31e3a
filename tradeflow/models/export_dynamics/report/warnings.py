"""What a user should know before relying on a calibration or a counterfactual."""

from tradeflow.models.export_dynamics.fit.diagnostics import OtherMethod
from tradeflow.models.export_dynamics.fit.targets import Evidence
from tradeflow.models.export_dynamics.options import Options
from tradeflow.models.export_dynamics.report.checks import UNSTABLE
from tradeflow.models.export_dynamics.theory.parameters import SUNK_COST, Parameters
from tradeflow.models.export_dynamics.theory.steady_state import SteadyState
from tradeflow.models.export_dynamics.theory.surprises import Schedule
from tradeflow.results.result import Result

NEAR_REST = 1e-4
"""The log distance from the final steady state above which the horizon is too short."""
GROWTH_OPTIONS = ("foreign_growth", "tariff_change")
RECORD_OPTIONS = ("home", "year", "min_firms")


def input_warnings(evidence: Evidence | None, options: Options) -> list[str]:
    """Options that lack the data on which they act."""
    found = []
    has_growth = evidence is not None and "observed_trade" in evidence.moments
    if not has_growth and (idle := [name for name in GROWTH_OPTIONS if getattr(options, name)]):
        found.append(f"Without two years of a census, {' and '.join(idle)} had no effect.")
    if evidence is None and (idle := [name for name in RECORD_OPTIONS if name in options.given()]):
        found.append(f"Without records, {' and '.join(idle)} had no effect.")
    return found


def comparison_warnings(other: OtherMethod | None) -> list[str]:
    if other is None or other.figures is not None:
        return []
    return [f"The {other.name} method did not converge on these records, so it is not shown beside this one."]


def counterfactual_warnings(source: Result | None, given: set[str], p: Parameters, stable: bool) -> list[str]:
    carried = source is not None and any(one.says == UNSTABLE for one in source.findings.checks.values())
    found = [] if stable or carried else [UNSTABLE]
    if source is None:
        if p.theta != SUNK_COST.theta and "sigma_epsilon" not in given:
            found.append(
                "Changing theta alone also changes the dispersion of sales and export intensity. To keep the "
                "paper's targets, first run `tradeflow estimate export-dynamics` with that theta."
            )
        return found
    if moved := ", ".join(sorted(given - {"iceberg_after", "nodes", "large", "risk_aversion"})):
        found.append(f"With {moved} changed, the first steady state no longer meets the estimate's targets.")
    return found + [f"From the estimate: {line}" for line in source.findings.warnings if line != UNSTABLE]


def transition_warnings(
    schedule: Schedule, before: SteadyState, after: SteadyState, distance: float
) -> list[str]:
    warnings = []
    if distance > NEAR_REST:
        warnings.append(
            f"The path is still {distance:.2%} from its steady state near the end. Raise horizon."
        )
    ends = (before.parameters.iceberg, after.parameters.iceberg)
    if schedule.path is not None and not min(ends) - 1e-3 <= schedule.path[0] <= max(ends) + 1e-3:
        warnings.append(
            f"The cost jumps from iceberg_before, {ends[0]:.3f}, to the path's {schedule.path[0]:.3f}. "
            "If the economy starts at the latter, set iceberg_before to it."
        )
    return warnings
