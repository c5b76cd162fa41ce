"""Arithmetic and comparisons on named numbers. Nothing here hands a protocol's text to `eval`."""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any

from eprig.hal.errors import InputError
from eprig.hal.settings import nearest

LONGEST = 200
Scope = Mapping[str, Any]

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.Not: operator.not_,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {"min": min, "max": max, "abs": abs, "round": round}
_TRUTHS = {"true": True, "false": False}
_FIELD = re.compile(r"\{([^{}]+)\}")
_NAME = re.compile(r"[\w.]+")
_SLIPS = (
    (r"[{}]", "Braces are only for text: here, write the name alone."),
    (r"(?<![<>=!])=(?!=)", "Compare with ==, <= or >=."),
    (r":\S*$", "To choose the digits, write `round(value, 1)`."),
)


class Absent(InputError):
    """The expression needs a measurement that could not be made."""


def evaluate(text: str, scope: Scope) -> Any:
    try:
        value = _value(_parse(text), scope)
        if isinstance(value, float) and not math.isfinite(value):
            raise OverflowError
    except ArithmeticError:
        raise InputError(f"`{text}` divides by zero or overflows.") from None
    except (TypeError, ValueError):
        raise InputError(f"`{text}` gives a function the wrong values.") from None
    return value


def names_in(text: str) -> set[str]:
    """Every name used, such as `power_w` or `before.ted_ms`, even behind an `and` or `or`."""

    def collect(node: ast.AST) -> set[str]:
        if isinstance(node, ast.Name | ast.Attribute):
            return {ast.unparse(node)}
        parts = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
        return set().union(*map(collect, parts))

    return collect(_parse(text))


def fields_in(text: str) -> set[str]:
    """Every name used between braces."""
    fields = _FIELD.findall(text)
    return set().union(*({each} if _NAME.fullmatch(each) else names_in(each) for each in fields))


def fill_in(text: str, scope: Scope) -> str:
    """Text with each `{expression}` replaced by its value."""

    def shown(match: re.Match[str]) -> str:
        try:
            # Python's parser would respell some letters of a name, such as the micro sign.
            value = (look_up if _NAME.fullmatch(match[1]) else evaluate)(match[1], scope)
        except Absent:
            return "(not measured)"
        return f"{value:.4g}" if isinstance(value, float) and abs(value) < 1e4 else str(value)

    return _FIELD.sub(shown, text)


def look_up(name: str, scope: Scope) -> Any:
    head, _, field = name.partition(".")
    if head not in scope:
        if name in _TRUTHS:
            return _TRUTHS[name]
        owners = (key for key, each in scope.items() if isinstance(each, Mapping) and head in each)
        meant = " or ".join(f"`{owner}.{head}`" for owner in owners)
        advice = f"Did you mean {meant}?" if meant else nearest(head, scope)
        raise InputError(f"Nothing before this is called `{head}`. {advice}")
    found = scope[head]
    if not isinstance(found, Mapping):
        if field:
            raise InputError(f"`{head}` is a single value, so there is no `{name}`.")
        return found
    if field not in found:
        offered = [f"{head}.{key}" for key in found if key != "reason"]
        raise InputError(f"`{name}` is not a value. Use one of: {', '.join(offered) or 'none'}.")
    if found[field] is None:
        raise Absent(f"`{name}` has no value: {found.get('reason') or 'it was not measured'}.")
    return found[field]


@lru_cache(maxsize=1024)
def _parse(text: str) -> ast.expr:
    if len(text) > LONGEST:
        raise InputError(f"An expression may have at most {LONGEST} characters.")
    try:
        # Python's parser warns about strings' escapes and "1or 2", so it never sees either.
        if re.search(r"[^\w\s.,()<>=!*/+-]|\b\d[\d_.]*(?!e[-+]?\d+\b)[a-zA-Z]", text):
            raise SyntaxError
        tree = ast.parse(" ".join(text.split()), mode="eval").body
        _require_supported(tree)
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(
            f"`{text}` is neither a number nor an expression.", _remedy(text)
        ) from None
    return tree


def _remedy(text: str) -> str:
    for pattern, remedy in _SLIPS:
        if re.search(pattern, text):
            return remedy
    return (
        "Write numbers without quotes or units. An expression holds numbers, names, "
        f"+ - * /, comparisons, and, or, not, and {', '.join(_FUNCTIONS)}."
    )


def _require_supported(tree: ast.expr) -> None:
    structure = (ast.BinOp, ast.UnaryOp, ast.Compare, ast.BoolOp, ast.boolop, ast.Name, ast.Load)
    for node in ast.walk(tree):
        match node:
            case ast.Constant(value=int() | float()) | ast.Attribute(value=ast.Name()):
                pass
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in _FUNCTIONS:
                pass
            case _ if not isinstance(node, (*structure, *_OPERATORS)):
                raise SyntaxError


def _value(node: ast.expr, scope: Scope) -> Any:
    match node:
        case ast.Constant(value=value):
            return value
        case ast.BinOp(left=left, op=op, right=right):
            return _OPERATORS[type(op)](_number(left, scope), _number(right, scope))
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATORS[type(op)](_number(operand, scope))
        case ast.Compare(left=left, ops=ops, comparators=others):
            pairs = pairwise([_number(each, scope) for each in (left, *others)])
            return all(_OPERATORS[type(op)](*pair) for op, pair in zip(ops, pairs, strict=True))
        case ast.BoolOp(op=op, values=values):
            return _decide(values, isinstance(op, ast.Or), scope)
        case ast.Call(func=ast.Name(id=name), args=arguments):
            numbers = [_number(each, scope) for each in arguments]
            if name == "round" and any(abs(digits) > 12 for digits in numbers[1:]):
                raise ValueError
            return _FUNCTIONS[name](*numbers)
    return look_up(ast.unparse(node), scope)


def _decide(nodes: list[ast.expr], deciding: bool, scope: Scope) -> bool:
    """An absent part matters only if the others leave the answer open."""
    absent = None
    for node in nodes:
        try:
            if bool(_number(node, scope)) == deciding:
                return deciding
        except Absent as error:
            absent = error
    if absent:
        raise absent
    return not deciding


def _number(node: ast.expr, scope: Scope) -> int | float:
    value = _value(node, scope)
    if not isinstance(value, int | float):
        raise InputError(f"`{ast.unparse(node)}` is not a number.")
    return value
