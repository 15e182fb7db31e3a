"""`tradeflow ingest` and `tradeflow export`."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tradeflow.cli.arguments import Tables, add_cluster, add_map, command, job_keys
from tradeflow.cli.printing import print_json, say, warn

if TYPE_CHECKING:
    from tradeflow.panel.manifest import Summary

_MUCH_UNMATCHED = 0.05


def record_tables(arguments: argparse.Namespace) -> Tables:
    """What `--set` may fill in a command that only reads records."""
    from tradeflow.records.options import RecordOptions

    return {"records": RecordOptions}


def summary_text(summary: Summary, partner: str = "destination") -> str:
    """The mapping, the account of the rows, and what was understood."""
    account = [
        ("read", summary.rows_read, summary.value_read),
        ("used", summary.rows_used, summary.value_used),
    ]
    account += [(f"set aside: {why}", aside.rows, aside.value) for why, aside in summary.set_aside.items()]
    cells = [("", "rows", "value"), *((name, f"{rows:,}", f"{value:,.2f}") for name, rows, value in account)]
    first, second, third = (max(map(len, column)) for column in zip(*cells, strict=True))
    counts = {"flow": summary.flows, "firm": summary.firms, partner: summary.destinations}
    counts |= {"product": summary.products} if "product" in summary.columns else {}
    years = summary.years
    unbroken = len(years) > 2 and years[-1] - years[0] == len(years) - 1
    paragraphs = [
        ["Columns", *(f"  {name:<12} {column}" for name, column in summary.columns.items())],
        [f"  {name:<{first}}  {rows:>{second}}  {value:>{third}}" for name, rows, value in cells],
        [
            ", ".join(f"{count:,} {name}{'s' * (count != 1)}" for name, count in counts.items())
            + f"; {f'{years[0]} to {years[-1]}' if unbroken else ', '.join(map(str, years))}."
        ],
        [f"- {note}" for note in summary.notes],
    ]
    return "\n\n".join("\n".join(lines) for lines in paragraphs if lines)


def _ingest(arguments: argparse.Namespace) -> None:
    from tradeflow.cluster.connection import Cluster
    from tradeflow.job.job import Job
    from tradeflow.records.options import RecordOptions

    job = Job.build(job_keys(arguments))
    options = RecordOptions.parse(job.records)
    with Cluster(job.cluster) as cluster:
        from tradeflow.records.ingest import ingest

        panel = ingest(job.input, Path(arguments.out), job.columns, options, cluster)
    warnings = list(panel.summary.warnings)
    # Not among the panel's warnings, which every run repeats: a run may have its own table of such labels.
    if (share := sum(panel.summary.unmatched.values())) > _MUCH_UNMATCHED:
        warnings.append(
            f"{share:.1%} of the value goes to labels that name no country. See --set country_codes=FILE."
        )
    if arguments.json:
        print_json(panel.summary.model_dump(mode="json") | {"warnings": warnings})
    else:
        say(f"{summary_text(panel.summary, panel.words.partner)}\n")
        for kept in Path(arguments.out).glob("data-*/set-aside.csv"):
            print(f"Rows set aside: {kept}")
        print(f"Panel: {arguments.out}")
    warn(warnings)


def _export(arguments: argparse.Namespace) -> None:
    from tradeflow.panel.panel import Panel

    panel = Panel(arguments.panel)
    panel.write(arguments.out)
    if arguments.json:
        print_json({"out": arguments.out, "flows": panel.summary.flows})
    else:
        print(f"Wrote {panel.summary.flows:,} flows to {arguments.out}. The file holds firm identifiers.")


def register(commands: Any) -> None:
    """Add the commands."""
    parser = command(commands, "ingest", "read customs files into a panel", _ingest, record_tables)
    parser.add_argument("input", nargs="+", metavar="FILE", help="files, folders, globs or URLs; or a panel")
    parser.add_argument("--out", metavar="PANEL", required=True, help="the panel's folder")
    add_map(parser)
    add_cluster(parser)
    parser = command(commands, "export", "write a panel's flows as CSV, Parquet or Stata", _export)
    parser.add_argument("panel", metavar="PANEL", help="the panel's folder")
    parser.add_argument("--out", metavar="FILE", required=True, help="a .csv, .parquet or .dta file")
