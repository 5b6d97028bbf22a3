"""A user's formula as UFL, which can differentiate it, and UFL as NumPy operations on arrays of points.

A typed expression and a Python function are both calls of NumPy. Handed symbols in place of arrays, they build the
same formula in UFL. No text is evaluated, and nothing is compiled.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_post_traversal

from fe_ll.base.errors import InputError, warn
from fe_ll.base.inputs.functions import VectorFunction

_POINTS_AT_ONCE = 8192  # so that the intermediate arrays stay in the cache

# x, y, z and t. UFL tells its variables apart by their labels, so the number inside is never used.
VARIABLES = tuple(ufl.variable(ufl.as_ufl(1.0)) for _ in range(4))


def derivative(expression: Any, variable: Any) -> Any:
    return expand_derivatives(ufl.diff(expression, variable))


def as_ufl(function: VectorFunction) -> list[Any]:
    """The three components, in terms of VARIABLES."""
    try:
        components = _called(function, [_Symbol(variable) for variable in VARIABLES])
    except InputError:
        raise
    except (TypeError, ValueError, AttributeError):  # it may be written with UFL's own functions
        components = _called_with_ufl(function)
    if len(components) != 3:
        raise InputError(f"{function.name} must return three components, not {len(components)}.")
    if any(component.is_piecewise for component in components):
        warn(
            f"{function.name} is defined piece by piece. Its forcing is right only if m and its first derivatives "
            "are continuous where the pieces meet."
        )
    return [component.expression for component in components]


def _called(function: VectorFunction, variables: Sequence[Any]) -> list["_Symbol"]:
    *place, time = variables
    return [_Symbol.of(component) for component in function.call(place, time)]


def _called_with_ufl(function: VectorFunction) -> list["_Symbol"]:
    try:
        return _called(function, VARIABLES)
    except (TypeError, ValueError, AttributeError, NotImplementedError) as error:
        raise InputError(
            f"{function.name} cannot be differentiated ({error}). Write it with the functions of NumPy or of UFL, "
            "and with no `math` and no `if`."
        ) from None


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """A scalar of UFL that NumPy's functions accept. As in typed expressions, a comparison is 1 or 0."""

    def __init__(self, expression: Any, is_piecewise: bool = False) -> None:
        self.expression = expression
        self.is_piecewise = is_piecewise

    @classmethod
    def of(cls, value: Any) -> "_Symbol":
        if isinstance(value, _Symbol):
            return value
        if isinstance(value, classes.Expr):
            return cls(value)
        return cls(ufl.as_ufl(float(value)))

    def __bool__(self) -> bool:
        raise TypeError("a symbol is neither true nor false")

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__":
            return NotImplemented
        if ufunc is np.isnan:
            return False
        if any(np.ndim(each) for each in inputs if isinstance(each, np.ndarray)):  # such as a vector over its length
            as_objects = [np.array(each, dtype=object) for each in inputs]
            return np.frompyfunc(ufunc, len(inputs), 1)(*as_objects)
        return _applied(ufunc, inputs)

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        if function is np.stack:
            return np.array(list(arguments[0]), dtype=object)
        if function is np.where and not isinstance(arguments[0], _Symbol):
            return arguments[1] if arguments[0] else arguments[2]
        return _applied(function, arguments)


def _applied(function: Any, arguments: Sequence[Any]) -> _Symbol:
    if function not in _SMOOTH and function not in _PIECEWISE:
        raise InputError(f"exact must be smooth, and UFL has no derivative of '{function.__name__}'.")
    symbols = [_Symbol.of(argument) for argument in arguments]
    in_ufl = _SMOOTH.get(function) or _PIECEWISE[function]
    expression = ufl.as_ufl(in_ufl(*[symbol.expression for symbol in symbols]))
    return _Symbol(expression, function in _PIECEWISE or any(symbol.is_piecewise for symbol in symbols))


def _sinc(x: Any) -> Any:
    """NumPy's sin(πx)/(πx). Near 0 its series takes over, as the quotient's derivatives lose their digits there."""
    u = math.pi * x
    series = sum((-1) ** k / math.factorial(2 * k + 1) * u ** (2 * k) for k in range(1, 6))
    return ufl.conditional(ufl.lt(u * u, 0.01), 1 + series, ufl.sin(u) / u)


def _tanh(x: Any) -> Any:
    """UFL's own derivative overflows far from a narrow wall, where tanh is ±1 to all digits."""
    return ufl.conditional(ufl.lt(x * x, 400.0), ufl.tanh(x), ufl.sign(x))


