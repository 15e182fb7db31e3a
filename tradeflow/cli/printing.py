"""What commands print. Results go to standard output; progress and warnings to standard error."""

from __future__ import annotations

import argparse
import json
import shutil
import sys
import textwrap
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tradeflow.results.exhibits import Table
    from tradeflow.results.result import Result
    from tradeflow.results.study import Study
    from tradeflow.results.verdict import Check

ROWS_IN_A_TERMINAL = 130


def print_json(document: Any) -> None:
    """Print `document` as strict JSON."""
    print(json.dumps(document, indent=2, allow_nan=False))


def _harmless(text: str) -> str:
    """`text` without the control characters that a terminal would obey, or those that it cannot encode."""
    shown = "".join(character if character.isprintable() or character == "\n" else " " for character in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "replace").decode(encoding)


def say(text: str = "") -> None:
    """Print a paragraph of the result."""
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False)
    console.print(_harmless(text), width=min(console.width, 110), soft_wrap=not console.is_terminal)


def warn(warnings: Iterable[str]) -> None:
    """Print warnings."""
    for warning in warnings:
        print(f"Warning: {_harmless(warning)}", file=sys.stderr)


def print_table(table: Table) -> None:
    """Print a table with no number cut short, however narrow the terminal."""
    from tradeflow.results.rendering.printed import printed

    columns = [
        [_harmless(cell) for cell in (c.heading, *c.cells)] for c in printed(table, ROWS_IN_A_TERMINAL)
    ]
    numeric = [column.numeric for column in printed(table, 1)]
    widths = [max(map(len, cells)) for cells in columns]
    padded = [
        [cell.rjust(width) if right else cell.ljust(width) for cell in cells]
        for cells, width, right in zip(columns, widths, numeric, strict=True)
    ]
    heading, *rows = ("  ".join(row).rstrip() for row in zip(*padded, strict=True))
    if len(table.frame) > len(rows):
        rows.append(f"... and {len(table.frame) - len(rows):,} more rows")
    rule = "-" * min(sum(widths) + 2 * len(widths) - 2, max(len(heading), shutil.get_terminal_size().columns))
    print(_harmless(table.title), heading, rule, *rows, "", sep="\n")


def _print_checks(checks: Mapping[str, Check]) -> None:
    """What stands against the answer in full, and the rest by name."""
    from tradeflow.results.verdict import concerns

    raised, width = concerns(checks), min(shutil.get_terminal_size().columns, 110)
    lines = [(check.outcome, f"{name}: {check.says}") for name, check in raised.items()]
    for outcome in ("pass", "not-run"):
        names = [name for name, check in checks.items() if check.outcome == outcome and name not in raised]
        lines += [(outcome, ", ".join(names))] if names else []
    for outcome, text in lines:
        print(
            textwrap.fill(
                _harmless(text),
                width,
                initial_indent=f"  {outcome:<9}",
                subsequent_indent=" " * 11,
                break_on_hyphens=False,
            )
        )
    print()


def print_result(result: Result) -> None:
    """The verdict, the answer, the checks, the headline tables, and where the report is."""
    from tradeflow.results.findings import answer_of
    from tradeflow.results.verdict import verdict_line

    findings = result.findings
    paragraphs = [result.account.title, verdict_line(findings.checks), answer_of(findings)]
    say("\n" + "\n\n".join(filter(None, paragraphs)) + "\n")
    if findings.checks:
        _print_checks(findings.checks)
    for table in result.headlines:
        print_table(table)
    if result.path:
        say(f"Report: {result.path / 'report.html'}")


def _print_study(study: Study) -> None:
    from tradeflow.results.study import comparisons

    for name, result in study.items():
        say(f"\n=== {name} ===")
        print_result(result)
    print()
    for table in comparisons(study):
        print_table(table)
    for name, why in study.skipped.items():
        say(f"{name} was not run. {why}\n")


def _print_verdicts(study: Study) -> None:
    """The last lines of a study: each run's verdict, with the checks behind it."""
    from tradeflow.results.verdict import concerns

    judged = {name: result for name, result in study.items() if result.verdict}
    if judged:
        say("Verdicts")
    for name, result in judged.items():
        behind = ", ".join(concerns(result.findings.checks))
        say(f"  {name:<{max(map(len, judged))}}  {result.verdict}{f' ({behind})' if behind else ''}")
    if study.path:
        say(f"\nIndex: {study.path / 'index.html'}")


def finish(arguments: argparse.Namespace, outcome: Result | Study) -> int:
    """Print the result of a run or a study, and return the command's exit status."""
    if arguments.json:
        print_json(outcome.to_dict())
    elif isinstance(outcome, Mapping):
        _print_study(outcome)
    else:
        print_result(outcome)
    runs = (
        {f"{name}: ": run for name, run in outcome.items()} if isinstance(outcome, Mapping) else {"": outcome}
    )
    said: set[str] = set()
    for prefix, run in runs.items():
        unsaid = run.warnings if arguments.json else run.findings.warnings  # The checks stand above.
        warn(prefix + warning for warning in unsaid if warning not in said)
        said.update(unsaid)
    if isinstance(outcome, Mapping) and not arguments.json:
        _print_verdicts(outcome)
    stalled = [prefix for prefix, run in runs.items() if not run.converged]
    for prefix in stalled:
        print(
            f"Error: {prefix}the main estimate did not converge. The warnings say what to try.",
            file=sys.stderr,
        )
    return 1 if stalled else 0
