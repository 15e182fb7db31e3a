"""The errors that a user is meant to read. Each says what went wrong, where, and what to do."""

import errno
import os
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

FULL = (errno.ENOSPC, errno.EDQUOT)
"""The errors of a full disk, and of a quota."""


class TradeflowError(Exception):
    """A failure with a message of its own. The command line prints it and exits with status 1."""


class InputError(TradeflowError, ValueError):
    """Bad input or usage. The command line prints it and exits with status 2."""


class ConvergenceError(TradeflowError):
    """A solver gave up. The message holds the residual and a remedy."""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one and the full list."""
    choices = sorted(known)
    nearest = get_close_matches(name, choices, n=1)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return InputError(f"Unknown {kind} {name!r}.{hint}\nChoose from: {', '.join(choices) or '(none)'}.")


def few(names: Sequence[object], most: int = 5) -> str:
    """Some names, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def system_message(error: OSError) -> str:
    """An error of the operating system, with its place, and for a full disk the remedy."""
    place = f"{error.filename}: " if error.filename else ""
    if error.errno in FULL:
        remedy = "Free some space there, or choose another disk with --out (for temporary files, TMPDIR)."
        return f"{place}{os.strerror(error.errno)}.\n{remedy}"
    return f"{place}{error.strerror or error}."


def listed(items: Sequence[object]) -> str:
    """Such as "a, b and c"."""
    *most, last = map(str, items)
    return f"{', '.join(most)} and {last}" if most else last
