import numpy as np
import pytest

from tricusp.solvers.anderson import Anderson


def test_a_linear_map_is_solved_in_as_many_steps_as_it_has_unknowns():
    """Anderson's method is GMRES on a linear map, even on one that does not contract."""
    matrix, offset = np.diag([-3.0, 0.5, 2.0]), np.ones(3)
    acceleration, x = Anderson(depth=3), np.zeros(3)
    for _ in range(4):
        image = matrix @ x + offset
        x = acceleration.next(image, image - x)
    assert x == pytest.approx([0.25, 2.0, -1.0])
