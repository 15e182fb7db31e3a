"""What a user should know before relying on the bounds."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from tradeflow.models.extended_gravity.fit.first_stage import FirstStage
from tradeflow.models.extended_gravity.fit.intervals import Solution
from tradeflow.models.extended_gravity.options import Options
from tradeflow.models.extended_gravity.sample.rules import Sample
from tradeflow.models.extended_gravity.theory import PARAMETERS


def numbered(numbers: Iterable[int]) -> str:
    """As in "moment 3" or "moments 3, 4 and 8"."""
    *others, last = map(str, numbers)
    return f"moments {', '.join(others)} and {last}" if others else f"moment {last}"


def empty_warnings(table: pd.DataFrame) -> list[str]:
    empty = table.loc[table["n_obs"] == 0, "moment"]
    return [f"There are no deviations for {numbered(empty)}, which cannot be used."] if len(empty) else []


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
    return warnings + empty_warnings(solution.table)


def interval_warnings(solution: Solution, options: Options) -> list[str]:
    warnings = []
    if not solution.weights_converged:
        warnings.append("The studentised criterion's weights did not settle; the last are used.")
    if solution.subsamples and (often := solution.subsamples.mostly_empty):
        warnings.append(
            f"Most subsamples of countries have no deviation for {numbered(often)}, so the "
            "subsampling intervals are unreliable. A variance is over the subsamples that have some, or else "
            "is that of independent deviations. Try a larger `subsample_size`."
        )
    if solution.thin:
        warnings.append(
            f"Fewer than {options.min_firms} firms are behind {numbered(solution.thin)}. The "
            "estimated set uses such moments, and may be misled by them; the chi-square test does not. To "
            f"leave them out: --set drop_moments={','.join(map(str, solution.thin))}."
        )
    if solution.too_few_units is not None:
        warnings.append(
            f"There are no chi-square intervals: {solution.too_few_units} firms or subsamples are too few "
            "for the covariance of the moments. Add some, use `drop_moments`, or try "
            "--set intervals=simulated."
        )
    if solution.draws and solution.draws.completed + 1 < 2 / (1 - options.level) - 1e-9:
        warnings.append(
            f"{solution.draws.completed} draws are too few for the percentiles of simulated "
            f"{100 * options.level:g}% intervals, which are too narrow. Try --replications 1000."
        )
    return warnings


def sample_warnings(sample: Sample, options: Options) -> list[str]:
    """Those of the sample's rules, and the biases of customs records alone."""
    if sample.setting.profits or sample.firm_years.terms:
        return sample.warnings
    bias = (
        "With alive=span a firm's first and last years are never deviated from, which favours survivors."
        if options.alive == "span"
        else "With alive=always, firms not yet born, or closed, count as choosing not to export."
    )
    return [
        *sample.warnings,
        "On customs records alone, non-exporters are unseen and a firm's profits are predicted from its "
        f"own sales. {bias} Firm attributes avoid both.",
    ]


def first_stage_warnings(stage: FirstStage | None) -> list[str]:
    """What a user should know before relying on these profits."""
    if stage is None:
        return []
    design, warnings = stage.design, []
    dropped = [name for name, value in zip(design.names, stage.coefficients, strict=True) if np.isnan(value)]
    if any(dropped):
        warnings.append(
            f"The first stage drops, as constant or collinear: {'; '.join(filter(None, dropped))}."
        )
    ratio = stage.smearing / stage.alpha
    if not 2 / 3 < ratio < 3 / 2:
        other, factor = ("regression", 1 / ratio) if design.smearing else ("smearing", ratio)
        warnings.append(
            f"The level of predicted profits is fragile. With --set retransformation={other}, profits and "
            f"bounds would be {factor:.2f} times as large."
        )
    return warnings
