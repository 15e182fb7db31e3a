"""Which numbers of some Results may leave a data enclave, step by step. The rules know no model."""

from collections.abc import Mapping
from typing import NamedTuple

from tradeflow.errors import TradeflowError, few
from tradeflow.results.release.audit import Line, audit
from tradeflow.results.release.cells import cells_of, readings_of, screen, shown_by
from tradeflow.results.release.draft import Cleared, Draft
from tradeflow.results.release.ledger import Ledger
from tradeflow.results.release.options import DisclosureOptions
from tradeflow.results.release.suppression import further_cells
from tradeflow.results.release.targets import Targets
from tradeflow.results.result import Result

FOLLOWS = "a small or dominated group would follow from it"


class Release(NamedTuple):
    """What may be released of runs that go out together, and its audit."""

    runs: dict[str, Cleared]
    audit: list[Line]
    families: list[list[str]]
    """The sets of runs that were found to rest on overlapping records."""


def _refuse_if_exposed(lines: list[Line], rules: DisclosureOptions) -> None:
    if exposed := [line.figure for line in lines if not line.safe]:
        raise TradeflowError(
            f"The release fails its audit, and nothing was written. A reader could tell the "
            f"{few(exposed, 3)} to within {100 * rules.protection:g}%.\n"
            "Release fewer runs together, or round more coarsely "
            f"with --set significant_digits={max(rules.significant_digits - 1, 2)}. In a model of your own, "
            "take the figure out of the text that quotes it."
        )


def clear_together(runs: Mapping[str, Result], rules: DisclosureOptions) -> Release:
    """Test each figure alone, withhold what would give the withheld ones away, and audit what is left."""
    drafts = {name: Draft(result, rules) for name, result in runs.items()}
    ledger = Ledger({name: draft.declared() for name, draft in drafts.items()}, rules)
    sheets = {name: list(draft.sheets.values()) for name, draft in drafts.items()}
    for name, own in sheets.items():
        for sheet in own:
            screen(sheet, ledger, name)

    cells, targets = cells_of(sheets, ledger), Targets(ledger)
    further = further_cells(ledger, cells, targets)
    for cell, target in further.items():
        if place := cells.places[cell]:
            place[0].refuse(*place[1:], FOLLOWS, ledger.label(target.totals))

    readings = readings_of(sheets, ledger)
    shown = shown_by(readings, len(ledger.amounts))
    totals = sorted({int(total) for total in cells.readings.total[list(further)] if not shown[total]})
    lines = audit(ledger, targets, readings, totals)
    _refuse_if_exposed(lines, rules)
    return Release({name: draft.cleared() for name, draft in drafts.items()}, lines, ledger.families)


def clear(result: Result, rules: DisclosureOptions) -> Cleared:
    """The part of one run that may be released on its own, and a list of the rest."""
    return clear_together({result.model: result}, rules).runs[result.model]
