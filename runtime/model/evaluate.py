"""Evaluates expressions on plain floats or on numpy arrays."""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from rigsense.model.expr import Expr

_SHARED: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "neg": operator.neg,
    "abs": abs,
    "lt": operator.lt,
    "le": operator.le,
    "gt": operator.gt,
    "ge": operator.ge,
    "eq": operator.eq,
    "ne": operator.ne,
    "and": operator.and_,
    "or": operator.or_,
}
_ARRAYS = _SHARED | {
    "div": np.divide,
    "pow": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "not": np.logical_not,
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tanh")},
}
_FLOATS: dict[str, Callable[..., Any]] = _SHARED | {
    "div": operator.truediv,
    "pow": math.pow,
    "min": min,
    "max": max,
    "not": operator.not_,
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log", "sin", "cos", "tanh")},
}


def evaluate(expr: Expr, values: Mapping[str, Any], time: Any = 0.0) -> Any:
    """The value for floats or arrays, which broadcast; NaN or infinity outside the expression's domain.

    A condition gives booleans, and a comparison with NaN is false. An expression with no array in it
    gives a scalar. `time` is in seconds.
    """

    def visit(node: Expr) -> Any:
        if node.op == "const":
            return np.float64(node.value)
        if node.op == "var":
            return np.asarray(values[node.name], dtype=float)[()]
        if node.op == "time":
            return np.asarray(time, dtype=float)[()]
        return _ARRAYS[node.op](*map(visit, node.args))

    with np.errstate(all="ignore"):
        return visit(expr)


def function(exprs: Sequence[Expr], names: Sequence[str]) -> Callable[[float, Sequence[float]], list[float]]:
    """A quick `f(time, values)` on plain floats, for an integrator's inner loop.

    `values` are in the order of `names`. It gives what `evaluate` gives, up to rounding.
    """
    index = {name: i for i, name in enumerate(names)}
    closures = [_closure(expr, index) for expr in exprs]

    def call(time: float, values: Sequence[float]) -> list[float]:
        floats = values.tolist() if isinstance(values, np.ndarray) else values
        try:
            return [closure(time, floats) for closure in closures]
        except (ArithmeticError, ValueError):
            named = dict(zip(names, floats, strict=True))
            return [float(evaluate(expr, named, time)) for expr in exprs]

    return call


def _closure(node: Expr, index: Mapping[str, int]) -> Callable[[float, Sequence[float]], float]:
    if node.op == "const":
        value = node.value
        return lambda time, values: value
    if node.op == "var":
        place = index[node.name]
        return lambda time, values: values[place]
    if node.op == "time":
        return lambda time, values: time
    operation = _FLOATS[node.op]
    if len(node.args) == 1:
        only = _closure(node.args[0], index)
        return lambda time, values: operation(only(time, values))
    left, right = (_closure(arg, index) for arg in node.args)
    return lambda time, values: operation(left(time, values), right(time, values))
