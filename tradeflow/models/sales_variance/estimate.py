"""The sales-variance estimator, step by step."""

from dataclasses import replace

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.inference.replication.steps import Later
from tradeflow.models.sales_variance.fit.bootstrap import Resampled, resample_firms
from tradeflow.models.sales_variance.fit.diagnostics import (
    Distribution,
    fitted_distribution,
    mostly_converged,
)
from tradeflow.models.sales_variance.fit.intervals import (
    STATISTICS,
    observed_estimate,
    point_values,
    summarise,
)
from tradeflow.models.sales_variance.fit.products import Fitted, fit_sample
from tradeflow.models.sales_variance.fit.reduced_form import Pair, choose_pair
from tradeflow.models.sales_variance.fit.shapes import allowance, fit_shapes
from tradeflow.models.sales_variance.fit.variants import Contrast, fit_contrasts, fit_other_method
from tradeflow.models.sales_variance.options import Options
from tradeflow.models.sales_variance.report import text
from tradeflow.models.sales_variance.report.checks import run_checks
from tradeflow.models.sales_variance.report.comparisons import contrast_exhibits
from tradeflow.models.sales_variance.report.data import sample_tables
from tradeflow.models.sales_variance.report.estimates import share_exhibits
from tradeflow.models.sales_variance.report.fit import fit_exhibits, shape_table
from tradeflow.models.sales_variance.report.illustrations import domestic_sales, pair_exhibits
from tradeflow.models.sales_variance.report.imports import in_words, worded
from tradeflow.models.sales_variance.report.traits import trait_exhibits
from tradeflow.models.sales_variance.report.warnings import run_warnings
from tradeflow.models.sales_variance.sample.rules import Sample, usable_sample, whole_code_sample, years_of
from tradeflow.models.sales_variance.sample.side_tables import read_traits
from tradeflow.panel.panel import Panel
from tradeflow.results.exhibits import Shown
from tradeflow.results.findings import Comparison, Findings


def estimate(panel: Panel, options: Options, engine: Engine, *, exhibits: bool = True) -> Findings:
    """The findings, in the words of the panel's flow."""
    return in_words(_findings(panel, options, engine, exhibits), panel.words)


def _findings(panel: Panel, options: Options, engine: Engine, exhibits: bool) -> Findings:
    """Select, fit each product, resample firms, and report."""
    year, warnings = years_of(panel, options)
    engine.announce("applying the sample rules")
    sample = engine.step(usable_sample, panel, options, year)
    pair, traits = engine.step(_inputs, panel, sample, options).result()
    contrasts = fit_contrasts(panel, options, year, engine) if exhibits else []

    fitted = engine.aside(fit_sample, sample, options, engine, "product-fits", True)
    resampled = engine.aside(resample_firms, fitted, engine)
    shapes = engine.aside(_shapes, fitted, options, engine)
    distribution = engine.step(fitted_distribution, fitted) if options.checks or exhibits else None
    findings = engine.step(_checked, fitted, resampled, shapes, distribution, options)
    if not exhibits:
        return findings.result()

    other = engine.aside(fit_other_method, sample, options, engine)
    parts = [
        engine.show(_sample, panel, sample, options, year),
        engine.show(_fits, fitted, other, distribution, panel.destinations, options),
        engine.show(_shapes_tried, shapes, findings),
        *(engine.show(contrast_exhibits, fitted, contrast, options.level) for contrast in contrasts),
        engine.show(_traits, panel, fitted, traits, options.level),
        engine.show(pair_exhibits, panel, sample, pair, engine.rng("illustration")),
        engine.show(_domestic, panel, year),
    ]
    found = engine.step(_in_full, findings, fitted, other, resampled, options, *contrasts).result()
    shown, omitted = (
        [one for part in side for one in part] for side in zip(*(p.result() for p in parts), strict=True)
    )
    return replace(
        found,
        exhibits=shown,
        omitted=omitted if options.compare_year else [text.NO_OTHER_YEAR, *omitted],
        warnings=[*warnings, *found.warnings],
    )