def _indicator(comparison: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: ufl.conditional(comparison(a, b), 1.0, 0.0)


_SMOOTH: dict[Any, Callable[..., Any]] = {
    np.add: operator.add,
    np.subtract: operator.sub,
    np.multiply: operator.mul,
    np.divide: operator.truediv,
    np.power: operator.pow,
    np.negative: operator.neg,
    np.positive: lambda x: x,
    np.square: lambda x: x * x,
    np.sqrt: ufl.sqrt,
    np.hypot: lambda a, b: ufl.sqrt(a * a + b * b),
    np.exp: ufl.exp,
    np.log: ufl.ln,
    np.sin: ufl.sin,
    np.cos: ufl.cos,
    np.tan: ufl.tan,
    np.asin: ufl.asin,
    np.acos: ufl.acos,
    np.atan: ufl.atan,
    np.atan2: ufl.atan2,
    np.sinh: ufl.sinh,
    np.cosh: ufl.cosh,
    np.tanh: _tanh,
    np.sinc: _sinc,
    np.zeros_like: lambda x: 0.0,
    np.ones_like: lambda x: 1.0,
}
_PIECEWISE: dict[Any, Callable[..., Any]] = {
    np.abs: abs,
    np.sign: ufl.sign,
    np.minimum: ufl.min_value,
    np.maximum: ufl.max_value,
    np.where: lambda condition, a, b: ufl.conditional(ufl.ne(condition, 0), a, b),
    np.less: _indicator(ufl.lt),
    np.less_equal: _indicator(ufl.le),
    np.greater: _indicator(ufl.gt),
    np.greater_equal: _indicator(ufl.ge),
    np.equal: _indicator(ufl.eq),
    np.not_equal: _indicator(ufl.ne),
    np.logical_and: lambda a, b: _indicator(ufl.ne)(a * b, 0),
    np.logical_or: lambda a, b: _indicator(ufl.ne)(a * a + b * b, 0),
    np.logical_not: lambda a: _indicator(ufl.eq)(a, 0),
}
_IN_NUMPY: dict[type, Callable[..., Any]] = {
    classes.Sum: np.add,
    classes.Product: np.multiply,
    classes.Division: np.divide,
    classes.Power: np.power,
    classes.Sqrt: np.sqrt,
    classes.Exp: np.exp,
    classes.Ln: np.log,
    classes.Sin: np.sin,
    classes.Cos: np.cos,
    classes.Tan: np.tan,
    classes.Asin: np.asin,
    classes.Acos: np.acos,
    classes.Atan: np.atan,
    classes.Atan2: np.atan2,
    classes.Sinh: np.sinh,
    classes.Cosh: np.cosh,
    classes.Tanh: np.tanh,
    classes.Abs: np.abs,
    classes.Real: np.real,
    classes.MinValue: np.minimum,
    classes.MaxValue: np.maximum,
    classes.Conditional: np.where,
    classes.LT: np.less,
    classes.LE: np.less_equal,
    classes.GT: np.greater,
    classes.GE: np.greater_equal,
    classes.EQ: np.equal,
    classes.NE: np.not_equal,
    classes.AndCondition: np.logical_and,
    classes.OrCondition: np.logical_or,
    classes.NotCondition: np.logical_not,
}


class Formulas:
    """Scalar UFL expressions of VARIABLES, as a list of NumPy operations. What they share is computed once."""

    def __init__(self, name: str, expressions: Sequence[Any]) -> None:
        self._name = name
        self._slots = {variable: slot for slot, variable in enumerate(VARIABLES)}
        self._operations: list[tuple[Callable[..., Any], list[int]]] = []
        plain = [expand_derivatives(ufl.as_ufl(expression)) for expression in expressions]
        for expression in plain:
            for node in unique_post_traversal(expression):
                self._add(node)
        self._results = [self._slots[expression] for expression in plain]

    def _add(self, node: Any) -> None:
        if node in self._slots or isinstance(node, classes.Label):
            return
        if isinstance(node, classes.ScalarValue | classes.Zero):
            number = float(node)
            self._operations.append((lambda: number, []))
        elif type(node) in _IN_NUMPY:
            self._operations.append((_IN_NUMPY[type(node)], [self._slots[each] for each in node.ufl_operands]))
        else:
            raise InputError(f"{self._name} may hold numbers, x, y, z and t, but not UFL's {type(node).__name__}.")
        self._slots[node] = len(self._slots)

    def at(self, points: np.ndarray, t: float | np.ndarray) -> np.ndarray:
        """A row for each point, and a column for each expression. t is one time, or one for each point."""
        result = np.empty((len(points), len(self._results)))
        for start in range(0, len(points), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            values = [*points[rows].T, t[rows] if isinstance(t, np.ndarray) else t]
            with np.errstate(all="ignore"):  # both branches of a conditional are computed
                for function, operands in self._operations:
                    arguments = [values[slot] for slot in operands]
                    values.append(function(*arguments))
            for column, slot in enumerate(self._results):
                result[rows, column] = values[slot]
        return result
