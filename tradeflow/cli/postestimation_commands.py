"""`tradeflow combine`, `test` and `difference`, on saved runs."""

import argparse
from pathlib import Path
from typing import Any

from tradeflow.cli.arguments import command
from tradeflow.cli.printing import print_json, print_table, warn

HEADINGS = {"se": "S.e.", "df": "D.f.", "p_value": "P-value", "set_lower": "Set from", "set_upper": "Set to"}


def _show(arguments: argparse.Namespace, title: str, frame: Any, warnings: list[str]) -> None:
    from tradeflow.formats.writing import write_frame
    from tradeflow.results.exhibits import Table
    from tradeflow.results.result import plain

    warnings = list(dict.fromkeys(warnings))
    rows = frame.infer_objects().reset_index()
    if arguments.out:
        write_frame(rows, Path(arguments.out))
    if arguments.json:
        print_json(plain({"results": frame.to_dict("index"), "warnings": warnings}))
    else:
        print_table(
            Table("", title, rows, basis="sample", labels=HEADINGS, formats={"p_value": ".4f"}, headline=True)
        )
    warn(warnings)


def _combine(arguments: argparse.Namespace) -> None:
    import pandas as pd

    from tradeflow.postestimation.one_run import combine
    from tradeflow.postestimation.uncertainty import level_of
    from tradeflow.results.folder import load

    run = load(arguments.run)
    answers = [combine(run, text) for text in arguments.expressions]
    frame = pd.DataFrame(list({row.name: row for row, _ in answers}.values())).rename_axis("expression")
    title = f"With {100 * level_of(run):g}% intervals"
    _show(arguments, title, frame, [line for _, lines in answers for line in lines])


def _test(arguments: argparse.Namespace) -> None:
    from tradeflow.postestimation.one_run import test
    from tradeflow.results.folder import load

    row, warnings = test(load(arguments.run), arguments.restrictions)
    _show(arguments, "Wald's chi-square test", row.to_frame().T.rename_axis("hypothesis"), warnings)


def _difference(arguments: argparse.Namespace) -> None:
    from tradeflow.postestimation.between_runs import difference
    from tradeflow.postestimation.uncertainty import level_of
    from tradeflow.results.folder import load

    one = load(arguments.a)
    title = f"{arguments.a} less {arguments.b}, with {100 * level_of(one):g}% intervals"
    _show(arguments, title, *difference(one, load(arguments.b)))


def register(commands: Any) -> None:
    """Add the commands."""
    combine = command(commands, "combine", "compute functions of a run's estimates, with intervals", _combine)
    test = command(commands, "test", "test restrictions on a run's estimates, jointly", _test)
    difference = command(commands, "difference", "subtract one run's estimates from another's", _difference)
    for parser in (combine, test):
        parser.add_argument("run", metavar="RUN", help="a run folder")
    combine.add_argument("expressions", nargs="+", metavar="EXPRESSION", help='such as "mean_share / gamma"')
    test.add_argument(
        "restrictions", nargs="+", metavar="RESTRICTION", help='such as "delta.LAC = delta.ROW"'
    )
    difference.add_argument("a", metavar="A", help="a run folder")
    difference.add_argument("b", metavar="B", help="the run to subtract")
    for parser in (combine, test, difference):
        parser.add_argument("--out", metavar="FILE", help="also write the table, as .csv or .parquet")
