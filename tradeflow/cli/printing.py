"""What commands print. Results go to standard output; progress and warnings to standard error."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from tradeflow.results.exhibits import Table
    from tradeflow.results.result import Result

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
    from tradeflow.results.printed import printed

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
    print(_harmless(table.title), heading, "-" * (sum(widths) + 2 * len(widths) - 2), *rows, "", sep="\n")


def print_result(result: Result) -> None:
    """The answer, the headline tables, and where the report is."""
    from tradeflow.results.exhibits import Table

    say(f"\n{result.account.title}\n\n{result.findings.summary}\n")
    for exhibit in result.exhibits:
        if isinstance(exhibit, Table) and exhibit.headline:
            print_table(exhibit)
    if result.path:
        print(f"Report: {result.path / 'report.html'}")


def finish(arguments: argparse.Namespace, result: Result) -> int:
    """Print a run's result, and return the command's exit status."""
    if arguments.json:
        print_json(result.to_dict())
    else:
        print_result(result)
    warn(result.warnings)
    if not result.converged:
        print("Error: the main estimate did not converge. The warnings say what to try.", file=sys.stderr)
    return 0 if result.converged else 1
