"""Whether the records bear the model: each check's threshold and words, and the tables behind them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from tradeflow.errors import listed
from tradeflow.inference.checks import width_check
from tradeflow.models.multiproduct.fit.checks import Scrutiny
from tradeflow.models.multiproduct.fit.criterion import Problem
from tradeflow.models.multiproduct.fit.estimator import Solution
from tradeflow.models.multiproduct.fit.optimiser import COORDINATES, by_coordinate, on_limit, point_of
from tradeflow.models.multiproduct.sample.rules import Sample
from tradeflow.results.exhibits import Table
from tradeflow.results.findings import Estimate, Findings, figures_of
from tradeflow.results.verdict import Check, Outcome, graded

NOTABLE, GRAVE = 0.1, 0.5
"""Errors in delta. The first changes the tenth product's cost by a quarter, and the second threefold."""
UNLIKELY, RULED_OUT = 0.001, 1e-6
"""Chances of a family's misfit. Five families are tried, and chi-squared understates their tails."""
GAP_ERRORS = 3.5
"""A gap from an untargeted fact or an assumption is beyond chance at this many first-order standard errors,
which are smaller than the bootstrap's."""
MOVE_ERRORS = 4.5
"""The same for a refit's move: many are tried, and their errors come from noisy derivatives."""
OFTEN_AT_LIMIT = 0.1
WIDEST = 1.0
"""An interval for delta this wide leaves the tenth product's cost open by a factor of ten."""
SECTION = "Does the answer hold?"


def _named(scrutiny: Scrutiny, *kinds: str) -> list[str]:
    return [name for name in scrutiny.values.index if name.partition(".")[0] in kinds]


def fit_check(scrutiny: Scrutiny) -> Check:
    """A misfit counts if it is beyond chance, and is then judged by how far it could move delta."""
    families = scrutiny.families.sort_values("chance")
    missed = families[families["chance"] < UNLIKELY]
    if missed.empty and families["chance"].isna().any():
        return Check("not-run", "The sampling error of some family of moments is unknown.", key=True)
    if missed.empty:
        return Check("pass", "The model matches every family of moments within sampling error.", 0.0)
    reach = float(np.sqrt(np.sum(missed["reach"] ** 2)))
    outcome = graded(reach, doubt=NOTABLE, fail=GRAVE if missed["chance"].min() < RULED_OUT else np.inf)
    which = listed([f"{row.family} by {row.relative_miss:.1%}" for row in missed.itertuples()])
    says = f"The model misses these moments: {which}. A misfit of that size could move delta by {reach:.2f}."
    return Check(outcome, says, reach)


def slope_check(scrutiny: Scrutiny) -> Check:
    """The slope is about delta + alpha plus a part due to appeal, so a gap in it is in units of delta."""
    slopes = scrutiny.slopes.dropna()
    if slopes.empty:
        return Check("not-run", "To compare scale with scope needs more firms with several products.")
    gap = (slopes["records"] - slopes["model"]).abs()
    beyond = gap.where(gap > GAP_ERRORS * slopes["chance"], 0)
    region = (beyond if beyond.any() else gap).idxmax()
    says = (
        f"In {region}, the top product's sales rise with scope at an elasticity of "
        f"{slopes['records'][region]:.2f}. The model, which is not fitted to that, gives "
        f"{slopes['model'][region]:.2f}."
    )
    return Check(graded(beyond.max(), doubt=NOTABLE, fail=GRAVE), says, float(gap[region]))


def _all_fits(scrutiny: Scrutiny) -> pd.DataFrame:
    return pd.DataFrame({"the run": scrutiny.values} | {one.name: one.values for one in scrutiny.refits}).T


def stability_check(scrutiny: Scrutiny) -> Check:
    """The largest move of a delta that chance does not explain."""
    if not scrutiny.refits:
        return Check("not-run", "The model could not be fitted with other weights or moments.", key=True)
    deltas, fits = _named(scrutiny, "delta"), _all_fits(scrutiny)
    moves = [(0.0, "", deltas[0])]
    for refit in scrutiny.refits:
        move = (refit.values - scrutiny.values).abs()
        # A search stops anywhere within about one standard error of its minimum.
        beyond = move > MOVE_ERRORS * np.hypot(refit.chance, scrutiny.errors)
        moves += [(move[name], refit.name, name) for name in deltas if beyond[name]]
    move, cause, name = max(moves)
    outcome = graded(move, doubt=NOTABLE)
    lowest, highest = fits[name].min(), fits[name].max()
    says = f"Over other weights and families of moments, {name} runs from {lowest:.2f} to {highest:.2f}."
    if outcome != "pass":
        says += f" With {cause} it moves by {move:.2f}, more than chance explains."
    return Check(outcome, says, float(move))


def sign_check(scrutiny: Scrutiny, estimates: Mapping[str, Estimate]) -> Check:
    """Only a sign that a reader would claim can be lost: not one whose interval holds zero."""
    if not scrutiny.refits:
        return Check("not-run", "Without refits, it is unknown whether the signs hold.")
    fits, names = _all_fits(scrutiny), _named(scrutiny, "delta", "delta_gap")
    ends = {name: figures_of(estimates[name]) for name in names}
    told = [name for name in names if not ends[name]["lower"] < 0 < ends[name]["upper"]]
    if lost := [name for name in told if fits[name].min() < 0 < fits[name].max()]:
        ranges = listed([f"{name} ({fits[name].min():.2f} to {fits[name].max():.2f})" for name in lost])
        return Check("doubt", f"Other weights or moments reverse the sign of {ranges}.", len(lost))
    said = [f"Every refit keeps the sign of {listed(told)}."] if told else []
    if untold := [name for name in names if name not in told]:
        said.append(f"Sampling error leaves open the sign of {listed(untold)}.")
    return Check("pass", " ".join(said), 0)


