"""Formulas that are arithmetic on named fields, and nothing else. They are never run as Python."""

import ast
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from aeq_cmm.common.arrays import Floats
from aeq_cmm.common.errors import InputError

_LONGEST = 2000  # characters
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.Invert: np.logical_not,
}
_FUNCTIONS = {"where": 3, "minimum": 2, "maximum": 2} | dict.fromkeys(  # NumPy's, with their numbers of arguments
    ("abs", "sqrt", "exp", "expm1", "log", "log10", "log1p", "tanh", "arctan"), 1
)
_Term = Callable[[Mapping[str, Floats]], Floats]


class Formula:
    """A formula as AequilibraE 2 writes it, for NumExpr.

    Attributes:
        names: The variables that it reads.
    """

    def __init__(self, text: str) -> None:
        self.text = " ".join(text.split())
        self.names: set[str] = set()
        if len(self.text) > _LONGEST:
            raise InputError(f"its formula has more than {_LONGEST:,} characters.")
        try:
            self._value = self._term(ast.parse(self.text, mode="eval").body)
        except (SyntaxError, RecursionError, MemoryError, OverflowError) as error:
            raise InputError(f"its formula cannot be read as arithmetic: {self.text}") from error

    def __call__(self, values: Mapping[str, Floats]) -> Floats:
        """Return its value, given that of each name."""
        return self._value(values)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return Formula, (self.text,)

    def _term(self, node: ast.expr) -> _Term:
        """Return the function that works out one part of the formula."""
        match node:
            case ast.Constant(value=int() | float() as number):
                constant = np.array(float(number))
                return lambda _: constant
            case ast.Name(id=name):
                self.names.add(name)
                return operator.itemgetter(name)
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if type(sign) in _OPERATORS:
                return self._applying(_OPERATORS[type(sign)], [left, right])
            case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
                return self._applying(_OPERATORS[type(sign)], [operand])
            case ast.Call(ast.Name(id=name), arguments, []) if _FUNCTIONS.get(name) == len(arguments):
                return self._applying(getattr(np, name), arguments)
        raise InputError(
            f"its formula has '{ast.unparse(node)}'. A formula may have numbers, names, + - * / **, comparisons, and "
            f"the functions {', '.join(_FUNCTIONS)}."
        )

    def _applying(self, function: Callable[..., Any], arguments: list[ast.expr]) -> _Term:
        terms = [self._term(argument) for argument in arguments]
        return lambda values: np.asarray(function(*(term(values) for term in terms)), np.float64)
