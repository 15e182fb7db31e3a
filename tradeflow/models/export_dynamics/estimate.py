"""Measure the targets, calibrate, and do both again in each resample of firms."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from tradeflow.errors import InputError, TradeflowError
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.export_dynamics.fit.bootstrap import interval
from tradeflow.models.export_dynamics.fit.calibration import (
    Task,
    failure,
    first_start,
    from_each_start,
    recalibrate,
)
from tradeflow.models.export_dynamics.fit.criterion import (
    FITTED,
    Calibration,
    at_bound,
)
from tradeflow.models.export_dynamics.fit.targets import (
    GIVEN,
    INTENSITIES,
    PAPER,
    RECORDS,
    Evidence,
    Targets,
    choose_targets,
    gather,
)
from tradeflow.models.export_dynamics.options import Options
from tradeflow.models.export_dynamics.report import data as data_exhibits
from tradeflow.models.export_dynamics.report.estimates import (
    plant_exhibits,
    size_exhibits,
    steady_state_tables,
)
from tradeflow.models.export_dynamics.report.text import HEADLINES, MOMENTS, PARAMETERS, UNSTABLE, assumptions
from tradeflow.models.export_dynamics.sample.rules import GIVE_A_CENSUS
from tradeflow.models.export_dynamics.sample.side_tables import read_aggregates
from tradeflow.models.export_dynamics.theory import equations as theory
from tradeflow.models.export_dynamics.theory.measures import changes, moments
from tradeflow.models.export_dynamics.theory.parameters import ICEBERG_AFTER, Parameters
from tradeflow.models.export_dynamics.theory.steady_state import before_and_after, is_stable
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Basis, Exhibit, Support
from tradeflow.results.findings import Comparison, Estimate, Findings

SAME_PARAMETER = 0.05
"""Starts whose parameters differ by more than this share, with an equal fit, are reported."""
FAR = 1 / 3
"""A moment that is not a target is warned of when the model misses it by this share."""
GROWTH_OPTIONS = ("foreign_growth", "tariff_change")
WHY_METHODS_DIFFER = (
    "The paper fits productivity and the dispersion of export costs to one year's size classes, which barely "
    "pin them down; the corrected method also uses the persistence of sales, and turnover by size."
)


def _far_from(data: Mapping[str, Any], model: Mapping[str, Any], targets: Targets) -> list[str]:
    tests = [name for name in MOMENTS if name in data and name in model and name not in targets.values]
    return [MOMENTS[name].lower() for name in tests if abs(data[name] - model[name]) > FAR * abs(data[name])]


def _warnings(
    task: Task,
    best: Calibration,
    fits: list[Calibration | None],
    evidence: Evidence | None,
    draws: Draws | None,
    options: Options,
) -> list[str]:
    p, found = best.parameters, list(evidence.sample.warnings) if evidence else []
    if not best.converged:
        found.append(f"{failure(best)} Check the targets, or start from other parameters.")
    tail = (1 - options.level) / 2
    bounded = [
        name
        for name in task.pins
        if at_bound(name, getattr(p, name))[0]
        or (draws and draws.completed and at_bound(name, draws.column(name)).mean() > tail)
    ]
    if bounded:
        found.append(
            f"The estimate or its draws reach the end of the range searched for {', '.join(bounded)}. "
            "The targets say little there, and all the model's intervals may be too narrow."
        )
    rivals = [
        fit.parameters
        for fit in fits
        if fit and fit.converged and fit.criterion <= 1.05 * best.criterion + 1e-12
    ]
    loose = {
        name
        for rival in rivals
        for name in task.pins
        if not np.isclose(getattr(rival, name), getattr(p, name), rtol=SAME_PARAMETER, atol=1e-4)
    }
    if flat := sorted((loose | set(best.flat)) - set(bounded)):
        found.append(f"The targets do not pin down {', '.join(flat)}: other values fit as well.")
    before, after = before_and_after(p, task.final)
    if not (is_stable(before) and is_stable(after)):
        found.append(UNSTABLE)
    if p.continuation_cost > p.sunk_cost:
        found.append("Going on exporting costs more than starting: the targets show no sunk cost.")
    if evidence and best.converged and (far := _far_from(evidence.moments, moments(before), task.targets)):
        found.append(f"The model is far from these moments, which are not targets: {'; '.join(far)}.")
    if evidence and (borrowed := [name for name in task.targets.from_source(PAPER) if name != "plants"]):
        found.append(
            f"These targets are the paper's, for U.S. manufacturing, and not your records': "
            f"{', '.join(borrowed)}. The intervals treat them as known."
        )
    has_growth = evidence is not None and "observed_trade" in evidence.moments
    if not has_growth and (idle := [name for name in GROWTH_OPTIONS if getattr(options, name)]):
        found.append(f"Without two years of a census, {' and '.join(idle)} had no effect.")
    return found


def _sources(targets: Targets) -> dict[str, str]:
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


def _comparison(
    task: Task, evidence: Evidence | None, options: Options
) -> tuple[Comparison | None, list[str]]:
    name = "paper" if options.method == "corrected" else "corrected"
    theirs = options.model_copy(update={"method": name, "productivity_fit": None, "export_cost_fit": None})
    try:
        other = task._replace(targets=choose_targets(evidence, theirs))
    except InputError:  # The targets given leave that method nothing to fit.
        return None, []
    if evidence is None or other.targets.sources == task.targets.sources:
        return None, []
    try:
        fit = other.solve()
    except TradeflowError:
        fit = None
    if fit is None or not fit.converged:
        return None, [
            f"The {name} method did not converge on these records, so it is not shown beside this one."
        ]
    bounded = [each for each in other.pins if at_bound(each, getattr(fit.parameters, each))[0]]
    caveat = f" The {name} method ends on the edge of the range searched for {', '.join(bounded)}."
    reason = WHY_METHODS_DIFFER + (caveat if bounded else "")
    return Comparison(name, other.figures(fit.parameters, evidence.moments), reason), []


def _exhibits(
    task: Task, p: Parameters, fits: list[Calibration | None], evidence: Evidence | None, options: Options
) -> tuple[list[Exhibit], list[str]]:
    """The exhibits, and a line for each that lacks its input."""
    basis: Basis = "sample" if evidence else "model"
    before, after = before_and_after(p, task.final)
    model = moments(before) | {
        "intensity_after": theory.intensity_of(after.parameters.iceberg, p.theta),
        "size_growth": changes(before, after)["plant_size"],
    }
    shown: list[Exhibit] = []
    classes, omitted = [], []
    if evidence and evidence.sample.census:
        shown += data_exhibits.growth_tables(evidence, p, options)
        classes = data_exhibits.observed_classes(evidence.sample, p)
        if figure := data_exhibits.plant_size_figure(evidence.sample):
            shown.append(figure)
        else:
            omitted.append(
                "Mean employment at fixed sector weights: give the attribute `sector`, in two years."
            )
    else:
        shown += [data_exhibits.turnover_table(evidence.sample)] if evidence else []
        omitted.append(f"The decomposition of growth, and the data's size classes. {GIVE_A_CENSUS}")
    if options.aggregates:
        shown += data_exhibits.aggregate_exhibits(read_aggregates(options.aggregates))
    else:
        omitted.append("Yearly totals, spliced and less wholesale margins: give --set aggregates=FILE.")
    shown += data_exhibits.fit_tables(evidence, task.targets, model, p, basis)
    shown += data_exhibits.calibration_tables(p, task.pins, task.targets, fits, basis)
    shown += [*steady_state_tables(before, after, basis), *plant_exhibits(before, basis)]
    return [*shown, *size_exhibits(before, after, basis, classes)], omitted


def _summary(task: Task, fit: Calibration, values: Mapping[str, float], evidence: Evidence | None) -> str:
    p, targets = fit.parameters, task.targets
    counts = {"the records": RECORDS, "your options": GIVEN, "the paper": PAPER}
    origins = [
        f"{len(names)} from {words}"
        for words, source in counts.items()
        if (names := targets.from_source(source))
    ]
    outcome = "Calibrated" if fit.converged else "Not calibrated"
    text = f"{outcome} to {len(targets.sources)} targets: {', '.join(origins)}."
    if not p.static:
        text += (
            f" Starting to export costs {p.sunk_cost / p.continuation_cost:,.1f} times as much as going on."
        )
    whose = " (as in the paper)" if targets.sources["intensity_after"] == PAPER else ""
    text += (
        f" When the iceberg cost goes from {values['iceberg_before']:.3f} to {values['iceberg_after']:.3f}"
        f"{whose}, the model's exports over sales change by {values['trade']:+.1f} log points in the long run"
    )
    if evidence and "observed_trade" in values:
        years = evidence.sample.years
        text += f"; from {years[0]} to {years[-1]} the data's changed by {values['observed_trade']:+.1f}"
    return text + "."


def _estimates(
    values: Mapping[str, float], draws: Draws | None, evidence: Evidence | None, level: float
) -> dict[str, Estimate]:
    labels = PARAMETERS | {name: f"{label}: model's change" for name, label in HEADLINES.items()}
    labels |= {f"observed_{name}": f"{label}: data's change" for name, label in HEADLINES.items()}
    found = {name: interval(value, draws, name, level, labels[name]) for name, value in values.items()}
    if evidence and not evidence.sample.census:
        # Customs records barely move the other parameters, whose tiny intervals would pass for precision.
        for name in found.keys() & PARAMETERS.keys() - {"sunk_cost", "continuation_cost"}:
            found[name] = Estimate(values[name], label=f"{labels[name]}: not from the records")
    return found


def _support(evidence: Evidence, targets: Targets) -> Support:
    """The estimates repeat the targets and the data's growth, so they are no safer than the weakest."""
    used = ["whole", *targets.from_source(RECORDS)]
    used += INTENSITIES if "observed_trade" in evidence.moments else ()
    # The distributions are shares of firms, in which no firm's size counts.
    shares = [evidence.supports[name][0].top_two_share for name in used if name not in FITTED]
    return Support(min(map(evidence.firms_behind, used)), max(shares))


