"""Arithmetic in x, y, z and t. The text is parsed into a tree of NumPy operations, and never evaluated as code."""

import ast
import functools
import inspect
import keyword
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from fe_ll.base.constants import MU0
from fe_ll.base.errors import InputError, check_list, check_number, suggestion
from fe_ll.base.units import value_hint

MAX_LENGTH = 20_000  # characters. With MAX_DEPTH, it keeps a text from exhausting Python's parser
MAX_DEPTH = 100

NamedValues = Mapping[str, Any]
Node = Callable[[NamedValues], Any]
_VARIABLES = ("x", "y", "z", "t")
_CONSTANTS = {"pi": np.pi, "mu0": MU0}
_SAME_NAME = (
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "exp",
    "log",
    "sqrt",
    "abs",
    "floor",
    "sign",
)
# name: (function, number of arguments; None for two or more)
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _SAME_NAME},
    "sinc": (lambda u: np.sinc(u / np.pi), 1),  # sin(u)/u
    "mod": (np.mod, 2),
    "atan2": (np.atan2, 2),
    "where": (lambda condition, a, b: np.where(np.isnan(condition), np.nan, np.where(condition, a, b)), 3),
    "min": (lambda *values: functools.reduce(np.minimum, values), None),
    "max": (lambda *values: functools.reduce(np.maximum, values), None),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}
_TYPOGRAPHY = str.maketrans(
    {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "π": "pi", "μ": "mu", "µ": "mu", "₀": "0", "≤": "<=", "≥": ">="}
)


class Expression:
    """A user's formula, parsed and checked. Calling it with arrays for its variables gives its values."""

    def __init__(self, source: str, names: Sequence[str] = _VARIABLES) -> None:
        self._names = tuple(names)
        self.variables: set[str] = set()
        self._uses = 0
        if len(source) > MAX_LENGTH:
            raise InputError(f"it is longer than the limit of {MAX_LENGTH:,} characters")
        # The parser sees ASCII alone, so a name with other letters, such as a region's column, goes by an alias.
        aliases = {name: f"_name{k}" for k, name in enumerate(names) if _needs_alias(name)}
        self._name_of = {name: name for name in names} | {alias: name for name, alias in aliases.items()}
        aliased = re.sub(r"\w+", lambda word: aliases.get(word[0], word[0]), source)
        plain = " ".join(aliased.translate(_TYPOGRAPHY).split())
        stray = re.search(r"[^\w\s.,()<>=!+*/-]", plain, re.ASCII)
        if stray:
            hint = ". For a remainder, write mod(a, b)" if stray.group() == "%" else ""
            raise InputError(f"the character '{stray.group()}' has no meaning in an expression{hint}")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                tree = ast.parse(plain, mode="eval").body
        except (RecursionError, MemoryError):
            raise InputError(f"it is nested deeper than the limit of {MAX_DEPTH}") from None
        except (SyntaxError, ValueError) as error:
            if "nested" in str(error):
                raise InputError(f"it is nested deeper than the limit of {MAX_DEPTH}") from None
            raise InputError("its syntax is wrong. Check the brackets, and write products with *") from None
        self._root = self._build(tree, 0)
        self.is_condition = isinstance(tree, ast.Compare | ast.BoolOp) or isinstance(getattr(tree, "op", 0), ast.Not)

    def __call__(self, values: NamedValues) -> Any:
        with np.errstate(all="ignore"):
            return self._root(values)

    def _build(self, tree: ast.expr, depth: int) -> Node:
        """The function that evaluates a part of the tree. A part with no variable is worked out now, once."""
        if depth > MAX_DEPTH:
            raise InputError(f"it is nested deeper than the limit of {MAX_DEPTH}")
        uses_before = self._uses
        node = self._translate(tree, lambda child: self._build(child, depth + 1))
        if self._uses > uses_before:
            return node
        with np.errstate(all="ignore"):
            constant = node({})
        if not np.isfinite(constant):
            raise InputError(
                f"{ast.unparse(tree)[:60]} is not a finite number: it is undefined, or past the limit of 1e308"
            )
        return lambda values: constant

    def _translate(self, tree: ast.expr, build: Callable[[ast.expr], Node]) -> Node:
        """The NumPy operation for one node of Python's syntax tree. Any kind that is not listed here is refused."""
        match tree:
            case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
                return lambda values: float(number) if number < 1e308 else np.inf
            case ast.Name(id=name) if name in _CONSTANTS:
                return lambda values: _CONSTANTS[name]
            case ast.Name(id=word) if word in self._name_of:
                name = self._name_of[word]
                self.variables.add(name)
                self._uses += 1
                return lambda values: values[name]
            case ast.Name(id=name):
                raise InputError(
                    f"the name '{name}' is not known. {suggestion(name, [*self._names, *_CONSTANTS])[:-1]}"
                )
            case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
                return _applied(_OPERATORS[type(operator)], [build(operand)])
            case ast.BinOp(op=operator) if type(operator) in _OPERATORS:
                return _chain(tree, build)
            case ast.BoolOp(op=operator, values=operands):
                return _applied(lambda *v: functools.reduce(_OPERATORS[type(operator)], v), list(map(build, operands)))
            case ast.Compare(left=left, ops=tests, comparators=rest) if all(type(t) in _OPERATORS for t in tests):
                return _applied(functools.partial(_compare, tests), list(map(build, [left, *rest])))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                return _applied(_function(name, len(arguments)), list(map(build, arguments)))
            case ast.Tuple():
                raise InputError("it has a stray comma. Decimals are written with a point")
        raise InputError(f"'{ast.unparse(tree)[:60]}' is not allowed in an expression")


