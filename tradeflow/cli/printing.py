"""What commands print. Results go to standard output; progress and warnings to standard error."""

from __future__ import annotations

import argparse
import json
import os
import re
import shutil
import sys
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from tradeflow.results.exhibits import Table
    from tradeflow.results.result import Result
    from tradeflow.results.study import Study
    from tradeflow.results.verdict import Check

ROWS_IN_A_TERMINAL = 130
NARROWEST, WIDEST_PROSE = 40, 110


def print_json(document: Any) -> None:
    """Print `document` as strict JSON."""
    print(json.dumps(document, indent=2, allow_nan=False))


def _harmless(text: str) -> str:
    """`text` without the control characters that a terminal would obey, or those that it cannot encode."""
    shown = "".join(character if character.isprintable() or character == "\n" else " " for character in text)
    encoding = sys.stdout.encoding or "utf-8"
    return shown.encode(encoding, "replace").decode(encoding)


def _width() -> int:
    """The terminal's; 80 in a pipe or a log, unless COLUMNS says otherwise."""
    return max(shutil.get_terminal_size((80, 24)).columns, NARROWEST)


def _wrapped(line: str, width: int, indent: str = "") -> list[str]:
    """No word or path is broken, and a command can still be pasted."""
    if len(line) <= width:
        return [line]
    if line.lstrip().startswith("tradeflow ") and os.name != "nt":
        lines = [line[: len(line) - len(line.lstrip())]]
        for word in re.findall(r"""(?:'[^']*'|"[^"]*"|\S)+""", line):
            if lines[-1].strip() and len(lines[-1]) + len(word) + 2 > width:
                lines[-1:] = [f"{lines[-1]}\\", "  "]
            lines[-1] += f"{word} "
        return [each.rstrip() for each in lines]
    indent = indent or " " * len(re.findall(r"^ *(?:- )?", line)[0])
    return textwrap.wrap(
        line, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _prose(text: str, indent: str = "") -> str:
    width = min(_width(), WIDEST_PROSE) if sys.stdout.isatty() else _width()
    return "\n".join(part for line in _harmless(text).split("\n") for part in _wrapped(line, width, indent))


def say(text: str = "") -> None:
    """Print a paragraph of the result."""
    print(_prose(text))


def warn(warnings: Iterable[str]) -> None:
    """Print warnings."""
    for warning in warnings:
        print(_prose(f"Warning: {warning}", "  "), file=sys.stderr)


class _Column(NamedTuple):
    heading: list[str]
    """Its lines."""
    cells: list[str]
    numeric: bool

    @property
    def width(self) -> int:
        return max(map(len, [*self.heading, *self.cells]))

    def narrowed(self) -> _Column:
        """With its heading on as many lines as its cells' width asks for."""
        widest = max(map(len, [*self.cells, *self.heading[0].split(), " "]))
        return self._replace(heading=textwrap.wrap(self.heading[0], widest) or [""])


def _span(columns: Sequence[_Column]) -> int:
    return sum(column.width + 2 for column in columns) - 2


def _blocks(columns: list[_Column]) -> Iterator[list[_Column]]:
    """As many columns as fit, each time beside the first."""
    block = columns[:1]
    for column in columns[1:]:
        if len(block) > 1 and _span([*block, column]) > _width():
            yield block
            block = columns[:1]
        block = [*block, column]
    yield block


def _grid(columns: Sequence[_Column]) -> tuple[list[str], list[str]]:
    """The lines of the heading with its rule, and those of the rows."""
    depth = max(len(column.heading) for column in columns)
    texts = [[""] * (depth - len(column.heading)) + column.heading + column.cells for column in columns]
    padded = [
        [(cell.rjust if column.numeric else cell.ljust)(column.width) for cell in cells]
        for column, cells in zip(columns, texts, strict=True)
    ]
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    return [*lines[:depth], "-" * min(_span(columns), _width())], lines[depth:]


def print_table(table: Table) -> None:
    """Print a table within the terminal, with no number cut short.

    If it is too wide, the rows' meanings go, long texts move under their rows, and columns come in blocks.
    """
    from tradeflow.results.rendering.printed import printed

    shown = printed(table, ROWS_IN_A_TERMINAL)
    columns = [_Column([_harmless(c.heading)], list(map(_harmless, c.cells)), c.numeric) for c in shown]
    under: list[_Column] = []
    if _span(columns) > _width():
        columns[1:] = [column.narrowed() for column in columns[1:] if column.numeric or column.heading[0]]
        under = [column for column in columns[1:] if not column.numeric and column.width > _width() // 2]
        columns = [column for column in columns if column not in under]
    say(table.title)
    for number, block in enumerate(_blocks(columns)):
        heading, rows = _grid(block)
        print(*heading, sep="\n")
        for place, row in enumerate(rows):
            if number == 0 or any(column.cells[place] for column in block[1:]):
                print(row)
            for column in under if number == 0 else ():
                say(f"    {column.cells[place]}")
        if len(table.frame) > len(rows):
            print(f"... and {len(table.frame) - len(rows):,} more rows")
        print()


def _print_checks(checks: Mapping[str, Check]) -> None:
    """What stands against the answer in full, and the rest by name."""
    from tradeflow.results.verdict import concerns

    raised = concerns(checks)
    lines = [(check.outcome, f"{name}: {check.says}") for name, check in raised.items()]
    for outcome in ("pass", "not-run"):
        names = [name for name, check in checks.items() if check.outcome == outcome and name not in raised]
        lines += [(outcome, ", ".join(names))] if names else []
    for outcome, text in lines:
        print(_prose(f"  {outcome:<9}{text}", " " * 11))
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
