"""`tradeflow ingest`."""

import argparse
from pathlib import Path
from typing import Any

from tradeflow.cli.arguments import Tables, add_cluster, add_map, command, job_keys
from tradeflow.cli.printing import print_json


def _tables(arguments: argparse.Namespace) -> Tables:
    from tradeflow.records.options import RecordOptions

    return {"records": RecordOptions}


def _ingest(arguments: argparse.Namespace) -> None:
    from tradeflow.cluster.connection import Cluster
    from tradeflow.job.job import Job
    from tradeflow.records.ingest import ingest
    from tradeflow.records.options import RecordOptions

    job = Job.build(job_keys(arguments))
    with Cluster(job.cluster) as cluster:
        panel = ingest(job.input, Path(arguments.out), job.columns, RecordOptions.parse(job.records), cluster)
    print_json(panel.summary.model_dump(mode="json"))


def register(commands: Any) -> None:
    """Add the command."""
    parser = command(commands, "ingest", "read customs files into a panel", _ingest, _tables)
    parser.add_argument("input", nargs="+", metavar="FILE", help="files, folders, globs or URLs")
    parser.add_argument("--out", metavar="PANEL", required=True, help="the panel's folder")
    add_map(parser)
    add_cluster(parser)
