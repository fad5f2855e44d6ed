"""The fields that show a solution, and what both kinds of problem do with them."""

import numpy as np
from dolfinx import fem

from tricusp.nonlinear.model import Model
from tricusp.nonlinear.space import fill
from tricusp.problem.initial import apply_patches
from tricusp.results.field import Field


class Unknowns:
    """One field for each; `ending` marks those of the super-solution, which may be missing."""

    def __init__(self, model: Model, ending: str = "") -> None:
        self._model = model
        self.fields = [
            Field(name + ending, fem.Function(model.space.scalar), has_gaps=bool(ending))
            for name in model.space.names
        ]

    def read(self) -> np.ndarray:
        count = self._model.space.node_count
        return np.column_stack([field.function.x.array[:count] for field in self.fields]).ravel()

    def show(self, x: np.ndarray | None) -> None:
        for index, field in enumerate(self.fields):
            if x is None:
                field.function.x.array[:] = np.nan
            else:
                fill(field.function, x[index :: len(self.fields)])

    def take_initial(self, from_exact: bool = False) -> None:
        model = self._model
        for field in self.fields if from_exact else ():
            exact = model.settings.exact[field.name][0]
            fill(field.function, model.formulas.at(exact, model.space.nodes))
        apply_patches(model.settings.initial, self.fields, model.formulas)
