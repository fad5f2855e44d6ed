"""Speed peer: Schaefer and Turek's 2D-3 with NGSolve: P2-P1, explicit convection.

Usage: cylinder_ngsolve.py MESH.msh STEPS_PER_SECOND
"""

import math
import sys
import time

import ngsolve as ng
from netgen.read_gmsh import ReadGmsh

ng.SetNumThreads(1)
mesh = ng.Mesh(ReadGmsh(sys.argv[1]))
dt, nu = 1 / int(sys.argv[2]), 1e-3
X = ng.VectorH1(mesh, order=2, dirichlet="inlet|wall|cylinder") * ng.H1(mesh, order=1)
(u, p), (v, q) = X.TnT()
viscous = nu * ng.InnerProduct(ng.grad(u), ng.grad(v))
stokes = (viscous - ng.div(u) * q - ng.div(v) * p - 1e-12 * p * q) * ng.dx
K = ng.BilinearForm(stokes).Assemble()
A = ng.BilinearForm(u * v / dt * ng.dx + stokes).Assemble()
inverse = A.mat.Inverse(X.FreeDofs(), inverse="sparsecholesky")
convection = ng.BilinearForm(X, nonassemble=True)
convection += (ng.grad(u) * u) * v * ng.dx


def on_boundary(name: str, velocity: tuple) -> ng.BaseVector:
    function = ng.GridFunction(X)
    function.components[0].Set(ng.CF(velocity), definedon=mesh.Boundaries(name))
    return function.vec


inflow = on_boundary("inlet", (6 * ng.y * (0.41 - ng.y) / 0.41**2, 0))
# The residual tested with these is the drag coefficient and the lift coefficient.
tests = on_boundary("cylinder", (-20, 0)), on_boundary("cylinder", (0, -20))
w = ng.GridFunction(X)
A_inflow, residual = (A.mat * inflow).Evaluate(), w.vec.CreateVector()
drag = lift = 0.0
start = time.perf_counter()
for n in range(1, round(8 / dt) + 1):
    rise = math.sin(math.pi * n * dt / 8) - math.sin(math.pi * (n - 1) * dt / 8)
    residual.data = convection.mat * w.vec + K.mat * w.vec
    forces = [ng.InnerProduct(residual, test) for test in tests]
    if not abs(forces[0]) < 100:
        drag = lift = math.inf
        break
    drag, lift = max(drag, forces[0]), max(lift, forces[1])
    residual.data += rise * A_inflow
    w.vec.data += rise * inflow - inverse * residual
print("unknowns", X.ndof, "drag", drag, "lift", lift, "seconds", time.perf_counter() - start)
