"""The descriptive regressions of Sections 3.2 and 3.3."""

import numpy as np
import pandas as pd

from tradeflow.arrays import Floats, Ints
from tradeflow.models.multiproduct.theory.exports import Exports
from tradeflow.moments.regression import Regression, Unidentified, regress
from tradeflow.moments.support import support_of, weakest
from tradeflow.results.exhibits import FIRMS, TOP_TWO

TWO_PART_VARIANTS = ((1, 2), (2, 2), (1, 16))
"""Table 2: the rank of part (i), and the scope of part (ii)."""
FEW_INDUSTRIES = 10
"""Only part (ii)'s own industries are clusters for the slope on rank, however many part (i) has."""


def _pairs(exports: Exports, region: Ints, names: tuple[str, ...], industry: Ints) -> pd.DataFrame:
    log_scope = np.log(exports.scope)
    frame = pd.DataFrame(
        {
            "firm": exports.firm,
            "destination": exports.destination,
            "industry": industry[exports.firm],
            "log scope": log_scope,
            "log top product": exports.top,
            "log lowest product": exports.at_rank(exports.scope),
            "log scale": exports.total - log_scope,
        }
    )
    for number, name in enumerate(names):
        frame[f"in {name}"] = inside = 1.0 * (region[exports.destination] == number)
        frame[f"log scope in {name}"] = inside * log_scope
    return frame


def fact_regressions(
    exports: Exports, region: Ints, names: tuple[str, ...], industry: Ints
) -> tuple[pd.DataFrame, list[str]]:
    """A row per coefficient, and sentences on what was dropped. The last region is the base."""
    frame = _pairs(exports, region, names, industry)
    shifts, slopes = [f"in {name}" for name in names[:-1]], [f"log scope in {name}" for name in names]
    designs = [
        ("log top product", [*shifts, "log scope", *slopes[:-1]], ["firm"]),
        ("log lowest product", ["log scope"], ["firm", "destination"]),
        *([("log scope", shifts, ["firm"])] if shifts else []),
        ("log scale", [*shifts, *slopes], ["industry"]),
        ("log scale", [*shifts, *slopes], ["firm"]),
    ]
    rows, notes = [], []
    for outcome, terms, effects in designs:
        try:
            fit = regress(frame, outcome, terms, effects=effects, cluster="firm")
        except Unidentified as error:
            notes.append(str(error))
            continue
        notes += [note for note in fit.notes() if "alone" not in note]
        for term in terms:
            estimate, se = fit.table.loc[term, ["estimate", "se"]]
            rows.append(
                (outcome, ", ".join(effects), term, estimate, se, fit.r2, fit.observations, fit.singletons)
            )
    columns = [
        "outcome",
        "effects",
        "term",
        "coefficient",
        "coefficient_se",
        "r2",
        "observations",
        "singletons",
    ]
    return pd.DataFrame(rows, columns=columns), list(dict.fromkeys(notes))


def top_product_slopes(exports: Exports, region: Ints, names: tuple[str, ...]) -> pd.DataFrame:
    """By region, the `estimate` and `se` of the top product's elasticity to scope within destinations."""
    terms, inside = (
        [f"log scope in {name}" for name in names],
        np.eye(len(names))[region[exports.destination]],
    )
    frame = pd.DataFrame(inside * np.log(exports.scope)[:, None], columns=terms)
    frame = frame.assign(top=exports.top, firm=exports.firm, destination=exports.destination)
    try:
        table = regress(frame, "top", terms, effects=["destination"], cluster="firm").table
    except Unidentified:
        return pd.DataFrame(np.nan, list(names), ["estimate", "se"])
    return table[["estimate", "se"]].set_axis(list(names))


def share_above(sales: Floats, scope: Ints, destination: Ints) -> Floats:
    """1 - Pr in (27): of the firms there with at least this scope, those that sell more. Ties count half."""
    shares = np.full(len(sales), np.nan)
    for rows in pd.Series(destination).groupby(destination).indices.values():
        rows = rows[~np.isnan(sales[rows])]
        rows = rows[np.argsort(sales[rows])]
        for least in np.unique(scope[rows]):
            peers, own = sales[rows[scope[rows] >= least]], rows[scope[rows] == least]
            below = np.searchsorted(peers, sales[own]) + np.searchsorted(peers, sales[own], "right")
            shares[own] = 1 - below / (2 * len(peers))
    return shares


