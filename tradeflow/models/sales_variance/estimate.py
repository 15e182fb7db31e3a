"""The sales-variance estimator, step by step."""

from dataclasses import replace

import pandas as pd

from tradeflow.errors import InputError
from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.sales_variance.fit.bootstrap import resample_firms
from tradeflow.models.sales_variance.fit.diagnostics import fitted_distribution, mostly_converged
from tradeflow.models.sales_variance.fit.intervals import (
    STATISTICS,
    observed_estimate,
    point_values,
    summarise,
)
from tradeflow.models.sales_variance.fit.products import Fitted, fit_sample
from tradeflow.models.sales_variance.fit.reduced_form import choose_pair
from tradeflow.models.sales_variance.fit.shapes import allowance, fit_shapes
from tradeflow.models.sales_variance.fit.variants import fit_contrasts, fit_other_method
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
from tradeflow.models.sales_variance.sample.rules import usable_sample, whole_code_sample, years_of
from tradeflow.models.sales_variance.sample.side_tables import read_traits
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import Comparison, Findings


def estimate(panel: Panel, options: Options, engine: Engine, *, exhibits: bool = True) -> Findings:
    """The findings, in the words of the panel's flow."""
    return in_words(_findings(panel, options, engine, exhibits), panel.words)


def _findings(panel: Panel, options: Options, engine: Engine, exhibits: bool) -> Findings:
    """Select, fit each product, resample firms, and report."""
    year, warnings = years_of(panel, options)
    engine.announce("applying the sample rules")
    sample = usable_sample(panel, options, year)
    # Every input is checked before the long stages begin.
    pair = choose_pair(panel, sample, options)
    traits = read_traits(options.product_traits, sample.products) if options.product_traits else None
    contrasts = fit_contrasts(panel, options, year, engine) if exhibits else []

    fitted = fit_sample(sample, options, engine, "product-fits", intervals=True)
    draws = resample_firms(fitted, engine)
    has_interval = draws.requested or fitted.table["firm_share"].count() == 1
    shapes = fit_shapes(fitted, engine) if options.noisy and (options.checks or has_interval) else None
    findings = _headline(fitted, draws, shapes, options)
    distribution = fitted_distribution(fitted) if options.checks or exhibits else None
    if options.checks and distribution:
        findings = replace(findings, checks=run_checks(fitted, distribution, shapes, findings, options))
    if not (exhibits and distribution):
        return findings
    other, method = fit_other_method(fitted, options, engine), options.other_method().method
    luck = (fitted if method == "paper" else other).problems.rule.noise is not None
    comparison = Comparison(method, point_values(other.table), text.why_methods_differ(options, luck))

    engine.announce("making the tables and figures")
    shown = [
        *sample_tables(sample, whole_code_sample(panel, options, year)),
        *share_exhibits(fitted, other, method, options),
        *fit_exhibits(fitted, distribution, panel.destinations),
        *([] if shapes is None else [shape_table(shapes, findings)]),
    ]
    omitted = [] if options.compare_year else [text.NO_OTHER_YEAR]
    for more, lacking in (
        *(contrast_exhibits(fitted, contrast, options.level) for contrast in contrasts),
        trait_exhibits(fitted, traits, panel.attributes(), options.level),
        pair_exhibits(panel, sample, pair, engine.rng("illustration")),
        domestic_sales(panel.attributes(), year),
    ):
        shown += more
        omitted += lacking
    return replace(
        findings,
        summary=text.summary(findings, fitted.table),
        evidence=text.evidence(findings),
        exhibits=shown,
        comparison=comparison,
        omitted=omitted,
        warnings=[*warnings, *run_warnings(fitted, options.checks, other, method, contrasts, draws)],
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
