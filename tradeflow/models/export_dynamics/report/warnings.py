"""What a user should know before relying on a calibration or a counterfactual."""

from tradeflow.models.export_dynamics.fit.criterion import Calibration
from tradeflow.models.export_dynamics.fit.diagnostics import Diagnostics, OtherMethod
from tradeflow.models.export_dynamics.fit.targets import Evidence, Targets
from tradeflow.models.export_dynamics.options import PAPER, Options
from tradeflow.models.export_dynamics.report.text import MOMENTS
from tradeflow.models.export_dynamics.theory.parameters import SUNK_COST, Parameters
from tradeflow.models.export_dynamics.theory.steady_state import SteadyState
from tradeflow.models.export_dynamics.theory.surprises import Schedule
from tradeflow.results.result import Result

UNSTABLE = (
    "With these parameters returns increase so strongly that the steady state is unstable: the economy would "
    "move away from it. The margins of trade for all plants still hold, but changes in consumption, prices "
    "and plant size are perverse. Lower gamma, alpha_x or zeta, or raise theta."
)
NEAR_REST = 1e-4
"""The log distance from the final steady state above which the horizon is too short."""
GROWTH_OPTIONS = ("foreign_growth", "tariff_change")
RECORD_OPTIONS = ("home", "year", "min_firms")


def _failure(fit: Calibration) -> str:
    if not fit.missed:
        return "The fit to the distributions did not settle. Hold some parameters, as in --set hold=rho."
    gaps = ", ".join(f"{name} by {100 * gap:+.2g}%" for name, gap in fit.missed.items())
    return f"No parameters were found that meet every target: the model misses {gaps}."


def fit_warnings(best: Calibration, diagnostics: Diagnostics) -> list[str]:
    found = [] if best.converged else [f"{_failure(best)} Check the targets, or start from other parameters."]
    if bounded := ", ".join(diagnostics.bounded):
        found.append(
            f"The estimate or its draws reach the end of the range searched for {bounded}. "
            "The targets say little there, and all the model's intervals may be too narrow."
        )
    if unidentified := ", ".join(diagnostics.unidentified):
        found.append(f"The targets do not pin down {unidentified}: other values fit as well.")
    if not diagnostics.stable:
        found.append(UNSTABLE)
    if best.parameters.continuation_cost > best.parameters.sunk_cost:
        found.append("Going on exporting costs more than starting: the targets show no sunk cost.")
    if far := "; ".join(label.lower() for name, label in MOMENTS.items() if name in diagnostics.far):
        found.append(f"The model is far from these moments, which are not targets: {far}.")
    return found


def input_warnings(targets: Targets, evidence: Evidence | None, options: Options) -> list[str]:
    """Targets that are borrowed, and options that lack the data on which they act."""
    found = []
    if evidence and (borrowed := [name for name in targets.from_source(PAPER) if name != "plants"]):
        found.append(
            f"These targets are the paper's, for U.S. manufacturing, and not your records': "
            f"{', '.join(borrowed)}. The intervals treat them as known."
        )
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
    found = [] if stable else [UNSTABLE]
    if source is None:
        if p.theta != SUNK_COST.theta and "sigma_epsilon" not in given:
            found.append(
                "Changing theta alone also changes the dispersion of sales and export intensity. To keep the "
                "paper's targets, first run `tradeflow estimate export-dynamics` with that theta."
            )
        return found
    if moved := ", ".join(sorted(given - {"iceberg_after", "nodes", "large", "risk_aversion"})):
        found.append(f"With {moved} changed, the first steady state no longer meets the estimate's targets.")
    return found + [f"From the estimate: {warning}" for warning in source.warnings if warning != UNSTABLE]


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