def _stacked(exports: Exports, pairs: pd.DataFrame, terms: list[str], rank: int, scope: int) -> Regression:
    """Both parts in one regression, so that the delta method has their covariance.

    Part (i)'s terms are constant within a firm's destination. An effect for each such pair in part (ii)
    therefore gives the slope on rank that the paper's constraints give.
    """
    sales = exports.at_rank(rank)
    first = pairs.assign(sales=sales, unit=exports.firm, **{"log rank": 0.0})
    first["log share above"] = np.log(share_above(sales, exports.scope, exports.destination))
    chosen = np.flatnonzero(exports.scope == scope)
    lines = exports.take(chosen)
    second = pd.DataFrame(
        {
            "sales": np.concatenate([lines.at_rank(g) for g in range(1, scope + 1)]),
            "log rank": np.repeat(np.log(np.arange(1, scope + 1)), len(chosen)),
            "unit": np.tile(exports.firm.max() + 1 + chosen, scope),
            "industry": np.tile(pairs["industry"].to_numpy()[chosen], scope),
        }
    )
    frame = pd.concat([first[exports.scope >= rank], second], ignore_index=True).fillna(
        dict.fromkeys(terms, 0.0)
    )
    return regress(frame, "sales", terms, effects=["unit"], cluster="industry")


def two_part_regressions(
    exports: Exports, region: Ints, names: tuple[str, ...], industry: Ints
) -> tuple[pd.DataFrame, list[str]]:
    """Table 2, with errors by the delta method; and a sentence for each row that cannot be had."""
    pairs = _pairs(exports, region, names, industry)
    slopes = [f"log scope in {name}" for name in names]
    terms = [*slopes, "log share above", "log rank", *(f"in {name}" for name in names[:-1])]
    rows, notes = [], []
    for rank, scope in TWO_PART_VARIANTS:
        label = f"rank {rank}, scope {scope}"
        parts = (exports.scope >= rank, exports.scope == scope)
        if not parts[1].any():
            notes.append(f"No firm has a scope of {scope}, so {label} is left out.")
            continue
        try:
            fit = _stacked(exports, pairs, terms, rank, scope)
        except Unidentified:
            notes.append(f"Too few firms for {label}.")
            continue
        notes += [f"For {label}: {note}" for note in fit.notes() if "alone" not in note]
        if len(np.unique(industry[exports.firm[parts[1]]])) < FEW_INDUSTRIES:
            notes.append(
                f"For {label}: the firms of that scope are in fewer than {FEW_INDUSTRIES} industries, so the "
                "errors of alpha and delta may be too small."
            )
        b = fit.table["estimate"]
        # Each estimate, with its derivative in the coefficients.
        functions = {
            f"delta.{name}": (b[slope] + b["log rank"], {slope: 1, "log rank": 1})
            for name, slope in zip(names, slopes, strict=True)
        }
        functions["alpha"] = (-b["log rank"], {"log rank": -1})
        functions["theta"] = (-1 / b["log share above"], {"log share above": b["log share above"] ** -2})
        for name, slope in zip(names[1:], slopes[1:], strict=True):
            functions[f"delta_gap.{name}"] = (b[slopes[0]] - b[slope], {slopes[0]: 1, slope: -1})
        row: dict[str, str | float] = {"restriction": label}
        for name, (value, derivative) in functions.items():
            gradient, among = np.array(list(derivative.values())), list(derivative)
            row |= {
                name: value,
                f"{name}_se": np.sqrt(gradient @ fit.covariance.loc[among, among].to_numpy() @ gradient),
            }
        # Alpha rests on the firms of exactly this scope alone, and there may be only one.
        support = weakest(support_of(exports.firm[part], np.exp(exports.total[part])) for part in parts)
        rows.append(row | {FIRMS: support.firms, TOP_TWO: support.top_two_share})
    return pd.DataFrame(rows), notes
