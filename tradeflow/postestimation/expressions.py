"""Arithmetic on the names of estimates. It is parsed into a tree and walked, and never run as code."""

import ast
import operator
import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from tradeflow.errors import InputError, unknown

FUNCTIONS = {"log": np.log, "ln": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs}
LONGEST = 2000
"""Characters. Python's parser and the walk both recurse, and must end well within the stack."""
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_NAME = re.compile(r"`([^`]*)`|(?<![\w.])([^\W\d][\w.]*)(\s*\()?")
_GRAMMAR = (
    f"Use names of estimates, numbers, + - * / ^, brackets, and {', '.join(FUNCTIONS)}. "
    "Put a name with spaces or hyphens between backticks."
)


class Expression:
    """One expression in the estimates `known`. `names` are those that it uses."""

    def __init__(self, text: str, known: Collection[str]) -> None:
        self.text = " ".join(text.split())
        self.names: list[str] = []
        if len(self.text) > LONGEST:
            raise InputError(f"An expression may have {LONGEST:,} characters. From Python, give a function.")

        def placeholder(match: re.Match[str]) -> str:
            name = match[2] or match[1]
            if match[3]:
                if name not in FUNCTIONS:
                    raise unknown("function", name, FUNCTIONS)
                return match[0]
            if name not in known:
                raise unknown("estimate", name, known)
            self.names += [name] * (name not in self.names)
            return f" _{self.names.index(name)} "

        try:
            self._tree = ast.parse(
                _NAME.sub(placeholder, self.text).replace("^", "**").strip(), mode="eval"
            ).body
            self(dict.fromkeys(self.names, 1.0))
        except (SyntaxError, RecursionError, MemoryError, OverflowError):
            raise InputError(f"Cannot read {self.text!r}.\n{_GRAMMAR}") from None

    def __call__(self, values: Mapping[str, Any]) -> Any:
        """Its value, for numbers or for arrays of draws. Outside a function's domain that is NaN."""
        with np.errstate(all="ignore"):
            return self._walk(self._tree, values)

    def _walk(self, node: ast.expr, values: Mapping[str, Any]) -> Any:
        match node:
            case ast.Constant(int() | float() as number):
                return np.float64(number)
            case ast.Name(place):
                return np.asarray(values[self.names[int(place[1:])]], dtype=float)
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self._walk(operand, values))
            case ast.BinOp(left, sign, right) if type(sign) in _OPERATORS:
                return _OPERATORS[type(sign)](self._walk(left, values), self._walk(right, values))
            case ast.Call(ast.Name(function), [argument], []) if function in FUNCTIONS:
                return FUNCTIONS[function](self._walk(argument, values))
        raise SyntaxError

    @property
    def is_name(self) -> bool:
        """Whether it is one estimate, as it stands."""
        return isinstance(self._tree, ast.Name)

    def linear(self) -> tuple[float, dict[str, float]] | None:
        """Its constant and each name's weight; None if it is not linear."""
        if _degree(self._tree) > 1:
            return None
        zeros = dict.fromkeys(self.names, 0.0)
        constant = float(self(zeros))
        return constant, {name: float(self(zeros | {name: 1.0})) - constant for name in self.names}


def _degree(node: ast.expr) -> int:
    """0 for a number, 1 for what is linear in the names, and more for anything else."""
    match node:
        case ast.Name():
            return 1
        case ast.UnaryOp(_, operand):
            return _degree(operand)
        case ast.BinOp(left, ast.Add() | ast.Sub(), right):
            return max(_degree(left), _degree(right))
        case ast.BinOp(left, ast.Mult(), right):
            return _degree(left) + _degree(right)
        case ast.BinOp(left, ast.Div(), right):
            return _degree(left) + 2 * _degree(right)
        case ast.BinOp(left, _, right):
            return 2 * (_degree(left) + _degree(right))
        case ast.Call(_, [argument]):
            return 2 * _degree(argument)
    return 0


def restrictions(text: str, known: Collection[str]) -> list[Expression]:
    """What is zero under `a = b`, under `a = b = c`, or under a lone `a`. Commas join several."""
    found = []
    for equation in _split(text, "[,;]"):
        first, *others = _split(equation, "==?")
        for side in (first, *others):
            Expression(side, known)  # So that an error quotes what the user wrote.
        found += [Expression(f"({first}) - ({other})", known) for other in others] or [
            Expression(first, known)
        ]
    return found


def _split(text: str, separator: str) -> list[str]:
    """At each separator outside backticks."""
    return re.split(f"{separator}(?=[^`]*(?:`[^`]*`[^`]*)*$)", text)
