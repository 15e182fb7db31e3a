"""Differences between runs: Stata's suest. Draws are paired only where one sample was resampled alike."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from tradeflow.arrays import Floats
from tradeflow.errors import InputError, few
from tradeflow.inference import intervals
from tradeflow.postestimation.uncertainty import (
    LEAST_DRAWS,
    caveats,
    level_of,
    name_of,
    points,
    require_draws,
)
from tradeflow.results.findings import figures_of
from tradeflow.results.result import Result
from tradeflow.results.verdict import MEANINGS, Verdict

PAIRED, INDEPENDENT = "paired", "independent"
SAME = 1e-12
"""A difference with a relative variance below this is rounding: the two runs share that estimate."""


def _resampling(run: Result) -> Any:
    """Equal for two runs whose replication r drew the same units; None if that cannot be known.

    A seed alone proves nothing. On the same records, an equal count of firms and an equal share of the
    largest two, to the last bit, mean the same sample; run folders hold nothing else of it.
    """
    account, findings = run.account, run.findings
    if not account.provenance.get("fingerprint"):
        return None
    units = [run.options.get(name) for name in ("by", "strata", "size")]
    sample = [findings.sample.get(name) for name in ("year", "cells", "units")]
    model = run.model if account.task in ("estimate", "counterfactual") else None
    records = [account.provenance["fingerprint"], findings.support and tuple(findings.support)]
    return repr(
        [account.task, model, account.provenance.get("seed"), records, sample, units, findings.resampled]
    )


def _paired_draws(runs: Sequence[Result], name: str) -> Iterator[tuple[int, int, Floats]]:
    """The places of each two runs that can be paired, and their draws of `name`, (2, replications)."""
    alike: dict[Any, list[int]] = {}
    for place, run in enumerate(runs):
        if name in run.vcov and (resampling := _resampling(run)) is not None:
            alike.setdefault(resampling, []).append(place)
    for places in (places for places in alike.values() if len(places) > 1):
        columns = {place: runs[place].draws.set_index("replication")[name] for place in places}
        for one, other in itertools.combinations(places, 2):
            both = pd.concat([columns[one], columns[other]], axis=1, join="inner")
            draws = both.to_numpy()[np.isfinite(both).all(axis=1)].T
            if draws.shape[1] >= LEAST_DRAWS:
                yield one, other, draws


def covariance(runs: Sequence[Result], name: str) -> tuple[Floats, bool]:
    """Of one estimate over several runs; and whether any were paired."""
    se = np.array([run.findings.estimates[name].se for run in runs], dtype=float)
    matrix, paired = np.diag(se**2), False
    for one, other, draws in _paired_draws(runs, name):
        common, paired = np.cov(draws), True
        # From the common replications alone, so that a longer run's own variance adds no noise.
        matrix[np.ix_((one, other), (one, other))] = common
    return matrix, paired


def with_errors(runs: Sequence[Result]) -> list[str]:
    """The point estimates that have a standard error in every run, from enough draws or from a formula."""

    def known(run: Result, name: str) -> bool:
        estimate = run.findings.estimates.get(name)
        if (
            estimate is None
            or estimate.value is None
            or not np.isfinite([estimate.value, estimate.se or np.nan]).all()
        ):
            return False
        return name not in run.vcov or len(run.draws) >= LEAST_DRAWS

    return [name for name in runs[0].findings.estimates if all(known(run, name) for run in runs)]


def weakest_verdict(runs: Sequence[Result]) -> Verdict | None:
    """None if a run has no verdict, unless another's is `unsupported`."""
    verdicts = [run.verdict for run in runs]
    if None in verdicts and "unsupported" not in verdicts:
        return None
    return next(verdict for verdict in reversed(MEANINGS) if verdict in verdicts)


def difference(one: Result, other: Result) -> tuple[pd.DataFrame, list[str]]:
    """`one` less `other`, for each point estimate that they share; and any warnings."""
    runs = [one, other]
    common = [name for name in points(one).index if name in points(other)]
    if not common:
        raise InputError(
            f"{name_of(one)} and {name_of(other)} share no point estimate. Name two runs of one model; "
            "bounds have no difference."
        )
    tested = with_errors(runs)
    if not set(tested) & {*one.vcov, *other.vcov}:
        for run in runs:
            require_draws(run)
    rows = {}
    for name in common:
        value = points(one)[name] - points(other)[name]
        rows[name] = {"value": value}
        if name in tested:
            matrix, paired = covariance(runs, name)
            variance = matrix[0, 0] + matrix[1, 1] - 2 * matrix[0, 1]
            varies = variance > SAME * matrix.trace()
            rows[name] = figures_of(intervals.wald(value, np.sqrt(variance) if varies else 0, level_of(one)))
            rows[name] |= {"p_value": chdtrc(1, value**2 / variance) if varies else np.nan}
            rows[name] |= {"draws": PAIRED if paired else INDEPENDENT}
    columns = ["value", "se", "lower", "upper", "p_value", "draws"]
    table = pd.DataFrame.from_dict(rows, orient="index").reindex(columns=columns).rename_axis("estimate")
    warnings = [*caveats(one), *caveats(other)]
    unpaired = list(table.index[table["draws"] == INDEPENDENT])
    if unpaired and len({run.account.provenance.get("fingerprint") for run in runs}) == 1:
        warnings.append(
            f"The runs read the same records, but have no paired draws of {few(unpaired)}. "
            "Where their samples share firms, these intervals are likely too wide."
        )
    return table.assign(verdict=weakest_verdict(runs)), list(dict.fromkeys(warnings))
