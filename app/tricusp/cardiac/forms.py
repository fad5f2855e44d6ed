"""The terms of the bidomain equations, with c the membrane's capacitance per volume:

    c (vm_t - reaction) = div(sigma_i grad(vm + phi_e)) + transmembrane stimulus
                      0 = div(sigma_i grad(vm + phi_e) + sigma_e grad phi_e) + extracellular one

The monodomain equation is the first alone, with sigma for sigma_i and no phi_e. A bath has
c = 0 and sigma_i = 0. No current crosses a boundary but a ground, and none leaves the
intracellular space where tissue meets bath: both follow from the weak form.
"""

from ufl import Form, Measure, dot, grad
from ufl.core.expr import Expr


def charge(c: Expr, u: Expr, v: Expr, dx: Measure) -> Form:
    return c * u * v * dx


def conduction(sigma: Expr, u: Expr, v: Expr, dx: Measure) -> Form:
    return dot(sigma * grad(u), grad(v)) * dx


def injection(density: Expr, v: Expr, place: Measure) -> Form:
    return density * v * place
