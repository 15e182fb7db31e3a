"""The commands that write a run folder, and `simulate` and `moments`."""

import argparse
import shlex
from functools import partial
from pathlib import Path
from typing import Any

from tradeflow.cli.arguments import Parser, Tables, add_cluster, add_map, command, job_keys
from tradeflow.cli.printing import finish, print_json, say, warn

MODEL_HELP = "per-unit, multiproduct, extended-gravity, sales-variance, export-dynamics, or module:object"


def _tables(task: str, arguments: argparse.Namespace) -> Tables:
    from tradeflow.job.option_tables import settable

    name = getattr(arguments, "kind" if task == "moments" else "model", None)
    return settable(task, name) if name or task == "describe" else {}


def _run_task(task: str, arguments: argparse.Namespace) -> int:
    from tradeflow.job.job import Job

    job = Job.build({"task": task} | job_keys(arguments))
    from tradeflow.job.runner import run_job

    return finish(arguments, run_job(job, overwrite=arguments.overwrite))


def _run_file(arguments: argparse.Namespace) -> int:
    from tradeflow.job.job import read_job

    job = read_job(arguments.job).overridden(job_keys(arguments))
    from tradeflow.job.study import run_any

    return finish(arguments, run_any(job, overwrite=arguments.overwrite))


def _simulate(arguments: argparse.Namespace) -> None:
    from tradeflow.job.job import Job
    from tradeflow.job.tasks.simulate import simulate_job
    from tradeflow.results.result import plain
    from tradeflow.settings import typed

    job, path = Job.build(job_keys(arguments)), Path(arguments.out)
    simulation = simulate_job(job)
    rows = len(simulation.records)
    if arguments.json:
        print_json(
            plain({"out": job.out, "rows": rows, "truth": simulation.truth, "options": simulation.options})
        )
        return
    settings = [
        word for key, value in simulation.options.items() for word in ("--set", f"{key}={typed(value)}")
    ]
    say(f"Wrote {rows:,} simulated records to {path}. The truth:")
    for name, truth in simulation.truth.items():
        say(
            f"  {name} = "
            + " to ".join(f"{end:.4g}" for end in (truth if isinstance(truth, tuple) else [truth]))
        )
    say(
        "Estimate it with:\n  "
        + shlex.join(["tradeflow", "estimate", arguments.model, str(path), *settings, "--out", "run"])
    )


def _moments(arguments: argparse.Namespace) -> None:
    from tradeflow.formats.writing import check_writable, write_frame
    from tradeflow.job.job import Job
    from tradeflow.job.tasks.moments import compute_moments

    path = Path(arguments.out)
    check_writable(path)
    table, warnings = compute_moments(arguments.kind, Job.build(job_keys(arguments)).changed(out=None))
    write_frame(table, path)
    warn(warnings)
    if arguments.json:
        print_json(
            {"out": str(path.absolute()), "rows": len(table), "columns": list(table), "warnings": warnings}
        )
    else:
        say(f"Wrote {len(table):,} rows of {arguments.kind} to {path}.")


def add_run_flags(parser: Parser, *, out_required: bool = True, resampling: bool = True) -> None:
    """The flags of a command that writes a run folder."""
    parser.add_argument("--out", metavar="RUN", required=out_required, help="the run folder")
    if resampling:
        parser.add_argument("--replications", type=int, metavar="N", help="how many resamples; 0 skips them")
        parser.add_argument("--seed", type=int, metavar="N", help="fixes every random draw (default: 0)")
    parser.add_argument("--overwrite", action="store_true", help="start again, where RUN holds another run")
    add_cluster(parser)


def _add_task(commands: Any, task: str, summary: str) -> Parser:
    return command(commands, task, summary, partial(_run_task, task), partial(_tables, task))


def register(commands: Any) -> None:
    """Add the commands."""
    parser = _add_task(commands, "describe", "report what the records hold, and which models can run on them")
    parser.add_argument("input", nargs="+", metavar="INPUT", help="a panel, or record files")
    add_map(parser)
    add_run_flags(parser, out_required=False, resampling=False)

    parser = command(
        commands, "moments", "write a table of data moments", _moments, partial(_tables, "moments")
    )
    parser.add_argument("kind", metavar="KIND", help="percentiles, strings or deviations")
    parser.add_argument("input", nargs="*", metavar="INPUT", help="a panel, or record files")
    parser.add_argument("--out", metavar="FILE", required=True, help="a .csv or .parquet file")
    add_map(parser)
    add_cluster(parser)

    parser = _add_task(commands, "estimate", "estimate a model; `estimate MODEL --help` lists its options")
    parser.add_argument("model", metavar="MODEL", help=MODEL_HELP)
    parser.add_argument("input", nargs="*", metavar="INPUT", help="a panel, or record files")
    add_map(parser)
    add_run_flags(parser)

    parser = _add_task(commands, "counterfactual", "compute a model's counterfactual")
    parser.add_argument("model", metavar="MODEL", help=MODEL_HELP)
    parser.add_argument("input", nargs="?", metavar="RUN", help="the run folder of an estimate to start from")
    add_run_flags(parser)

    parser = command(
        commands, "simulate", "write records drawn from a model", _simulate, partial(_tables, "simulate")
    )
    parser.add_argument("model", metavar="MODEL", help=MODEL_HELP)
    parser.add_argument("--out", metavar="FILE", required=True, help="a .csv or .parquet file")
    parser.add_argument("--seed", type=int, metavar="N", help="fixes every random draw (default: 0)")

    parser = _add_task(commands, "montecarlo", "measure a model's bias and coverage on simulated samples")
    parser.add_argument("model", metavar="MODEL", help=MODEL_HELP)
    parser.add_argument("--samples", type=int, metavar="N", help="how many samples (default: 200)")
    add_run_flags(parser)
    warp = "one replication a sample, pooled over the samples: the same as --replications 1"
    parser.add_argument("--warp-speed", action="store_const", const=1, dest="replications", help=warp)

    parser = command(commands, "run", "run a job file; flags override its keys", _run_file)
    parser.add_argument("job", type=Path, metavar="JOB.toml")
    add_run_flags(parser, out_required=False)
    parser.add_argument("--samples", type=int, metavar="N", help="how many samples, in a Monte Carlo")
