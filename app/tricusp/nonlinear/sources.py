"""The sources, spread and at points, as one vector that is assembled only when they change."""

import numpy as np
import ufl
from ufl.core.expr import Expr

from tricusp.errors import InputError
from tricusp.inputs.formula import SPACE, Formula
from tricusp.mesh.domain import Parts, without
from tricusp.mesh.points import Points
from tricusp.nonlinear import forms, quadrature
from tricusp.nonlinear.settings import NonlinearSettings, ParabolicSettings
from tricusp.nonlinear.space import Space
from tricusp.runtime.compiler import compile_form
from tricusp.runtime.notices import warn
from tricusp.runtime.parallel import total

# Where in the run a source is looked at; uneven, so that no period hides it.
_SAMPLED_TIMES = (0.0, 0.013, 0.11, 0.29, 0.5, 0.77, 1.0)


class Sources:
    def __init__(self, settings: NonlinearSettings, space: Space) -> None:
        self._settings, self._space = settings, space
        self._end = settings.time.end if isinstance(settings, ParabolicSettings) else None
        self._degree = space.quadrature_degree + 2
        listed = [
            (f"equation.{name}.point_sources.{number}.at", index, point)
            for index, (name, equation) in enumerate(settings.equation.items())
            for number, point in enumerate(equation.point_sources)
        ]
        points = Points(space.domain, [p.at for *_, p in listed], [key for key, *_ in listed])
        nodes, self._basis = points.basis(space.scalar)
        unknown = np.array([index for _, index, _ in listed], dtype=int)[points.owned]
        self._rows, self._owned = nodes * space.components + unknown[:, None], points.owned
        self._strengths = [point.strength for *_, point in listed]

        self._written = [
            e.source for e in settings.equation.values() if not forms.is_zero(e.source)
        ]
        self._form = compile_form(self._spread()) if self._written else None
        is_derived = "manufactured" in self._written
        self._inputs = space.inputs_of(
            settings.formulas() if is_derived else [*self._written, *self._strengths]
        )
        self._evaluated_at: list[float] | None = None
        self.vector = np.zeros(space.length)
        self.update()

    def update(self) -> None:
        now = [float(constant.value) for constant in self._inputs]
        if now == self._evaluated_at or not (self._written or self._strengths):
            return
        self._evaluated_at, formulas = now, self._space.formulas
        strengths = np.array([formulas.at(each, np.zeros((1, 3)))[0] for each in self._strengths])
        at_points = strengths[self._owned, None] * self._basis
        self.vector = self._space.assemble(self._form, (self._rows, at_points))
        if not np.isfinite(total(float(self.vector.sum()))):
            when = f" at t = {float(formulas.time.value):g}" if self._end else ""
            keys = [getattr(source, "key", "exact") for source in self._written]
            raise InputError(f"the source is not finite{when}. Correct it.", " or ".join(keys))

    def _spread(self) -> ufl.Form:
        space, domain = self._space, self._space.domain
        tests = space.split(ufl.TestFunction(space.whole))
        integrand = sum(
            self._source(name) * tests[name]
            for name, equation in self._settings.equation.items()
            if not forms.is_zero(equation.source)
        )
        narrow = self._narrow_cells()
        if narrow is None:
            return integrand * domain.dx(degree=self._degree)
        cells = {"smooth": without(domain.regions["all"], [narrow]), "narrow": narrow}
        dx = Parts(domain.mesh, domain.dimension, cells)
        points, weights = quadrature.fine_rule(domain)
        rule = {"quadrature_points": points, "quadrature_weights": weights}
        fine = dx("narrow")(metadata={"quadrature_rule": "custom", **rule})
        return integrand * dx("smooth", degree=self._degree) + integrand * fine

    def _source(self, name: str) -> Expr:
        equation, formulas = self._settings.equation[name], self._space.formulas
        if isinstance(equation.source, Formula):
            return formulas.ufl(equation.source)
        t = ufl.variable(formulas.time) if self._end else None
        exact = self._space.exact(t)
        return forms.manufactured_source(equation, exact[name], t, exact, formulas)

    def _narrow_cells(self) -> np.ndarray | None:
        found = []
        for source in self._written:
            if not isinstance(source, Formula) or source.variables.isdisjoint(SPACE):
                continue
            fractions = _SAMPLED_TIMES if "t" in source.variables else (0.0,)
            times = [fraction * (self._end or 0.0) for fraction in fractions]
            narrowness = quadrature.survey(source, self._space.domain, self._degree, times)
            cure = "Refine the mesh there, or give it as one of point_sources."
            if narrowness.error > 0.01:
                warn(
                    f"[{source.key}]: this is too narrow for the mesh, and its integral may be "
                    f"wrong by {min(narrowness.error, 1):.0%} or more. {cure}"
                )
            elif not narrowness.is_seen and source.names <= set(SPACE):
                warn(f"[{source.key}]: this is zero wherever the mesh samples it. {cure}")
            found += [narrowness.cells] if narrowness.is_narrow else []
        return np.unique(np.concatenate(found)) if found else None
