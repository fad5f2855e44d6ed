"""The names that a file's formulas may use, and the reading of one value with them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

from tricusp.errors import InputError, Mistakes, suggest
from tricusp.inputs import syntax, units
from tricusp.inputs.formula import SPACE, Formula
from tricusp.inputs.syntax import Node

RESERVED = frozenset({*SPACE, "t", "pi", *syntax.KEYWORDS, *syntax.FUNCTIONS})
_MAX_NODES = 50_000


@dataclass
class Scope:
    unknowns: Sequence[str] = ()
    base_units: Mapping[str, str] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)
    # Parameters that are formulas of others are written out, so that they follow those others.
    derived: dict[str, Node] = field(default_factory=dict)
    # The unit that a parameter was given in, to check a key that is set to it.
    parameter_units: dict[str, str] = field(default_factory=dict)

    def read(self, written: Any, unit_choices: Sequence[str], varies: Sequence[str]) -> Formula:
        """A number, a quantity, a formula or {formula, unit}, in one of `unit_choices`."""
        tree, unit = _tree_and_unit(written)
        unit_choices = [
            self.base_units.get(choice.strip("[]"), "")
            if choice in (units.FAMILY_LENGTH, units.FAMILY_TIME)
            else choice
            for choice in unit_choices
        ]
        target = None
        if units.ANY_UNIT in unit_choices:
            target = unit
        elif unit is not None:
            factor, target = units.conversion(unit, unit_choices)
            tree = Node("product", (syntax.as_number(tree), syntax.literal(factor)), "*")
        elif tree.op == "name" and tree.name in self.parameter_units and any(unit_choices):
            _, target = units.conversion(self.parameter_units[tree.name], unit_choices)
        formula = Formula(written, self._expand(tree), self.parameters, target)
        self._check_names(formula, varies)
        if not formula.variables:
            formula.at_time(0.0)
        return formula

    def _expand(self, tree: Node) -> Node:
        def expand(node: Node) -> Node:
            if node.op == "name":
                return self.derived.get(node.name, node)
            return replace(node, args=tuple(map(expand, node.args)))

        expanded = expand(tree) if self.derived else tree
        if any(count > _MAX_NODES for count, _ in enumerate(expanded.walk())):
            raise InputError("with its parameters written out, this formula is too long.")
        return expanded

    def _check_names(self, formula: Formula, varies: Sequence[str]) -> None:
        variables = {
            "space": list(SPACE),
            "time": ["t"],
            "unknowns": [u + part for u in self.unknowns for part in ("", "_x", "_y", "_z")],
        }
        allowed = [name for kind in varies for name in variables[kind]]
        for name in sorted(formula.variables - set(allowed)):
            for kind, names in variables.items():
                if name in names:
                    what = "the unknowns" if kind == "unknowns" else kind
                    raise InputError(f'this cannot depend on {what}. Remove "{name}".')
            hint = suggest(name, [*self.parameters, *allowed, "pi"], "The names known here are")
            raise InputError(f'"{name}" is not defined. Add it to [parameters].{hint}')
        for node in formula.tree.walk():
            if node.op == "gradient_norm" and node.name not in self.unknowns:
                raise InputError(f'grad takes an unknown, and "{node.name}" is not one.')


def check_name(name: str, taken: Sequence[str] = ()) -> None:
    """Refuse a name that formulas could not use."""
    if not re.fullmatch(syntax.NAME, name):
        raise InputError("a name takes letters, digits and _, and starts with a letter.")
    if name in RESERVED or name in taken:
        raise InputError(f'"{name}" already has a meaning in formulas. Choose another name.')


def read_parameters(
    table: Mapping[str, Any],
    base_units: Mapping[str, str],
    unknowns: Sequence[str],
    mistakes: Mistakes,
) -> Scope:
    """Parameters may use one another, in any order."""
    scope = Scope(unknowns, base_units)
    # One that is wrong stands in as 1, so that its users are not reported as well.
    scope.parameters.update({name: 1.0 for name in table if name not in (*RESERVED, *unknowns)})
    trees: dict[str, Node] = {}
    for name, written in table.items():
        with mistakes.at(f"parameters.{name}"):
            check_name(name, unknowns)
            tree, unit = _tree_and_unit(written)
            tree = syntax.as_number(tree)
            if unit is not None:
                factor = syntax.literal(units.to_base(unit, base_units))
                tree = Node("product", (tree, factor), "*")
                scope.parameter_units[name] = unit
            trees[name] = tree

    uses = {name: Formula(None, tree).names & trees.keys() for name, tree in trees.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as cycle:
        mistakes.add("parameters", f"these are defined in a circle: {' -> '.join(cycle.args[1])}.")
        return scope
    for name in order:
        with mistakes.at(f"parameters.{name}"):
            formula = Formula(table[name], scope._expand(trees[name]), scope.parameters)
            scope._check_names(formula, ())
            scope.parameters[name] = formula.value
            if uses[name]:
                scope.derived[name] = formula.tree
    return scope


def _tree_and_unit(written: Any) -> tuple[Node, str | None]:
    if isinstance(written, Mapping):
        if set(written) - {"unit"} != {"formula"} or not isinstance(written.get("unit", ""), str):
            raise InputError('a table here is written { formula = "...", unit = "..." }.')
        tree, unit = _tree_and_unit(written["formula"])
        if unit and "unit" in written:
            raise InputError("the unit is given twice. Remove one.")
        return tree, written.get("unit", unit)
    if isinstance(written, int | float) and not isinstance(written, bool):
        if abs(written) > 1e308 or math.isnan(written):
            raise InputError("this must be a finite number.")
        return syntax.literal(written), None
    if not isinstance(written, str):
        raise InputError("this must be a number, or a formula in quotes.")
    quantity = units.split_quantity(written)
    if quantity and not re.match(r"(and|or|pi|[xyzt])\b|\w+\(", quantity[1]):
        if quantity[1].startswith("/") and not _is_unit(quantity[1]):
            return syntax.parse(written), None
        return syntax.literal(quantity[0]), quantity[1]
    return syntax.parse(written), None


def _is_unit(text: str) -> bool:
    """In "140 /mm" the slash starts a unit; in "2 /k" it divides."""
    return bool(re.match(r"/(mm|cm|um|µm|ms|min|mV)\b", text))
