"""Reads the text of an expression or a condition into a tree. Names and units are not looked at yet."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches

from rigsense.errors import InputError
from rigsense.model.expr import FUNCTIONS, Expr, apply, const, var
from rigsense.model.units import NUMBER, quoted

CALLS = (*FUNCTIONS, "min", "max")
LONGEST = 4000
DEEPEST = 30

_TOKEN = re.compile(rf"{NUMBER}|[^\W\d]\w*|\*\*|[<>=!]=|\S")
_LOOK_ALIKES = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{MULTIPLICATION SIGN}\N{MIDDLE DOT}", "--**")
_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_OTHER_SPELLINGS = {"ln": "log", "log10": "log(x) / log(10)", "pow": "x^y", "tan": "sin(x) / cos(x)"}


def parse(text: str, *, condition: bool = False) -> Expr:
    """Every name becomes a `var`. A `condition` may also use comparisons, `and`, `or` and `not`."""
    if len(text) > LONGEST:
        raise InputError(f"the expression is over {LONGEST} characters long. Split it into derived values.")
    return _Parser(text.translate(_LOOK_ALIKES), condition).whole()


def likely(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most likely stands for."""
    by_lower = {name.lower(): name for name in known}
    close = get_close_matches(word[:100].lower(), by_lower, n=1, cutoff=0.6)
    return by_lower[close[0]] if close else None


class _Parser:
    """Recursive descent, from the loosest operator to the tightest."""

    def __init__(self, text: str, condition: bool) -> None:
        self.tokens = [*_TOKEN.findall(text), ""]
        self.at = 0
        self.depth = 0
        self.condition = condition

    @property
    def next(self) -> str:
        return self.tokens[self.at]

    def take(self) -> str:
        self.at += 1
        return self.tokens[self.at - 1]

    def whole(self) -> Expr:
        if not self.next:
            raise InputError("the expression is empty.")
        tree = self.inner()
        if self.next:
            raise self.stray()
        return tree

    def inner(self) -> Expr:
        return self.either() if self.condition else self.sum()

    def nested(self, rule: Callable[[], Expr]) -> Expr:
        self.depth += 1
        if self.depth > DEEPEST:
            raise InputError(f"the expression is nested over {DEEPEST} deep. Split it into derived values.")
        tree = rule()
        self.depth -= 1
        return tree

    def chain(self, operators: Mapping[str, str], operand: Callable[[], Expr]) -> Expr:
        tree = operand()
        while self.next in operators:
            tree = apply(operators[self.take()], tree, operand())
        return tree

    def either(self) -> Expr:
        return self.chain({"or": "or"}, lambda: self.chain({"and": "and"}, self.comparison))

    def comparison(self) -> Expr:
        if self.next == "not":
            return apply(self.take(), self.nested(self.comparison))
        left, tree = self.sum(), None
        while self.next in _COMPARISONS:
            link = apply(_COMPARISONS[self.take()], left, self.sum())
            left, tree = link.args[1], apply("and", tree, link) if tree else link
        return tree or left

    def sum(self) -> Expr:
        return self.chain({"+": "add", "-": "sub"}, lambda: self.chain({"*": "mul", "/": "div"}, self.signed))

    def signed(self) -> Expr:
        if self.next in ("+", "-"):
            sign, operand = self.take(), self.nested(self.signed)
            return apply("neg", operand) if sign == "-" else operand
        base = self.atom()
        if self.next in ("^", "**"):
            self.take()
            return apply("pow", base, self.nested(self.signed))
        return base

    def atom(self) -> Expr:
        if re.fullmatch(NUMBER, self.next):
            if not math.isfinite(float(self.next)):
                raise InputError(f"the number {quoted(self.next)} is too large.")
            return const(float(self.take()))
        if self.next.isidentifier():
            name = self.take()
            return self.call(name) if self.next == "(" else var(name)
        if self.next == "(":
            self.take()
            tree = self.nested(self.inner)
            self.close()
            return tree
        where = f"before {quoted(self.next)}" if self.next else "at the end"
        raise InputError(f"a number or a name is missing {where}.")

    def call(self, name: str) -> Expr:
        if name not in CALLS:
            other = _OTHER_SPELLINGS.get(name) or likely(name, CALLS)
            mend = f"Write {other}." if other else f"To multiply, write {name} * (...)."
            raise InputError(
                f"{quoted(name)} is not a function. {mend} The functions are {', '.join(CALLS)}."
            )
        arguments: list[Expr] = []
        while not arguments or self.next == ",":
            self.take()
            arguments.append(self.nested(self.sum))
        self.close()
        if (len(arguments) == 1) != (name in FUNCTIONS):
            raise InputError(
                f"{name} takes {'one argument' if name in FUNCTIONS else 'two or more arguments'}."
            )
        tree = apply(name, *arguments[:2])
        for argument in arguments[2:]:
            tree = apply(name, tree, argument)
        return tree

    def close(self) -> None:
        if not self.next:
            raise InputError('a "(" is never closed. Add a ")".')
        if self.next != ")":
            raise self.stray()
        self.take()

    def stray(self) -> InputError:
        token, before = self.next, self.tokens[self.at - 1]
        if token == ")":
            return InputError('a ")" has no "(" before it.')
        if token == ",":
            return InputError('a "," stands outside min or max. Write numbers with a decimal point.')
        if token == "(" or token.isidentifier() or re.fullmatch(NUMBER, token):
            return InputError(
                f"an operator is missing between {quoted(before)} and {quoted(token)}. To multiply, write *. "
                "A number with a unit goes in [constants]."
            )
        allowed = "+ - * / ^" + (", < <= > >= == !=, and, or, not" if self.condition else "")
        return InputError(f"{quoted(token)} cannot be used here. The operators are {allowed}.")
