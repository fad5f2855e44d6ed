"""[[initial]] patches."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from tricusp.errors import InputError, Mistakes, blame, suggest
from tricusp.inputs.formula import SPACE
from tricusp.inputs.settings import Patch
from tricusp.mesh.formulas import Formulas
from tricusp.results.field import Field
from tricusp.runtime.parallel import total


def apply_patches(patches: Sequence[Patch], fields: Sequence[Field], formulas: Formulas) -> None:
    """Lay the patches, in order, over the fields' present values. Vectors go by component."""
    targets = {
        f"{field.name}_{SPACE[component]}" if field.is_vector else field.name: (field, component)
        for field in fields
        for component in range(field.components)
    }
    with Mistakes() as mistakes:
        for number, patch in enumerate(patches):
            if not patch.model_extra:
                mistakes.add(f"initial.{number}", f"this sets nothing. Give {', '.join(targets)}.")
            for name, formula in (patch.model_extra or {}).items():
                with mistakes.at(formula.key):
                    if name not in targets:
                        hint = suggest(name, [*targets, "where", "region"], "The keys here are")
                        raise InputError(f'there is no field "{name}" to set.{hint}')
                    field, component = targets[name]
                    space = field.function.function_space
                    points = formulas.nodes(space)
                    chosen = _nodes_of(patch, f"initial.{number}", space, points, formulas)
                    values = field.function.x.array.reshape(-1, field.components)
                    values[chosen, component] = formulas.at(
                        formula.in_unit(field.unit), points[chosen]
                    )
                    field.function.x.scatter_forward()


def _nodes_of(
    patch: Patch, key: str, space: fem.FunctionSpace, points: np.ndarray, formulas: Formulas
) -> np.ndarray:
    chosen = np.ones(len(points), dtype=bool)
    if patch.region is not None:
        with blame(f"{key}.region"):
            cells = formulas.domain.regions[patch.region]
        chosen[:] = False
        chosen[fem.locate_dofs_topological(space, formulas.domain.dimension, cells)] = True
    if patch.where is not None:
        chosen &= formulas.at(patch.where, points)
    if not total(np.count_nonzero(chosen)):
        raise InputError("no node of the mesh lies there. Widen it, or refine.", f"{key}.where")
    return chosen