def _inputs(panel: Panel, sample: Sample, options: Options) -> tuple[Pair, pd.DataFrame | None]:
    """The pair of destinations and the products' traits, which are checked before the long stages begin."""
    pair = choose_pair(panel, sample, options)
    return pair, read_traits(options.product_traits, sample.products) if options.product_traits else None


def _shapes(fitted: Later[Fitted], options: Options, engine: Engine) -> pd.DataFrame | None:
    """For the checks, and for an interval, which a lone product has without replications."""
    if not options.noisy:
        return None
    needed = (
        options.checks
        or engine.replications
        or engine.part(fitted, "table").result()["firm_share"].count() == 1
    )
    return fit_shapes(fitted, engine) if needed else None


def _sample(panel: Panel, sample: Sample, options: Options, year: int) -> Shown:
    return [*sample_tables(sample, whole_code_sample(panel, options, year))], []


def _fits(
    fitted: Fitted, other: Fitted, distribution: Distribution, labels: tuple[str, ...], options: Options
) -> Shown:
    shares = share_exhibits(fitted, other, options.other_method().method, options)
    return [*shares, *fit_exhibits(fitted, distribution, labels)], []


def _shapes_tried(shapes: pd.DataFrame | None, findings: Findings) -> Shown:
    return [] if shapes is None else [shape_table(shapes, findings)], []


def _traits(panel: Panel, fitted: Fitted, traits: pd.DataFrame | None, level: float) -> Shown:
    return trait_exhibits(fitted, traits, panel.attributes(), level)


def _domestic(panel: Panel, year: int) -> Shown:
    return domestic_sales(panel.attributes(), year)


def _checked(
    fitted: Fitted,
    resampled: Resampled,
    shapes: pd.DataFrame | None,
    distribution: Distribution | None,
    options: Options,
) -> Findings:
    findings = _headline(fitted, resampled.draws, shapes, options)
    if not (options.checks and distribution):
        return findings
    return replace(findings, checks=run_checks(fitted, distribution, shapes, findings, options))


def _in_full(
    findings: Findings,
    fitted: Fitted,
    other: Fitted,
    resampled: Resampled,
    options: Options,
    *contrasts: Contrast,
) -> Findings:
    """With what a Monte Carlo does without, but for the exhibits."""
    method = options.other_method().method
    luck = (fitted if method == "paper" else other).problems.rule.noise is not None
    return replace(
        findings,
        summary=text.summary(findings, fitted.table),
        evidence=text.evidence(findings),
        comparison=Comparison(method, point_values(other.table), text.why_methods_differ(options, luck)),
        warnings=run_warnings(fitted, options.checks, other, method, list(contrasts), resampled),
    )


def _headline(fitted: Fitted, draws: Draws, shapes: pd.DataFrame | None, options: Options) -> Findings:
    """The estimates and their sample: all that a Monte Carlo reads."""
    sample, table, size = fitted.sample, fitted.table, fitted.sample.restricted
    estimates = {
        name: summarise(
            name, table, draws.column(name), options.level, None if shapes is None else allowance(shapes, how)
        )
        for name, how in STATISTICS.items()
    }
    observed = draws.column("observed_firm_share")
    estimates["observed_firm_share"] = observed_estimate(fitted.problems.sales, observed, options.level)
    return Findings(
        summary="",
        estimates={name: replace(estimates[name], label=label) for name, label in text.LABELS.items()},
        support=size.support,
        sample={
            "year": sample.selection.year,
            "products": size.products,
            "observations": size.flows,
            "firms": size.support.firms,
            "destinations": size.destinations,
            "not_converged": int((~table["converged"]).sum()),
            "shares_at_zero": int((table["firm_share"] == 0).sum()),
            "shares_at_one": int((table["firm_share"] == 1).sum()),
        },
        left_out=sample.left_out,
        draws=draws.frame if draws.requested else None,
        conventions=text.conventions(options),
        converged=mostly_converged(fitted),
    )


def obstacle(panel: Panel, options: Options) -> str | None:
    """Why no product can be fitted, if so."""
    try:
        usable_sample(panel, options, years_of(panel, options)[0])
        if options.compare_year is not None:
            usable_sample(panel, options, options.compare_year)
    except InputError as error:
        return worded(str(error), panel.words)
    return None
