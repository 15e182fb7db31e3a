"""The flags that commands share, and how they become job keys."""

import argparse
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from tradeflow.errors import InputError

if TYPE_CHECKING:
    from tradeflow.settings import Settings

Tables = Mapping[str, "type[Settings]"]
"""The job's tables that `--set` may fill, each with the class that declares its keys."""


class Parser(argparse.ArgumentParser):
    """A parser whose help ends with the options of `--set`."""

    tables: Callable[[argparse.Namespace], Tables] | None = None

    def __init__(self, **keywords: Any) -> None:
        super().__init__(add_help=False, allow_abbrev=False, **keywords)
        self.add_argument("-h", "--help", action=_Help, nargs=0, help="show this help")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """As argparse does, but record files may also come after a flag."""
        parsed, rest = super().parse_known_args(args, namespace)
        listed = [action.dest for action in self._get_positional_actions() if action.nargs in ("*", "+", "?")]
        if listed and rest and not any(word.startswith("-") for word in rest):
            before = getattr(parsed, listed[0]) or []
            setattr(parsed, listed[0], [*([before] if isinstance(before, str) else before), *rest])
            return parsed, []
        return parsed, rest


class _Help(argparse.Action):
    def __call__(
        self, parser: Any, namespace: argparse.Namespace, values: Any, flag: str | None = None
    ) -> None:
        parser.print_help()
        try:
            tables = parser.tables(namespace) if parser.tables else {}
        except InputError as error:
            parser.error(str(error))
        for name, settings in tables.items():
            print(f"\n--set KEY=VALUE, or [{name}] in a job file:\n{describe_options(settings)}")
        parser.exit()


def describe_options(settings: "type[Settings]") -> str:
    """The options of `settings`, as help prints them."""
    from tradeflow.settings import option_rows

    indent = " " * 6
    return "\n".join(
        f"  {name}{f' = {default}' if default else ''}\n"
        + textwrap.fill(meaning, 80, initial_indent=indent, subsequent_indent=indent)
        for name, default, meaning in option_rows(settings)
    )


def command(
    commands: Any,
    name: str,
    summary: str,
    handler: Callable[[argparse.Namespace], int | None],
    tables: Callable[[argparse.Namespace], Tables] | None = None,
) -> Parser:
    """Add a command. With `tables` it takes `--set`, and its help lists their options."""
    parser: Parser = commands.add_parser(
        name, help=summary, description=f"{summary[0].upper()}{summary[1:]}."
    )
    parser.tables = tables
    parser.set_defaults(handler=handler, tables=tables)
    parser.add_argument(
        "--json", action="store_true", help="print the result as JSON, alone, on standard output"
    )
    if tables:
        parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="give an option")
    return parser


def add_map(parser: Parser) -> None:
    """`--map`, for the commands that read records."""
    fields = "firm, product, destination, year, value, quantity, unit or weight"
    parser.add_argument(
        "--map", action="append", default=[], metavar="FIELD=COLUMN", help=f"name the column of {fields}"
    )


def add_cluster(parser: Parser) -> None:
    """`--workers` and `--scheduler`."""
    parser.add_argument(
        "--workers", type=int, metavar="N", help="size the local cluster (default: one per core)"
    )
    parser.add_argument("--scheduler", metavar="ADDRESS", help="use a running Dask scheduler")


def _pairs(items: Sequence[str], flag: str, shape: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items:
        key, equals, value = item.partition("=")
        if not equals or not key.strip():
            raise InputError(f"{flag} takes {shape}, not {item!r}.")
        if pairs.setdefault(key.strip(), value) != value:
            raise InputError(f"{flag} gives {key} twice. Give it once; a list is written with commas.")
    return pairs


def job_keys(arguments: argparse.Namespace) -> dict[str, Any]:
    """The job keys that a command's flags give."""
    given = {name: value for name, value in vars(arguments).items() if value is not None}
    keys: dict[str, Any] = {
        name: given[name]
        for name in ("model", "input", "out", "replications", "samples", "seed")
        if name in given
    }
    if given.get("map"):
        keys["columns"] = _pairs(given["map"], "--map", "FIELD=COLUMN")
    if given.get("set"):
        from tradeflow.job.option_tables import route

        keys |= route(_pairs(given["set"], "--set", "KEY=VALUE"), arguments.tables(arguments))
    if cluster := {name: given[name] for name in ("workers", "scheduler") if name in given}:
        keys["cluster"] = keys.get("cluster", {}) | cluster
    return keys