def is_reserved(name: str) -> bool:
    """Whether a name has a meaning of its own in expressions."""
    return name.translate(_TYPOGRAPHY) in (*_VARIABLES, *_CONSTANTS, *_FUNCTIONS) or keyword.iskeyword(name)


def _needs_alias(name: str) -> bool:
    return not name.isascii() and name.translate(_TYPOGRAPHY) not in _CONSTANTS


def _applied(function: Callable[..., Any], arguments: list[Node]) -> Node:
    def node(values: NamedValues) -> Any:
        result = function(*(argument(values) for argument in arguments))
        # A comparison counts as 1 or 0. The symbols of `symbolic.py` pass as they are.
        return np.asanyarray(result, dtype=float) if isinstance(result, np.ndarray | np.generic) else result

    return node


def _chain(tree: ast.expr, build: Callable[[ast.expr], Node]) -> Node:
    """a + b − c + ... leans to the left. It is walked in a loop, as a long sum is not a deep one."""
    links = []
    while isinstance(tree, ast.BinOp) and type(tree.op) in _OPERATORS:
        links.append((_OPERATORS[type(tree.op)], build(tree.right)))
        tree = tree.left
    first = build(tree)

    def evaluate(values: Any) -> Any:
        result = first(values)
        for operation, operand in reversed(links):
            result = operation(result, operand(values))
        return result

    return evaluate


def _compare(tests: list[ast.cmpop], *operands: Any) -> Any:
    results = [_OPERATORS[type(test)](a, b) for test, a, b in zip(tests, operands, operands[1:], strict=False)]
    undefined = functools.reduce(np.logical_or, map(np.isnan, operands))
    return np.where(undefined, np.nan, functools.reduce(np.logical_and, results))


def _function(name: str, count: int) -> Callable[..., Any]:
    if name not in _FUNCTIONS:
        raise InputError(f"the function '{name}' is not known. {suggestion(name, _FUNCTIONS)[:-1]}")
    function, expected = _FUNCTIONS[name]
    if count != (expected or max(count, 2)):
        raise InputError(f"{name} takes {expected or '2 or more'} argument(s), not {count}")
    return function


def parse(name: str, source: str, names: Sequence[str] = _VARIABLES) -> Expression:
    try:
        return Expression(source, names)
    except InputError as error:
        shown = source if len(source) <= 60 else source[:60] + "..."
        raise InputError(f'{name}: in "{shown}", {error}.{value_hint(name, source)}') from None


def condition(name: str, given: Any, names: Sequence[str]) -> Expression:
    """Parse an expression that must be true or false, such as "x > 0"."""
    expression = parse(name, given, names) if isinstance(given, str) else None
    if expression is None or not expression.is_condition:
        raise InputError(f'{name} must be a condition in quotes, such as "{names[0]} > 0", not {str(given)[:60]!r}.')
    return expression


def as_function(*components: Expression) -> Callable[..., Any]:
    """A function of the variables that are used. It returns one component as it is, and several as a list."""

    def function(**values: Any) -> Any:
        results = [component(values) for component in components]
        return results if len(results) > 1 else results[0]

    variables = set().union(*(component.variables for component in components))
    used = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in _VARIABLES if name in variables]
    function.__signature__ = inspect.Signature(used)  # type: ignore[attr-defined]
    return function


def vector(name: str, given: Any) -> tuple[float, ...] | Callable[..., Any]:
    """Three numbers or expressions: as numbers if they are constant, or else as a function."""
    entries = [
        e if isinstance(e, str) else check_number(f"each entry of {name}", e) for e in check_list(name, given, 3)
    ]
    if not any(isinstance(entry, str) for entry in entries):
        return tuple(map(float, entries))
    components = [parse(name, str(entry)) for entry in entries]
    if any(component.variables for component in components):
        return as_function(*components)
    return tuple(float(component({})) for component in components)
