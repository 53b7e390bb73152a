"""Runs straight-line programs on plain floats: a model's equations and their derivatives."""

from typing import NamedTuple

import numpy as np

from rigsense.numerics.jit import inner, kernel

# `chain` is the chain rule's product, in which zero times anything is zero. `below` is 1 if a <= b, else 0.
OPERATIONS = (
    *("add", "sub", "mul", "div", "chain", "pow", "min", "max", "below"),
    *("neg", "sqrt", "exp", "log", "sin", "cos", "tanh", "abs", "sign"),
)
ADD, SUB, MUL, DIV, CHAIN, POW, MIN, MAX, BELOW, NEG, SQRT, EXP, LOG, SIN, COS, TANH, ABS, SIGN = range(18)


class Program(NamedTuple):
    """Each row of `code` is (operation, target, a, b), the last three being indices into `cells`.

    `cells` starts with the variables and then the time, and holds the constants from the outset.
    """

    code: np.ndarray
    cells: np.ndarray
    results: np.ndarray


@inner
def _binary(op: int, a: float, b: float) -> float:
    if op == MUL:
        return a * b
    if op == CHAIN:
        return 0.0 if a == 0.0 or b == 0.0 else a * b
    if op == DIV:
        return a / b
    if op == POW:
        return a**b
    if op == MIN:
        return a if a <= b or a != a else b
    if op == MAX:
        return a if a >= b or a != a else b
    return 1.0 if a <= b else 0.0


@inner
def _unary(op: int, a: float) -> float:
    if op == NEG:
        return -a
    if op == SQRT:
        return np.sqrt(a)
    if op == EXP:
        return np.exp(a)
    if op == LOG:
        return np.log(a)
    if op == SIN:
        return np.sin(a)
    if op == COS:
        return np.cos(a)
    if op == TANH:
        return np.tanh(a)
    return abs(a) if op == ABS else np.sign(a)


@inner
def run(program: Program, residue: float) -> None:
    """Fills the cells. A sum smaller than `residue` times its first term is rounding, and becomes zero."""
    code, cells = program.code, program.cells
    for i in range(len(code)):
        op, a, b = code[i, 0], cells[code[i, 2]], cells[code[i, 3]]
        if op <= SUB:
            value = a + b if op == ADD else a - b
            if abs(value) < residue * abs(a):
                value = 0.0
        elif op < NEG:
            value = _binary(op, a, b)
        else:
            value = _unary(op, a)
        cells[code[i, 1]] = value


@kernel
def run_rows(
    code: np.ndarray,
    cells: np.ndarray,
    results: np.ndarray,
    rows: np.ndarray,
    residue: float,
    out: np.ndarray,
) -> None:
    """out[k] = the program's results at rows[k], which holds the variables and then the time."""
    program = Program(code, cells, results)
    for k in range(len(rows)):
        for j in range(rows.shape[1]):
            cells[j] = rows[k, j]
        run(program, residue)
        for j in range(len(results)):
            out[k, j] = cells[results[j]]
