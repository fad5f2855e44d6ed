"""The tables of a nonlinear problem."""

from collections.abc import Mapping
from typing import Annotated, Any

from tricusp.inputs.formula import Formula
from tricusp.inputs.keys import Table, Varying, Whole, key
from tricusp.inputs.settings import Patch, Settings

Term = Annotated[Formula, Varying(over=("space", "unknowns"))]
Data = Annotated[Formula, Varying(over=("space",))]


class Equation(Table):
    """alpha u - div(diffusion grad u) + gradient_term = reaction + source"""

    alpha: Term = key("the factor on u", 0)
    diffusion: Annotated[Formula, Varying(over=("space", "unknowns"), above=0)] = key(
        "the diffusion coefficient", 1
    )
    gradient_term: Term = key("a term on the left, usually of the gradient", 0)
    reaction: Term = key("a term on the right, usually of the unknowns", 0)
    source: Data = key("a term on the right, without the unknowns", 0)


class Method(Table):
    degree: Annotated[int, Whole(most=6)] = key("the degree of the elements", 1)


class EllipticSettings(Settings):
    equation: dict[str, Equation] = key("an [equation.u] table for each unknown", min_length=1)
    boundary: dict[str, dict[str, Data]] = key(
        "each unknown's value on a boundary; one that is left out is insulated", {}
    )
    initial: list[Patch] = key("patches over zero that give Newton's first guess", [])
    method: Method = key("the discretisation", {})

    @classmethod
    def unknowns_in(cls, written: Mapping[str, Any]) -> list[str]:
        equations = written.get("equation")
        return list(equations) if isinstance(equations, Mapping) else []
