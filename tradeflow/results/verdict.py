"""Checks of whether the records bear a model, and the one verdict that follows from them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

from tradeflow.results.exhibits import Support

Outcome = Literal["pass", "doubt", "fail", "not-run"]
Verdict = Literal["supported", "weak", "unsupported"]
MEANINGS: dict[Verdict, str] = {
    "supported": "the records pass every check that could be made",
    "weak": "no check rejects the model, but the answer is in doubt",
    "unsupported": "the records do not bear the model",
}


@dataclass(frozen=True)
class Check:
    """One way in which the answer could be wrong, and what the records say of it."""

    outcome: Outcome
    """`fail` if the records contradict the model by enough to matter. `doubt` if the answer is too wide to
    say anything, sits on a bound, moves with an arbitrary choice, or is mostly borrowed."""
    says: str
    """What was found, in a sentence or two; if `not-run`, what input the check needs. It is released with the
    summary, and so quotes only figures that rest on the whole sample, or on `support`."""
    figure: float | None = None
    """The number that was judged."""
    key: bool = False
    """Whether the verdict cannot be `supported` unless this check ran."""
    support: Support | None = None
    """The firms behind the figures that it quotes, if they are only a part of the sample."""

    def __post_init__(self) -> None:
        if self.outcome not in get_args(Outcome):
            raise ValueError(
                f"A check's outcome is one of {', '.join(get_args(Outcome))}: not {self.outcome!r}."
            )


def graded(figure: float, *, doubt: float = math.inf, fail: float = math.inf) -> Outcome:
    """The outcome of a figure that is the worse the larger it is. One that is unknown cannot pass."""
    return "fail" if figure > fail else "pass" if figure <= doubt else "doubt"


def concerns(checks: Mapping[str, Check]) -> dict[str, Check]:
    """The checks that keep a verdict from `supported`, the gravest first."""
    return {
        name: check
        for outcome in ("fail", "doubt", "not-run")
        for name, check in checks.items()
        if check.outcome == outcome and (check.key or outcome != "not-run")
    }


def verdict_of(checks: Mapping[str, Check]) -> Verdict | None:
    """None without checks: the run used no records, or is of a release that had none."""
    if not checks:
        return None
    if any(check.outcome == "fail" for check in checks.values()):
        return "unsupported"
    return "weak" if concerns(checks) else "supported"


def verdict_line(checks: Mapping[str, Check]) -> str:
    """The verdict and its meaning, for the top of a screen; empty if there is none."""
    verdict = verdict_of(checks)
    return f"Verdict: {verdict}. {MEANINGS[verdict].capitalize()}." if verdict else ""


def verdict_note(checks: Mapping[str, Check]) -> str:
    """The verdict and the checks behind it, for the note of a table that may be read on its own."""
    named = ", ".join(
        f"{name.replace('_', ' ')}: {check.outcome}" for name, check in concerns(checks).items()
    )
    verdict = verdict_of(checks)
    return f"Verdict: {verdict}{f' ({named})' if named else ''}." if verdict else ""
