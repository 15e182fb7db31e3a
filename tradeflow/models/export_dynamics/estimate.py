"""Measure the targets, calibrate, and do both again in each resample of firms."""

from dataclasses import asdict, replace

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.export_dynamics.fit.bootstrap import resample_firms
from tradeflow.models.export_dynamics.fit.borrowed import borrowed_ranges
from tradeflow.models.export_dynamics.fit.calibration import Problem, with_most_targets
from tradeflow.models.export_dynamics.fit.criterion import Calibration
from tradeflow.models.export_dynamics.fit.diagnostics import (
    Miss,
    OtherMethod,
    by_other_method,
    diagnose,
    untargeted,
)
from tradeflow.models.export_dynamics.fit.targets import Evidence, choose_targets, measure
from tradeflow.models.export_dynamics.options import PAPER, RECORDS, Options
from tradeflow.models.export_dynamics.report import text, warnings
from tradeflow.models.export_dynamics.report.checks import (
    borrowed_check,
    calibration_checks,
    record_checks,
    years_check,
)
from tradeflow.models.export_dynamics.report.data import (
    data_exhibits,
    observed_classes,
    sample_sizes,
    sample_support,
)
from tradeflow.models.export_dynamics.report.estimates import (
    estimates_of,
    plant_exhibits,
    size_exhibits,
    steady_state_tables,
)
from tradeflow.models.export_dynamics.report.fit import borrowed_table, calibration_tables, fit_tables
from tradeflow.models.export_dynamics.sample.side_tables import read_aggregates
from tradeflow.models.export_dynamics.theory.parameters import Parameters
from tradeflow.models.export_dynamics.theory.steady_state import before_and_after
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Basis, Exhibit
from tradeflow.results.findings import Findings
from tradeflow.results.verdict import concerns


def obstacle(panel: Panel, options: Options) -> str | None:
    """Why the panel gives no target, or None."""
    try:
        choose_targets(measure(panel, options), options)
    except InputError as error:
        return str(error)
    return None


def estimate(panel: Panel | None, options: Options, engine: Engine, *, exhibits: bool) -> Findings:
    """Without a panel, the targets are the options' and the paper's, and there is nothing to resample."""
    totals = read_aggregates(options.aggregates) if options.aggregates else None
    if panel is None and options.potential_firms:
        raise InputError("potential_firms needs customs records. Without them, give participation_all.")
    evidence = engine.step(measure, panel, options) if panel is not None else None

    engine.announce("calibrating")
    calibrated = engine.saved("calibration", with_most_targets, evidence, options, engine.rng("starts"))
    problem, fit, fits = calibrated
    p, judged = fit.parameters, evidence is not None and options.checks and fit.converged
    draws = ranges = misses = None
    if evidence and fit.converged and engine.replications and problem.targets.from_source(RECORDS):
        draws = engine.aside(resample_firms, problem, evidence, engine)
    if judged:
        ranges = engine.aside(borrowed_ranges, problem, p, options, engine)
        misses = engine.step(untargeted, problem, p, evidence, options.min_firms, engine.rng("checks"))
    if not exhibits:
        return engine.step(_findings, calibrated, evidence, draws, ranges, misses, None, options).result()

    other = engine.step(by_other_method, problem, evidence, options) if evidence else None
    of_data = engine.show(data_exhibits, evidence, totals, p, options)
    of_model = engine.show(_model_exhibits, problem, p, fits, evidence, ranges)
    findings = engine.step(_findings, calibrated, evidence, draws, ranges, misses, other, options).result()
    shown, omitted = of_data.result()
    return replace(findings, exhibits=[*shown, *of_model.result()], omitted=omitted)


def _findings(
    calibrated: tuple[Problem, Calibration, list[Calibration | None]],
    evidence: Evidence | None,
    draws: Draws | None,
    ranges: pd.DataFrame | None,
    misses: dict[str, Miss] | None,
    other: OtherMethod | None,
    options: Options,
) -> Findings:
    """All but the exhibits."""
    problem, fit, fits = calibrated
    p, targets = fit.parameters, problem.targets
    values = problem.figures(p, evidence.moments if evidence else {})
    diagnostics = diagnose(problem, fit, fits, draws, options.level)
    estimates = estimates_of(problem, values, draws, evidence, options.level, diagnostics.corners)
    checks, judged = calibration_checks(fit, diagnostics), evidence is not None and options.checks
    if evidence and misses is not None:
        checks = record_checks(misses, estimates["trade"], evidence.supports) | checks
    if evidence:
        checks |= {
            "borrowed": borrowed_check(problem, values["trade"], ranges),
            "years": years_check(evidence.sample),
        }
    sources, taxed = text.target_sources(targets), "corporate-tax" in problem.experiment.changes
    known = {
        "bound_given": options.kappa_bound is not None,
        "size_known": targets.sources["mean_employment"] != PAPER,
    }
    shows, behind = text.records_show(evidence, options.min_firms) if evidence else ("", None)
    return Findings(
        summary=text.summary(
            problem,
            fit,
            estimates["trade"],
            recorded=evidence is not None,
            corner=bool({"sunk_cost", "continuation_cost"} & {*diagnostics.corners}),
        ),
        evidence=shows,
        evidence_support=behind,
        checks=checks if judged else {},
        estimates=estimates,
        support=sample_support(evidence, targets) if evidence else None,
        sample=sample_sizes(evidence),
        left_out=evidence.sample.left_out if evidence else (),
        draws=draws.frame if draws else None,
        comparison=text.comparison(other),
        conventions=sources | text.assumptions(p, taxed=taxed, **known),
        warnings=[
            *(evidence.sample.warnings if evidence else []),
            *(check.says for check in concerns(checks).values() if not judged),
            *warnings.input_warnings(evidence, options),
            *warnings.comparison_warnings(other),
        ],
        converged=fit.converged,
        state={
            "parameters": asdict(p),
            "iceberg_after": values["iceberg_after"],
            "base_year": evidence.sample.years[0] if evidence else options.base_year,
            "sources": sources,
            **known,
        },
    )


def _model_exhibits(
    problem: Problem,
    p: Parameters,
    fits: list[Calibration | None],
    evidence: Evidence | None,
    ranges: pd.DataFrame | None,
) -> list[Exhibit]:
    basis: Basis = "sample" if evidence else "model"
    before, after = before_and_after(p, problem.final)
    classes = observed_classes(evidence.sample, p) if evidence and evidence.sample.census else []
    return [
        *fit_tables(evidence, problem.targets, before, after, p, basis),
        *([] if ranges is None or ranges.empty else [borrowed_table(ranges, p)]),
        *calibration_tables(p, problem.pins, problem.targets, fits, basis),
        *steady_state_tables(before, after, basis),
        *plant_exhibits(before, basis),
        *size_exhibits(before, after, basis, classes),
    ]
