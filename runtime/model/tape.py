"""Expressions laid out as a list of operations, each made once, with exact derivatives."""

from collections.abc import Mapping, Sequence

import numpy as np

from rigsense.model.expr import Expr
from rigsense.numerics.straight import OPERATIONS, Program


class Tape:
    """Cell `i` is `nodes[i]`: an operation and the cells it acts on. The variables come first, then time."""

    def __init__(self, variables: Sequence[str]) -> None:
        self.variables = {name: cell for cell, name in enumerate(variables)}
        self.time = len(variables)
        self.nodes: list[tuple[str, int, int]] = [("var", cell, cell) for cell in range(self.time + 1)]
        self.constants: dict[int, float] = {}
        self._cells: dict[object, int] = {}
        self.zero, self.half, self.one = map(self.constant, (0.0, 0.5, 1.0))

    def constant(self, value: float) -> int:
        if value not in self._cells:
            cell = self._cells[value] = len(self.nodes)
            self.constants[cell] = value
            self.nodes.append(("const", cell, cell))
        return self._cells[value]

    def apply(self, op: str, a: int, b: int | None = None) -> int:
        """The cell of `op(a, b)`. Zeros and ones are folded, so a derivative that is absent is `zero`."""
        b = a if b is None else b
        if op in ("mul", "chain"):
            if self.zero in (a, b):
                return self.zero
            if self.one in (a, b):
                return a if b == self.one else b
        if (op in ("add", "sub", "neg") and b == self.zero) or (op in ("div", "pow") and b == self.one):
            return a
        if op == "add" and a == self.zero:
            return b
        if (op, a, b) not in self._cells:
            self._cells[op, a, b] = len(self.nodes)
            self.nodes.append((op, a, b))
        return self._cells[op, a, b]

    def add(self, expressions: Sequence[Expr]) -> list[int]:
        """The cell of each expression. A subtree that several share is walked once."""
        seen: dict[int, int] = {}

        def walk(expr: Expr) -> int:
            if id(expr) not in seen:
                if expr.op == "const":
                    seen[id(expr)] = self.constant(expr.value)
                elif expr.op == "var":
                    seen[id(expr)] = self.variables[expr.name]
                elif expr.op == "time":
                    seen[id(expr)] = self.time
                else:
                    seen[id(expr)] = self.apply(expr.op, *map(walk, expr.args))
            return seen[id(expr)]

        return [walk(expr) for expr in expressions]

    def needed(self, cells: Sequence[int]) -> list[int]:
        """The cells that `cells` are worked out from, themselves included, in order."""
        wanted = set(cells)
        for cell in range(max(cells, default=-1), -1, -1):
            if cell in wanted:
                wanted.update(self.nodes[cell][1:])
        return sorted(wanted)

    def jacobian(self, cells: Sequence[int]) -> list[int]:
        """The cells of d(cells[i])/d(variable j), row by row. At a tie, `min` and `max` follow `a`."""
        columns = [self.derivative(cells, {variable: self.one}) for variable in range(self.time)]
        return [column[i] for i in range(len(cells)) for column in columns]

    def derivative(self, cells: Sequence[int], along: Mapping[int, int]) -> list[int]:
        """The cells of the rates of `cells`, when each variable (or the time) v moves at the rate along[v].

        The slope of a step is a `kink`: zero in a Program, but unbounded where its argument is zero.
        """
        slopes: dict[int, int] = {}
        for cell in self.needed(cells):
            op, a, b = self.nodes[cell]
            if op in ("var", "const"):
                slopes[cell] = along.get(cell, self.zero)
            elif slopes[a] == slopes[b] == self.zero:
                slopes[cell] = self.zero
            else:
                slopes[cell] = self._slope(cell, slopes[a], slopes[b])
        return [slopes[cell] for cell in cells]

    def _slope(self, cell: int, da: int, db: int) -> int:
        op = self.nodes[cell][0]
        if op in ("add", "sub", "neg"):
            return self.apply(op, da, db)
        by_a, by_b = self._partials(cell)
        return self.apply("add", self.apply("chain", by_a, da), self.apply("chain", by_b, db))

    def _partials(self, cell: int) -> tuple[int, int]:
        op, a, b = self.nodes[cell]
        do, one = self.apply, self.one
        match op:
            case "mul" | "chain":
                return b, a
            case "div":
                return do("div", one, b), do("neg", do("div", cell, b))
            case "pow":
                return do("chain", b, do("pow", a, do("sub", b, one))), do("chain", cell, do("log", a))
            case "min" | "max":
                first = do("below", a, b) if op == "min" else do("below", b, a)
                return first, do("sub", one, first)
            case "below":
                kink = do("kink", do("sub", a, b))
                return kink, kink
            case "sign":
                slope = do("kink", a)
            case "sqrt":
                slope = do("div", self.half, cell)
            case "exp":
                slope = cell
            case "log":
                slope = do("div", one, a)
            case "sin":
                slope = do("cos", a)
            case "cos":
                slope = do("neg", do("sin", a))
            case "tanh":
                slope = do("sub", one, do("mul", cell, cell))
            case _:
                slope = do("sign", a)
        return slope, self.zero

    def program(self, results: Sequence[int]) -> Program:
        """The operations that `results` need, for the compiled interpreter."""
        rows = [
            (OPERATIONS.index(self.nodes[cell][0]), cell, *self.nodes[cell][1:])
            for cell in self.needed(results)
            if self.nodes[cell][0] in OPERATIONS
        ]
        cells = np.zeros(len(self.nodes))
        cells[list(self.constants)] = list(self.constants.values())
        return Program(np.array(rows, np.int64).reshape(-1, 4), cells, np.array(results, np.int64))