def limits_check(sample: Sample, problem: Problem, solution: Solution, draws: pd.DataFrame | None) -> Check:
    """The estimate on a limit of the search, or many of its replications."""
    names, point = by_coordinate(COORDINATES, len(sample.regions)), solution.final.point
    if (ends := on_limit(point) & problem.free).any():
        where = listed(
            [f"{name} = {value:.2f}" for name, value in zip(names[ends], point[ends], strict=True)]
        )
        says = f"The estimate lies on a limit of the search, {where}, where no interval holds."
        return Check("doubt", says, 1.0)
    shares = np.zeros(len(point))
    if draws is not None and len(draws):
        shares = on_limit(point_of(draws, sample.regions)).mean(axis=0) * problem.free
    if shares.max() > OFTEN_AT_LIMIT:
        says = (
            f"In {shares.max():.0%} of the replications {names[shares.argmax()]} is on a limit of the "
            "search, so the intervals are too short."
        )
        return Check("doubt", says, float(shares.max()))
    return Check("pass", "The estimate lies inside the limits of the search.", float(shares.max()))


def assumptions_check(scrutiny: Scrutiny) -> Check:
    """The paper's own estimate is within a standard error of breaking the fourth."""
    margins = scrutiny.margins
    broken = margins[margins["margin"] < -GAP_ERRORS * margins["error"]]
    if broken.empty:
        return Check("pass", "The estimate breaks none of the paper's assumptions by more than chance.")
    said = [
        f'The estimate for {listed(list(rows.index.get_level_values(1)))} breaks assumption "{assumption}".'
        for assumption, rows in broken.groupby(level=0)
    ]
    return Check("doubt", " ".join(said), float(broken["margin"].min()))


def whole_year_check(months: int | None, year: int) -> Check:
    """A product that is shipped now and then is missed in part of a year."""
    if months is None:
        return Check("not-run", "Whether the records cover a whole year is unknown: that needs their dates.")
    outcome: Outcome = "doubt" if months < 12 else "pass"
    part = f"{months} of the 12 months of {year}, which understates scope and so can bias delta"
    return Check(outcome, f"The records cover {part if months < 12 else f'every month of {year}'}.", months)


def checks_of(
    findings: Findings,
    sample: Sample,
    problem: Problem,
    solution: Solution,
    scrutiny: Scrutiny,
    months: int | None,
) -> dict[str, Check]:
    """Every check, by name."""
    first = _named(scrutiny, "delta")[0]
    unsettled = (
        "The search stopped without settling. Try more starts, more simulated_firms, or "
        "--set optimizer=nelder-mead."
    )
    return ({} if findings.converged else {"converged": Check("fail", unsettled)}) | {
        "fit": fit_check(scrutiny),
        "scale_and_scope": slope_check(scrutiny),
        "stability": stability_check(scrutiny),
        "sign": sign_check(scrutiny, findings.estimates),
        "limits": limits_check(sample, problem, solution, findings.draws),
        "assumptions": assumptions_check(scrutiny),
        "whole_year": whole_year_check(months, sample.year),
        "width": width_check(findings.estimates[first], WIDEST, f"Delta in {sample.regions[0]}"),
    }


def check_tables(scrutiny: Scrutiny, estimates: list[str]) -> list[Table]:
    """The fit by family, the range of each of the `estimates`, and the refits that give it."""
    fits = _all_fits(scrutiny)[estimates]
    kept = ((fits.min() > 0) | (fits.max() < 0)).map({True: "yes", False: "no"})
    ranges = pd.DataFrame(
        {"value": fits.iloc[0], "lowest": fits.min(), "highest": fits.max()}
        | {"lowest_with": fits.idxmin(), "highest_with": fits.idxmax()}
        | {"keeps_its_sign": kept.where(kept.index.str.startswith("delta"), "")}
    )
    settled = {one.name: "yes" if one.fit.converged else "no" for one in scrutiny.refits}
    refits = fits.iloc[1:].assign(converged=pd.Series(settled, dtype="str"))
    skipped = (
        f" There is no fit with {listed(scrutiny.skipped)}: it could not tell delta."
        if scrutiny.skipped
        else ""
    )
    return [
        Table(
            "ranges",
            "Each estimate's range over weights and families of moments",
            ranges.rename_axis("estimate").reset_index(),
            basis="sample",
            section=SECTION,
            formats=dict.fromkeys(("value", "lowest", "highest"), ".2f"),
            note="A range is no confidence interval. The refits are noisier than the run, so it has some "
            "width even where the model holds.",
        ),
        Table(
            "refits",
            "The refits",
            refits.rename_axis("with").reset_index(),
            basis="sample",
            section=SECTION,
            labels={name: name for name in estimates},
            formats=dict.fromkeys(estimates, ".2f"),
            note=f"All but the other method start from the estimate, on its simulated firms.{skipped}",
        ),
        Table(
            "families",
            "Misfit by family of moments",
            scrutiny.families.drop(columns="chance"),
            basis="sample",
            section=SECTION,
            labels={"reach": "Could move delta by"},
            formats={"distance": ".1f", "relative_miss": ".0%", "reach": ".2f"},
            note="The distance is about 1 where the model holds, and otherwise grows with the sample. The "
            "last two columns do not: they are net of chance. The relative miss is the root mean squared "
            "miss over the root mean squared moment, both in standard errors.",
        ),
    ]
