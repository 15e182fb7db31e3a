"""The commands that begin and end a study: `demo`, `init` and `report`."""

import argparse
from pathlib import Path
from typing import Any

from tradeflow.cli.arguments import Tables, add_cluster, add_map, command, job_keys
from tradeflow.cli.printing import finish, print_json, print_table, say, warn
from tradeflow.cli.record_commands import record_tables
from tradeflow.errors import InputError


def _demo(arguments: argparse.Namespace) -> int:
    from tradeflow.job.demo import demo_job
    from tradeflow.job.study import run_study

    return finish(arguments, run_study(demo_job(job_keys(arguments)), overwrite=arguments.overwrite))


def _init(arguments: argparse.Namespace) -> None:
    from tradeflow.job.job import Job
    from tradeflow.job.starter import write_starter

    path = Path(arguments.out)
    columns = write_starter(Job.build(job_keys(arguments)), path)
    if arguments.json:
        print_json({"out": str(path.absolute()), "columns": columns})
    else:
        say(f"Wrote {path}. Check its columns, and then run it with: tradeflow run {path}")


def _rule_tables(arguments: argparse.Namespace) -> Tables:
    from tradeflow.results.release.options import DisclosureOptions

    return {"options": DisclosureOptions}


def _release(arguments: argparse.Namespace) -> None:
    from tradeflow.results.publishing import AUDIT, CHECKERS_LIST, named_runs, write_release
    from tradeflow.results.release.options import DisclosureOptions

    rules, folder = DisclosureOptions.parse(job_keys(arguments).get("options", {})), Path(arguments.release)
    withheld, warnings = write_release(named_runs(arguments.runs), folder, rules)
    if arguments.json:
        print_json(
            {"out": str(folder.absolute()), "withheld": withheld.to_dict("records"), "warnings": warnings}
        )
    else:
        say(
            f"Wrote the release to {folder}. For the checker, {folder / CHECKERS_LIST} lists what was "
            f"withheld, and {folder / AUDIT} what a reader can work out."
        )
    warn(warnings)


def _report(arguments: argparse.Namespace) -> None:
    if arguments.release:
        return _release(arguments)
    if arguments.set:
        raise InputError("--set gives the rules of a release. Add --release DIR.")
    from tradeflow.results.publishing import COMPARISON, named_runs, write_comparison

    runs, folder = named_runs(arguments.runs), Path(arguments.out or "comparison")
    table = write_comparison(runs, folder)
    warnings = [f"{name} did not converge." for name, result in runs.items() if not result.converged]
    if arguments.json:
        documents = {name: result.to_dict() for name, result in runs.items()}
        print_json({"out": str(folder.absolute()), "runs": documents, "warnings": warnings})
    else:
        print_table(table)
        say(f"{table.note}\nReport: {folder / COMPARISON}")
    warn(warnings)
    return None


def register(commands: Any) -> None:
    """Add the commands."""
    parser = command(commands, "demo", "estimate all five models on simulated records", _demo)
    parser.add_argument("--out", metavar="RUN", help="the study's folder (default: runs/demo)")
    parser.add_argument("--overwrite", action="store_true", help="start again")
    add_cluster(parser)

    parser = command(commands, "init", "write a commented job file for your records", _init, record_tables)
    parser.add_argument("input", nargs="+", metavar="FILE", help="record files, or a panel")
    parser.add_argument("--out", metavar="JOB.toml", default="job.toml", help="the file (default: job.toml)")
    add_map(parser)

    summary = "set runs side by side, or prepare them for release from an enclave"
    parser = command(commands, "report", summary, _report, _rule_tables)
    parser.add_argument("runs", nargs="+", metavar="RUN", help="run folders, or a study's")
    target = parser.add_mutually_exclusive_group()
    target.add_argument("--out", metavar="DIR", help="the folder of the comparison (default: comparison)")
    target.add_argument("--release", metavar="DIR", help="write here only what passes the disclosure rules")
