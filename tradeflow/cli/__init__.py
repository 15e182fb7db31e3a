"""The `tradeflow` command. Commands import their work when they run, so that help is instant."""

import os
import sys
from collections.abc import Sequence

from tradeflow.cli import (
    cluster_commands,
    postestimation_commands,
    record_commands,
    run_commands,
    study_commands,
)
from tradeflow.cli.arguments import Parser
from tradeflow.errors import InputError, TradeflowError, system_message
from tradeflow.files import naming_a_full_disk
from tradeflow.version import __version__


def build_parser() -> Parser:
    """Every command and flag."""
    parser = Parser(prog="tradeflow", description="Published trade models, estimated from customs records.")
    parser.add_argument("--version", action="version", version=f"tradeflow {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (record_commands, run_commands, study_commands, postestimation_commands, cluster_commands):
        module.register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0 done, 2 bad input or usage, 1 anything else."""
    try:
        arguments = build_parser().parse_args(argv)
        with naming_a_full_disk(getattr(arguments, "out", None)):
            return int(arguments.handler(arguments) or 0)
    except BrokenPipeError:  # `head` has seen enough. Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except TradeflowError as error:
        print(f"Error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except OSError as error:
        print(f"Error: {system_message(error)}", file=sys.stderr)
        return (
            2
            if isinstance(error, FileNotFoundError | NotADirectoryError | FileExistsError | PermissionError)
            else 1
        )
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 1