def _sample(evidence: Evidence | None) -> dict[str, int | float | str]:
    if evidence is None:
        return {}
    rows, years = evidence.sample.rows, evidence.sample.years
    return {
        "data": "a census of firms" if evidence.sample.census else "customs records alone",
        "firms": int(rows["firm"].nunique()),
        "firm_years": len(rows),
        "base_year": years[0],
        "final_year": years[-1],
    }


def estimate(panel: Panel | None, options: Options, engine: Engine, *, exhibits: bool) -> Findings:
    """Without a panel, the targets are the options' and the paper's, and there is nothing to resample."""
    if options.aggregates:
        read_aggregates(options.aggregates)  # A bad file is refused before the long work.
    if panel is None and options.potential_firms:
        raise InputError("potential_firms needs customs records. Without them, give participation_all.")
    evidence = gather(panel, options) if panel is not None else None
    targets = choose_targets(evidence, options)
    engine.announce("calibrating")
    task = Task(first_start(options, targets), targets, options.experiment(ICEBERG_AFTER), options.hold)
    task, fit, fits = from_each_start(task, options.starts, engine.rng("starts"))
    p = fit.parameters
    values = task.figures(p, evidence.moments if evidence else {})
    draws = None
    if evidence and fit.converged and engine.replications and targets.from_source(RECORDS):
        draws = engine.replicate("bootstrap", recalibrate, (task, evidence.tallies))

    comparison, lacking = _comparison(task, evidence, options) if exhibits else (None, [])
    shown, omitted = _exhibits(task, p, fits, evidence, options) if exhibits else ([], [])
    known = {
        "bound_given": options.kappa_bound is not None,
        "size_known": targets.sources["mean_employment"] != PAPER,
    }
    return Findings(
        summary=_summary(task, fit, values, evidence),
        estimates=_estimates(values, draws, evidence, options.level),
        support=_support(evidence, targets) if evidence else None,
        sample=_sample(evidence),
        left_out=evidence.sample.left_out if evidence else (),
        exhibits=shown,
        draws=draws.frame if draws else None,
        comparison=comparison,
        conventions=_sources(targets)
        | assumptions(p, taxed="corporate-tax" in task.experiment.changes, **known),
        omitted=omitted,
        warnings=_warnings(task, fit, fits, evidence, draws, options) + lacking,
        converged=fit.converged,
        state={
            "parameters": asdict(p),
            "iceberg_after": values["iceberg_after"],
            "base_year": evidence.sample.years[0] if evidence else options.base_year,
            "sources": _sources(targets),
            **known,
        },
    )
