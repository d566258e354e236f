"""Arithmetic in n and p, for --lambda and -k. Nothing is ever passed to eval."""

import ast
import math
import operator
import re
from collections.abc import Callable

from rpc_cli.errors import UsageError
from rpc_cli.phrases import quoted

MAX_LENGTH = 200
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?")
_OPERATORS: dict[type[ast.AST], Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,  # floats overflow at once, where integers would grow for hours
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_FUNCTIONS: dict[str, Callable[[float], float]] = {"log": math.log, "sqrt": math.sqrt}
_Formula = Callable[[dict[str, float]], float]


class Expression:
    """A checked formula whose value must be finite and at least `least`."""

    def __init__(self, text: str, option: str, least: float) -> None:
        self._label = f"{option} {quoted(text)}"
        self._least = least
        if len(text) > MAX_LENGTH:
            raise UsageError(f"{self._label} is over {MAX_LENGTH} characters long; shorten it")
        try:
            self._formula = _compile(_parse(text))
        except (SyntaxError, ValueError):
            raise UsageError(
                f"{self._label} is not an expression; use numbers, n, p, + - * / ^, "
                "brackets, log and sqrt, as in 'n*log(n)/p'"
            ) from None
        if not set("np") & set(text.lower()):
            self(0, 0)  # a bad constant is refused before any data is read

    def __call__(self, n: int, p: int) -> float:
        try:
            value = self._formula({"n": float(n), "p": float(p)})
        except (ArithmeticError, ValueError):
            value = math.nan
        if not self._least <= value < math.inf:
            found = f"is {value:g}" if math.isfinite(value) else "has no finite value"
            where = f" at n = {n}, p = {p}" if n else ""
            raise UsageError(
                f"{self._label} {found}{where}; give a number of at least {self._least:g}"
            )
        return value


def _parse(text: str) -> ast.expr:
    text = text.strip().lower()
    # Python's grammar is far wider than ours, so it only sees text made of our words.
    if not re.fullmatch(r"(?:(?:0|n|p|log|sqrt)\b|[-+*/^() ])+", _NUMBER.sub("0", text)):
        raise ValueError(text)
    source = _NUMBER.sub(lambda number: repr(float(number[0])), text)
    return ast.parse(source.replace("^", "**"), mode="eval").body


def _compile(node: ast.expr) -> _Formula:
    match node:
        case ast.Constant(float(value)):
            return lambda _: value
        case ast.Name("n" | "p" as name):
            return lambda sizes: sizes[name]
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _apply(_OPERATORS[type(op)], left, right)
        case ast.UnaryOp(op, operand):
            return _apply(_OPERATORS[type(op)], operand)
        case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
            return _apply(_FUNCTIONS[name], argument)
    raise ValueError(node)


def _apply(function: Callable[..., float], *nodes: ast.expr) -> _Formula:
    arguments = [_compile(node) for node in nodes]
    return lambda sizes: function(*(argument(sizes) for argument in arguments))
