"""The weak form. Every term is moved to the left, so the residual is zero at a solution."""

from collections.abc import Mapping

from ufl import Form, Measure, dot, grad
from ufl.core.expr import Expr

from tricusp.mesh.formulas import Formulas
from tricusp.nonlinear.settings import Equation


def residual(
    equation: Equation,
    u: Expr,
    v: Expr,
    unknowns: Mapping[str, Expr],
    formulas: Formulas,
    dx: Measure,
) -> Form:
    """alpha u - div(k grad u) + G - F - f, tested with v; the boundary is insulated."""
    terms = (
        equation.alpha,
        equation.diffusion,
        equation.gradient_term,
        equation.reaction,
        equation.source,
    )
    alpha, k, G, F, f = (formulas.ufl(term, unknowns) for term in terms)
    return (alpha * u * v + k * dot(grad(u), grad(v)) + (G - F - f) * v) * dx
