"""The result in words, above all where the set is empty or unbounded."""

import numpy as np

from tradeflow.models.extended_gravity.fit.deviations import numbered
from tradeflow.models.extended_gravity.fit.intervals import Kind, Solution
from tradeflow.models.extended_gravity.options import Options
from tradeflow.models.extended_gravity.theory import FIXED, PARAMETERS, SUNK
from tradeflow.results.findings import Comparison

_COVARIANCES = {"firms": "by firm", "countries": "country subsamples", "independent": "independent"}


def title_of(kind: Kind) -> str:
    return f"{kind[0].capitalize()}, {_COVARIANCES[kind[1]]}"


def money_format(unit: float) -> str:
    """Whole numbers for dollars; decimals for a table in millions."""
    return f",.{int(np.clip(3 - np.floor(np.log10(unit)), 0, 12))}f"


def _span(solution: Solution, parameter: int) -> str:
    low, high = (format(end, money_format(solution.found.unit)) for end in solution.found.ends[:, parameter])
    if np.isinf(solution.found.ends[1, parameter]):
        return f"at least {low}, with no upper bound"
    return low if low == high else f"between {low} and {high}"


def summary(solution: Solution, options: Options, predicted: bool) -> str:
    """Whether the set is empty, and the two main costs. `predicted` profits come from a first stage."""
    found, count = solution.found, len(solution.rows)
    costs = (
        f"the yearly fixed cost of serving a country like home is {_span(solution, FIXED)}, and the sunk "
        f"cost of entering it is {_span(solution, SUNK)}"
    )
    if found.empty:
        text = f"The identified set is empty: no costs satisfy all {count} moments. At the best fit, {costs}."
    else:
        text = f"The identified set is not empty. By the {count} moments, {costs}."
        lows = found.ends[0, : len(PARAMETERS)]
        positive = [
            name for name, low in zip(PARAMETERS, lows, strict=True) if low > 0 and name.startswith("ext")
        ]
        text += (
            f" Of the extended gravity discounts, the set bounds {' and '.join(positive)} above zero."
            if positive
            else " No single extended gravity discount is bounded above zero."
        )
    if found.empty and (verdict := solution.verdict):
        rejected = verdict.p_value < 1 - options.level
        p_value = "p < 0.001" if verdict.p_value < 0.001 else f"p = {verdict.p_value:.3f}"
        text += f" The chi-square test {'rejects' if rejected else 'does not reject'} the model"
        text += f" at the {100 * (1 - options.level):g}% level ({p_value})."
    if predicted and solution.intervals and not options.resample_firms:
        text += " Intervals take the predicted profits as known; --set resample_firms=true adds their error."
    return text + f" Amounts are in the units of the {'table' if options.moment_table else 'records'}."


def set_warnings(solution: Solution, options: Options) -> list[str]:
    found, warnings = solution.found, []
    if found.empty:
        warnings.append(
            "The identified set is empty: at the best fit, "
            f"{numbered(solution.numbers[found.violation > 0])} still fail. The bounds shown minimise the "
            "squared violations. They are often a single point, which is no sign of precision."
        )
    unbounded = np.isinf(found.ends[1, : len(PARAMETERS)])
    if unbounded.any():
        names = np.array(PARAMETERS)[unbounded]
        aimed = solution.table[solution.table["target"].isin(names) & (solution.table["bound"] == "upper")]
        absent = sorted(set(aimed["moment"]) - set(solution.numbers))
        why = f" The estimate lacks {numbered(absent)}, meant to bound them." if absent else ""
        warnings.append(
            f"The set is unbounded above in {', '.join(names)}: these can grow together without making any "
            f"moment fail.{why}"
        )
    if solution.verdict and solution.verdict.p_value < 1 - options.level:
        warnings.append(
            "The chi-square test rejects the model: the moments fail by more than chance explains. Its "
            "intervals are then empty or misleadingly short, and no interval here measures the true costs."
        )
    return warnings


def comparison(options: Options) -> Comparison:
    reason = (
        "The paper's method and the corrected one estimate the same set. Only their intervals differ: the "
        "paper's leave out the correlation within a firm, and have no guarantee of coverage."
    )
    return Comparison("paper" if options.method == "corrected" else "corrected", {}, reason)
