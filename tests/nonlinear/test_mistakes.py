"""Bad input names its key."""

import pytest

from support import solve
from tricusp.errors import InputError

CONTINUE = {"kind": "continuation", "parameter": "lambda", "range": [0, 1]}


@pytest.mark.parametrize(
    ("problem", "changes", "key"),
    [
        ("bratu", {"equation.u.source": "t"}, "equation.u.source"),
        ("bratu", {"equation.u.source": "u"}, "equation.u.source"),
        ("bratu", {"equation.u.source": "manufactured"}, "equation.u.source"),
        ("bratu", {"equation.u.diffusion": "x - 0.5"}, "equation.u.diffusion"),
        ("bratu", {"equation.u_x": {}}, "equation.u_x"),
        ("bratu", {"boundary.all.v": 0}, "boundary.all.v"),
        ("bratu", {"boundary.left.u": 0}, "boundary.left"),
        ("bratu", {"boundary.all.u": {"flx": 1}}, "boundary.all.u.flx"),
        ("bratu", {"method.overlap": 2}, "method.overlap"),
        ("bratu", {"method.decomposition": "adaptiv"}, "method.decomposition"),
        ("bratu", {"method.decomposition": 4}, "method.decomposition"),
        ("bratu", {"method.decomposition": [2, 2], "method.robin": 3}, "method.robin"),
        ("bratu", {"study": {**CONTINUE, "parameter": "mu"}}, "study.parameter"),
        ("bratu", {"study": CONTINUE, "equation.u.reaction": 1}, "study.parameter"),
        (
            "bratu",
            {"equation.u.point_sources": [{"at": [2, 0], "strength": 1}]},
            "equation.u.point_sources.0.at",
        ),
        ("quartic_bump", {"method.overlap": 2}, "method.overlap"),
        ("turing_spots", {"method.super_solution": True}, "method.super_solution"),
        ("blow_up", {"method.scheme": "crank-nicolson"}, "method.scheme"),
        ("blow_up", {"time.shrink": True}, "time.shrink"),
        ("multirate_near_blow_up", {"method.overlap": 0}, "method.overlap"),
        ("multirate_near_blow_up", {"method.subdomain_steps": [1, 2]}, "method.subdomain_steps"),
        ("multirate_near_blow_up", {"method.decomposition": "adaptive"}, "method.decomposition"),
        ("multirate_near_blow_up", {"time.tolerance": 1e-3}, "time.tolerance"),
    ],
)
def test_one_mistake_names_its_key(problem, changes, key):
    with pytest.raises(InputError) as caught:
        solve(problem, changes)
    assert [mistake.key for mistake in caught.value.mistakes] == [key]
