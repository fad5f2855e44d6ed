"""The terms of one step of Navier-Stokes, after Du (2025). All stand on the left; n points out."""

from ufl import Form, Measure, div, dot, grad, inner, min_value, sym
from ufl.core.expr import Expr


def inertia(acceleration: Expr, v: Expr, rho: Expr, dx: Measure) -> Form:
    return rho * dot(acceleration, v) * dx


def convection(u: Expr, v: Expr, wind: Expr, rho: Expr, dx: Measure) -> Form:
    return rho * dot(grad(u) * wind, v) * dx


def stokes(u: Expr, p: Expr, v: Expr, q: Expr, mu: Expr, dx: Measure) -> Form:
    return (2 * mu * inner(sym(grad(u)), sym(grad(v))) - p * div(v) - q * div(u)) * dx


def backflow(u: Expr, v: Expr, wind: Expr, n: Expr, rho: Expr, outlet: Measure) -> Form:
    """Cancel the kinetic energy that enters through an outlet; zero while blood flows out."""
    return -rho / 2 * min_value(dot(wind, n), 0) * dot(u, v) * outlet


def outlet_damping(
    change: Expr, v: Expr, n: Expr, resistance_times_area: Expr, outlet: Measure
) -> Form:
    """Makes a resistance that sees the last step's flow stable at any step."""
    return resistance_times_area / 2 * dot(change, n) * dot(v, n) * outlet
