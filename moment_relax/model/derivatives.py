"""The derivative of a graph of operations, as another such graph."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from moment_relax.model.parsing.nodes import Node
from moment_relax.model.parsing.numerals import NUMBER_TYPES
from moment_relax.model.parsing.source import quoted
from moment_relax.runtime.errors import InputError


def _product(*factors: object) -> Node:
    return Node("product", factors)


def _power(base: object, exponent: object) -> Node:
    return Node("power", (base, exponent))


def _one_plus(sign: int, operand: object) -> Node:
    return Node("sum", (1, _product(sign, _power(operand, 2))))


_OUTER: dict[str, Callable[[Node, Any], object]] = {
    "exp": lambda value, x: value,
    "log": lambda value, x: _power(x, -1),
    "sqrt": lambda value, x: _product(Fraction(1, 2), _power(value, -1)),
    "sin": lambda value, x: Node("call", (x,), "cos"),
    "cos": lambda value, x: _product(-1, Node("call", (x,), "sin")),
    "tan": lambda value, x: _one_plus(1, value),
    "tanh": lambda value, x: _one_plus(-1, value),
    **dict.fromkeys(("atan", "arctan"), lambda value, x: _power(_one_plus(1, x), -1)),
}
"""A function's derivative, from its value and its argument."""


def _summands(node: Node, slopes: list[Any]) -> list[object]:
    """Those of the node's derivative, given its operands', with None for 0."""
    operands, moving = list(node.operands), [(k, own) for k, own in enumerate(slopes) if own is not None]
    if node.kind in ("sum", "real") or not moving:
        return [own for _, own in moving]
    if node.kind == "linear":
        return [_product(node.data[k], own) for k, own in moving]
    if node.kind == "product":
        return [_product(*operands[:k], own, *operands[k + 1 :]) for k, own in moving]
    if node.kind == "reciprocal":
        return [_product(-1, _power(node, 2), slopes[0])]
    if node.kind == "power":
        base, exponent = operands
        factors = (exponent, _power(base, Node("sum", (exponent, -1)))), (node, Node("call", (base,), "log"))
        is_constant = isinstance(exponent, NUMBER_TYPES) and not exponent
        return [] if is_constant else [_product(*factors[k], own) for k, own in moving]
    if node.kind == "terms":
        return [_product(_lowered(node, k), own) for k, own in moving]
    if node.data not in _OUTER:
        raise InputError(f"the function {quoted(str(node.data))} has no derivative here")
    return [_product(_OUTER[node.data](node, operands[0]), slopes[0])]


def _lowered(node: Node, column: int) -> Node:
    """The derivative of a table of terms by one of its operands. Each power is a factor, and is not
    rounded."""
    terms = [(row, number) for row, number in zip(*node.data, strict=True) if row[column]]
    rows = [[*row[:column], row[column] - 1, *row[column + 1 :]] for row, _ in terms]
    parts = (
        Node("terms", node.operands, ([row], [number])) for row, (_, number) in zip(rows, terms, strict=True)
    )
    return Node("linear", list(parts), [row[column] for row, _ in terms])


def derivative(root: object, name: str) -> object:
    """By the variable of this name. The graph is walked without recursion, since sums nest deeply."""
    found: dict[int, object] = {}

    def known(operand: Any) -> object:
        if isinstance(operand, Node):
            return (1 if operand.data == name else None) if operand.kind == "name" else found[id(operand)]
        if isinstance(operand, (*NUMBER_TYPES, complex)) or getattr(operand, "is_number", False):
            return None
        raise InputError("an expression with a string or a SymPy symbol in it cannot be differentiated")

    def is_open(operand: object) -> bool:
        return isinstance(operand, Node) and operand.kind != "name" and id(operand) not in found

    waiting: list[Any] = [root] * is_open(root)
    while waiting:
        if inner := list(filter(is_open, waiting[-1].operands)):
            waiting += inner
        elif is_open(node := waiting.pop()):
            summands = _summands(node, list(map(known, node.operands)))
            found[id(node)] = Node("sum", summands) if summands[1:] else next(iter(summands), None)
    return 0 if (slope := known(root)) is None else slope
