"""Measure the targets, calibrate, and do both again in each resample of firms."""

from dataclasses import asdict

from tradeflow.errors import InputError
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.export_dynamics.fit.bootstrap import recalibrate
from tradeflow.models.export_dynamics.fit.calibration import Problem, first_start, from_each_start
from tradeflow.models.export_dynamics.fit.criterion import Calibration
from tradeflow.models.export_dynamics.fit.diagnostics import by_other_method, diagnose
from tradeflow.models.export_dynamics.fit.targets import Evidence, choose_targets, measure
from tradeflow.models.export_dynamics.options import PAPER, RECORDS, Options
from tradeflow.models.export_dynamics.report import text, warnings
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
from tradeflow.models.export_dynamics.report.fit import calibration_tables, fit_tables
from tradeflow.models.export_dynamics.sample.side_tables import read_aggregates
from tradeflow.models.export_dynamics.theory.parameters import ICEBERG_AFTER, Parameters
from tradeflow.models.export_dynamics.theory.steady_state import before_and_after
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Basis, Exhibit
from tradeflow.results.findings import Findings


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
    evidence = measure(panel, options) if panel is not None else None
    targets = choose_targets(evidence, options)

    engine.announce("calibrating")
    problem = Problem(first_start(options, targets), targets, options.experiment(ICEBERG_AFTER), options.hold)
    problem, fit, fits = from_each_start(problem, options.starts, engine.rng("starts"))
    p = fit.parameters
    values = problem.figures(p, evidence.moments if evidence else {})

    draws = None
    if evidence and fit.converged and engine.replications and targets.from_source(RECORDS):
        draws = engine.replicate("bootstrap", recalibrate, (problem, evidence.firm_sums))
    diagnostics = diagnose(problem, fit, fits, evidence, draws, options.level)
    other = by_other_method(problem, evidence, options) if evidence and exhibits else None

    shown: list[Exhibit] = []
    omitted: list[str] = []
    if exhibits:
        shown, omitted = data_exhibits(evidence, totals, p, options)
        shown += _model_exhibits(problem, p, fits, evidence)
    sources, taxed = text.target_sources(targets), "corporate-tax" in problem.experiment.changes
    known = {
        "bound_given": options.kappa_bound is not None,
        "size_known": targets.sources["mean_employment"] != PAPER,
    }
    return Findings(
        summary=text.summary(problem, fit, values, evidence),
        estimates=estimates_of(values, draws, evidence, options.level),
        support=sample_support(evidence, targets) if evidence else None,
        sample=sample_sizes(evidence),
        left_out=evidence.sample.left_out if evidence else (),
        exhibits=shown,
        draws=draws.frame if draws else None,
        comparison=text.comparison(other),
        conventions=sources | text.assumptions(p, taxed=taxed, **known),
        omitted=omitted,
        warnings=[
            *(evidence.sample.warnings if evidence else []),
            *warnings.fit_warnings(fit, diagnostics),
            *warnings.input_warnings(targets, evidence, options),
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
    problem: Problem, p: Parameters, fits: list[Calibration | None], evidence: Evidence | None
) -> list[Exhibit]:
    basis: Basis = "sample" if evidence else "model"
    before, after = before_and_after(p, problem.final)
    classes = observed_classes(evidence.sample, p) if evidence and evidence.sample.census else []
    return [
        *fit_tables(evidence, problem.targets, before, after, p, basis),
        *calibration_tables(p, problem.pins, problem.targets, fits, basis),
        *steady_state_tables(before, after, basis),
        *plant_exhibits(before, basis),
        *size_exhibits(before, after, basis, classes),
    ]
