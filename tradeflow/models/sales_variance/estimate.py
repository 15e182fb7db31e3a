"""The estimator, as its steps."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tradeflow.inference.replication.draws import Draws
from tradeflow.inference.replication.engine import Engine
from tradeflow.models.sales_variance import diagnostics, summaries
from tradeflow.models.sales_variance.comparisons import Contrast, contrast_exhibits
from tradeflow.models.sales_variance.exhibits import fit_exhibits, sample_tables, share_exhibits
from tradeflow.models.sales_variance.illustrations import choose_pair, domestic_sales, pair_exhibits
from tradeflow.models.sales_variance.options import Options
from tradeflow.models.sales_variance.products import Fitted, fit_sample, refit_resampled, resampling
from tradeflow.models.sales_variance.sample.rules import select, usable_sample, years_of
from tradeflow.models.sales_variance.sample.side_tables import read_traits
from tradeflow.models.sales_variance.traits import trait_exhibits
from tradeflow.panel.panel import Panel
from tradeflow.results.findings import Comparison, Findings

SETTINGS_OF_METHOD = ("truncation", "potential_firms", "nodes")
MOST_FAILURES = 0.1
"""The share of products that may fail before the run as a whole counts as not converged."""


def estimate(panel: Panel, options: Options, engine: Engine, *, exhibits: bool = True) -> Findings:
    """Select, fit each product, resample firms, and report."""
    year, warnings = years_of(panel, options)
    engine.announce("applying the sample rules")
    sample = usable_sample(panel, options, year)
    # Every input is checked before the long stages begin.
    pair = choose_pair(panel, sample, options)
    traits = read_traits(options.product_traits, sample.products) if options.product_traits else None
    contrasts = _contrasts(panel, options, year, engine) if exhibits else []

    fitted = fit_sample(sample, options, engine, "product-fits", intervals=True)
    draws = Draws([], {}, 0)
    if engine.replications:
        draws = engine.replicate("bootstrap", refit_resampled, resampling(fitted))
    table = fitted.table
    findings = Findings(
        summary="",
        estimates={
            name: summaries.summarise(name, table, draws.column(name), options.level)
            for name in summaries.STATISTICS
        },
        support=sample.restricted.support,
        sample=_counts(fitted, year),
        left_out=sample.left_out,
        draws=draws.frame if engine.replications else None,
        conventions=_conventions(options),
        converged=bool((~table["converged"]).mean() <= MOST_FAILURES),
    )
    if not exhibits:
        return findings

    method = "paper" if options.method == "corrected" else "corrected"
    defaults = {"method": method} | dict.fromkeys(SETTINGS_OF_METHOD)
    other = fit_sample(sample, options.model_copy(update=defaults), engine, f"{method}-fits", intervals=False)
    comparison = Comparison(method, summaries.point_values(other.table), _why_methods_differ(options))
    ranks = diagnostics.flow_ranks(fitted)
    warnings += diagnostics.misspecification(fitted, ranks) + diagnostics.fit_warnings(fitted)
    warnings += diagnostics.fit_warnings(other, f" by the method {method}")
    for contrast in contrasts:
        warnings += diagnostics.fit_warnings(contrast.fitted, f" in the sample of {contrast.other}")
    if draws.completed:
        warnings += diagnostics.resampling_warnings(draws.matrix("trouble"), table["firm_share"].count())

    engine.announce("making the tables and figures")
    finer = len(panel.products(None)) > len(panel.products(options.digits))
    shown = [
        *sample_tables(sample, select(panel, options, year, whole_codes=True) if finer else None),
        *share_exhibits(fitted, other, method, options),
        *fit_exhibits(fitted, ranks, panel.destinations),
    ]
    omitted = [] if options.compare_year else ["Shares in two years: give --set compare_year=YEAR."]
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
        summary=_summary(findings, table, comparison),
        exhibits=shown,
        comparison=comparison,
        omitted=omitted,
        warnings=warnings,
    )


def _contrasts(panel: Panel, options: Options, year: int, engine: Engine) -> list[Contrast]:
    """The fits that the main ones are set against: of all flows, and of another year."""
    contrasts = []
    if options.variant != "all":
        sample = usable_sample(panel, options.model_copy(update={"variant": "all"}), year)
        fitted = fit_sample(sample, options, engine, "all-flows-fits", intervals=False)
        own = {"core": "core products", "established": "established exports"}[options.variant]
        contrasts.append(Contrast(options.variant, own, "all flows", fitted, own_explains=True))
    if (other := options.compare_year) is not None:
        sample = usable_sample(panel, options, other)
        fitted = fit_sample(sample, options, engine, "other-year-fits", intervals=False)
        contrasts.append(Contrast("years", str(year), str(other), fitted, own_explains=year < other))
    return contrasts


def _why_methods_differ(options: Options) -> str:
    reason = (
        "The paper's likelihood treats a product's exporters as all its firms; leaving out those that sell "
        "nowhere cuts off the low firm effects and lowers the share, which the corrected likelihood undoes."
    )
    own = [name for name in SETTINGS_OF_METHOD if getattr(options, name) is not None]
    return f"{reason} The other method is shown without your {' and '.join(own)}." if own else reason


def _counts(fitted: Fitted, year: int) -> dict[str, int]:
    scope, table = fitted.sample.restricted, fitted.table
    return {
        "year": year,
        "products": scope.products,
        "observations": scope.flows,
        "firms": scope.support.firms,
        "destinations": scope.destinations,
        "not_converged": int((~table["converged"]).sum()),
        "shares_at_zero": int((table["firm_share"] == 0).sum()),
        "shares_at_one": int((table["firm_share"] == 1).sum()),
    }


def _summary(findings: Findings, table: pd.DataFrame, comparison: Comparison) -> str:
    median = findings.estimates["median_firm_share"]
    fits = table["firm_share"].count()
    where = f"In the median of {fits:,} products" if fits > 1 else "In the one product fitted"
    interval = ""
    if median.lower is not None and np.isfinite(median.lower):
        interval = f" (interval {median.lower:.1%} to {median.upper:.1%})"
    other = "The paper's likelihood" if comparison.method == "paper" else "The corrected likelihood"
    ols = f", and OLS {table['ols_share'].median():.1%}" if table["ols_share"].count() else ""
    return (
        f"{where}, the firm accounts for {median.value:.1%}{interval} of the variance of potential log sales "
        f"within a destination. The rest belongs to the firm in that destination. {other} gives "
        f"{comparison.values['median_firm_share']:.1%}{ols}."
    )


def _conventions(options: Options) -> dict[str, str]:
    unseen = "allowed for by truncation" if options.truncated else "ignored"
    return {
        "firms that sell nowhere": unseen
        if options.potential_firms is None
        else "counted by potential_firms",
        "integration": f"{options.nodes} Gauss-Hermite points" if options.nodes else "evenly spaced grid",
        "threshold": "each product's smallest log sale, which is uncensored; fixed when resampling",
        "a product's firms": "those with a sale in one of its kept destinations",
        "sample rules": "applied after min_value and variant, and not again when resampling",
        "a product's interval": "likelihood ratio; its standard error is by the delta method",
        "log-likelihood": "of log sales, constants included",
    }
