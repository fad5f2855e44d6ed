"""Expressions as a graph in which equal terms are one object, so that each is computed once."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

type Operand = Term | float
type Arithmetic = Mapping[str, Callable[..., Any]]

LEAVES = ("state", "parameter", "input")
TESTS = ("less", "at_most", "equal", "and", "or", "not")


def _exprel(z: Any) -> Any:
    return np.where(z == 0, 1.0, np.expm1(z) / np.where(z == 0, 1.0, z))


OPERATORS: Arithmetic = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negative": operator.neg,
    "pow": operator.pow,
    "abs": abs,
}
NUMPY: Arithmetic = {
    **OPERATORS,
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "asin", "acos", "atan")},
    **{name: getattr(np, name) for name in ("exp", "log", "sqrt", "floor", "ceil", "where")},
    "number": np.float64,
    "exprel": _exprel,  # (exp(z) - 1) / z
    "less": np.less,
    "at_most": np.less_equal,
    "equal": np.equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
}


class Term:
    """An operation on other terms, a number, or a named leaf. `==` is identity."""

    __slots__ = ("__weakref__", "args", "label", "leaves", "op")
    op: str
    args: tuple["Term", ...]
    # The value of a number, or the name of a leaf.
    label: Any
    leaves: frozenset["Term"]

    def __new__(cls, op: str, args: tuple["Term", ...] = (), label: Any = None) -> "Term":
        key = (op, tuple(map(id, args)), label)
        if (term := _MADE.get(key)) is None:
            term = _MADE[key] = super().__new__(cls)
            term.op, term.args, term.label = op, args, label
            own = [term] if op in LEAVES else []
            term.leaves = frozenset(own).union(*(arg.leaves for arg in args))
        return term

    def __reduce__(self) -> tuple[Any, ...]:
        return Term, (self.op, self.args, self.label)

    def __add__(self, other: Operand) -> "Term":
        return apply("+", self, other)

    def __radd__(self, other: float) -> "Term":
        return apply("+", other, self)

    def __sub__(self, other: Operand) -> "Term":
        return apply("-", self, other)

    def __rsub__(self, other: float) -> "Term":
        return apply("-", other, self)

    def __mul__(self, other: Operand) -> "Term":
        return apply("*", self, other)

    def __rmul__(self, other: float) -> "Term":
        return apply("*", other, self)

    def __truediv__(self, other: Operand) -> "Term":
        return apply("/", self, other)

    def __rtruediv__(self, other: float) -> "Term":
        return apply("/", other, self)

    def __pow__(self, other: Operand) -> "Term":
        return apply("pow", self, other)

    def __neg__(self) -> "Term":
        return apply("negative", self)

    def __abs__(self) -> "Term":
        return apply("abs", self)

    def __lt__(self, other: Operand) -> "Term":
        return apply("less", self, other)

    def __le__(self, other: Operand) -> "Term":
        return apply("at_most", self, other)


_MADE: WeakValueDictionary[tuple[Any, ...], Term] = WeakValueDictionary()


def number(value: Operand) -> Term:
    return value if isinstance(value, Term) else Term("number", label=float(value))


def state(name: str) -> Term:
    return Term("state", label=name)


def parameter(name: str) -> Term:
    return Term("parameter", label=name)


ZERO, ONE = number(0), number(1)
VM = state("vm")
# An applied current, as the rise in vm that it causes per ms.
STIMULUS = Term("input", label="stimulus")


def apply(op: str, *operands: Operand) -> Term:
    """The term `op(*operands)`, with numbers folded and zeros and ones dropped."""
    args = tuple(map(number, operands))
    first, last = args[0], args[-1]
    if op not in TESTS and all(arg.op == "number" for arg in args):
        with np.errstate(all="ignore"):
            return number(NUMPY[op](*(np.float64(arg.label) for arg in args)))
    if (op in ("+", "-") and last is ZERO) or (op in ("*", "/", "pow") and last is ONE):
        return first
    if (op, first) in (("+", ZERO), ("*", ONE)) or (op == "where" and args[1] is last):
        return last
    if (op == "*" and ZERO in args) or (op == "/" and first is ZERO):
        return ZERO
    if op == "-" and first is ZERO:
        return -last
    if op == "pow" and last.op == "number" and last.label <= 0:
        return 1 / first**-last.label if last.label else ONE
    return Term(op, args)


def exp(x: Operand) -> Term:
    return apply("exp", x)


def log(x: Operand) -> Term:
    return apply("log", x)


def sqrt(x: Operand) -> Term:
    return apply("sqrt", x)


def where(test: Term, then: Operand, otherwise: Operand) -> Term:
    return apply("where", test, then, otherwise)


def walk(roots: Iterable[Term], stop: Callable[[Term], bool] | None = None) -> list[Term]:
    """Each term once, after its arguments. The arguments of those that `stop` are left out."""
    done: dict[Term, None] = {}
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        term, is_ready = stack.pop()
        if term in done:
            continue
        if is_ready or not term.args or (stop is not None and stop(term)):
            done[term] = None
        else:
            stack += [(term, True), *((arg, False) for arg in reversed(term.args))]
    return list(done)


def evaluate(
    roots: Sequence[Term], values: Mapping[Term, Any], arithmetic: Arithmetic = NUMPY
) -> list[Any]:
    """The roots' values, given those of their leaves."""
    known = {
        leaf: arithmetic["number"](value) if isinstance(value, int | float) else value
        for leaf, value in values.items()
    }
    with np.errstate(all="ignore"):
        for term in walk(roots):
            if term.op == "number":
                known[term] = arithmetic["number"](term.label)
            elif term.args:
                known[term] = arithmetic[term.op](*(known[arg] for arg in term.args))
    return [known[root] for root in roots]


def substitute(roots: Sequence[Term], replacements: Mapping[Term, Term]) -> list[Term]:
    """The roots with some leaves replaced."""
    replaced = frozenset(replacements)
    new = dict(replacements)
    for term in walk(roots, stop=lambda term: replaced.isdisjoint(term.leaves)):
        if term.args and not replaced.isdisjoint(term.leaves):
            new[term] = apply(term.op, *(new.get(arg, arg) for arg in term.args))
    return [new.get(root, root) for root in roots]


def leaves_of(roots: Iterable[Term]) -> frozenset[Term]:
    return frozenset().union(*(root.leaves for root in roots))
