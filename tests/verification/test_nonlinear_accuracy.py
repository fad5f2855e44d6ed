"""Orders of convergence, branches, and the shipped problems beyond the thesis."""

import math

import numpy as np
import pytest
from pytest import approx

from nonlinear_cases import steady, transient, uniform
from support import solve

slow = pytest.mark.slow


def orders(errors):
    return np.log2(np.divide(errors[:-1], errors[1:]))


def test_order_two_in_space_by_the_study():
    table = solve("convergence", {"mesh.cells": [8, 8]}).tables["study"]
    assert table["u.error_l2.order"][-1] == approx(2, abs=0.05)


@slow
@pytest.mark.parametrize(("degree", "cells"), [(3, (4,)), (2, (4, 4)), (1, (6, 6, 6))])
def test_order_in_space_of_a_system_with_every_kind_of_boundary(degree, cells):
    problem = steady(
        {
            "u": {"reaction": "-u * v", "source": "manufactured"},
            "v": {"diffusion": "1 + u^2", "gradient_term": "u_x * v_x", "source": "manufactured"},
        },
        cells,
        {
            "all": {"u": "manufactured", "v": "manufactured"},
            "xmax": {"v": {"flux": "manufactured"}},
            "xmin": {"u": {"flux": "-cos(y + z) + sin(y + z)^3 - u^3"}},
        },
        exact={"u": "sin(x + y + z)", "v": "exp(x - y * z)"},
        method={"degree": degree},
    )
    runs = [solve(problem, {"mesh.refine": level}).values for level in (0, 1)]
    for name in ("u", "v"):
        assert orders([run[f"{name}.error_l2"] for run in runs]) == approx(degree + 1, abs=0.15)


@pytest.mark.parametrize(
    ("scheme", "order"),
    [(None, 2), ("crank-nicolson", 2), ("backward-euler", 1), ("esdirk4", 4)],
)
def test_order_in_time(scheme, order):
    """The elements hold the exact solution at any one time, so the steps make all the error."""
    problem = transient(
        {"diffusion": 0.1, "gradient_term": "u_x^2", "reaction": "-u^3", "source": "manufactured"},
        {},
        {"end": 1},
        cells=(2,),
        boundary={"all": {"u": "manufactured"}},
        exact={"u": "(1 + x * (1 - x) / 4) * sin(1 + 6 * t)"},
        method={"degree": 2} | ({"scheme": scheme} if scheme else {}),
    )
    counts = (160, 320) if order == 1 else (40, 80)
    runs = [solve(problem, {"initial": [], "time.step": 1 / count}) for count in counts]
    assert orders([run.values["u.error_l2"] for run in runs]) == approx(order, abs=0.1)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7])
def test_the_error_follows_the_tolerance(tolerance):
    time = {"end": 0.9, "step": 0.9, "tolerance": tolerance}
    values = solve(uniform({"reaction": "u^2"}, 1, time)).values
    assert values["u.max"] == approx(1 / (1 - 0.9), rel=20 * tolerance)


def test_a_source_far_narrower_than_a_cell_acts_as_a_point_source():
    source = "exp(-((x - 0.33) / 0.001)^2) / (0.001 * sqrt(pi))"
    result = solve(steady({"source": source}, (10,), probes={"half": [0.5]}))
    # Green's function, which linear elements give exactly at the nodes.
    assert result.values["half.u"] == approx(0.33 * 0.5, rel=1e-3)
    assert not result.warnings


def test_bratu_branch_on_the_square():
    result = solve("bratu_branch", {"mesh.cells": [20, 20], "study.max_size": 2.5})
    table = result.tables["study"]
    assert result.values["fold"] == approx(6.808124, abs=1e-4)  # the published value
    at_six = table["lambda"] == 6
    # The upper one is from a Chebyshev collocation on 40 x 40 points.
    assert table["u.max"][at_six] == approx([0.797109, 2.239911], abs=1e-4)
    assert list(table["stability"][at_six]) == ["stable", "unstable"]
    assert table["eigenvalue"][0] == approx(2 * math.pi**2, rel=1e-4)


def test_an_s_shaped_branch_regains_stability_and_ends_with_its_range():
    result = solve("ignition_s_curve", {"mesh.cells": [20]})
    table = result.tables["study"]
    folds = table["lambda"][table["stability"] == "fold"]
    assert len(folds) == 2
    assert result.values["fold"] == folds[0] > 4 > folds[1]
    assert list(table["stability"][table["lambda"] == 4]) == ["stable", "unstable", "stable"]
    assert table["lambda"][-1] == 6


@slow
def test_continuation_in_a_boundary_value_and_downwards():
    """With u = g on the boundary, u - g solves Bratu's problem for lambda = exp(g)."""
    study = {"kind": "continuation", "parameter": "g", "range": [0, -3], "max_size": 4}
    problem = steady(
        {"reaction": "exp(u)"},
        (20,),
        {"all": {"u": "-g"}},
        parameters={"g": 0},
        method={"degree": 2},
        study=study,
    )
    assert solve(problem).values["fold"] == approx(-math.log(3.513830719), abs=1e-5)


@slow
def test_a_hopf_bifurcation_shows_in_the_stability():
    """The Brusselator's level state (1, b) loses stability at b = 2."""
    problem = steady(
        {"u": {"reaction": "1 - (b + 1) * u + u^2 * v"}, "v": {"reaction": "b * u - u^2 * v"}},
        (10,),
        {},
        parameters={"b": 1},
        initial=[{"u": 1, "v": 1}],
        study={"kind": "continuation", "parameter": "b", "range": [1, 3]},
    )
    table = solve(problem).tables["study"]
    assert table["eigenvalue"] == approx(1 - table["b"] / 2, abs=1e-6)


@slow
def test_turing_modes_grow_at_the_rate_of_linear_theory():
    k, gamma, end = 4 * math.pi, 600, 0.02
    jacobian = gamma * np.array([[0.8, 1], [-1.8, -1]]) - k**2 * np.diag([1, 20])
    rates, modes = map(np.real, np.linalg.eig(jacobian))
    ratio = modes[1, rates.argmax()] / modes[0, rates.argmax()]
    wave = "1e-5 * cos(4 * pi * x)"
    changes = {
        "mesh.cells": [32, 1],
        "method.degree": 2,
        "initial": [{"u": f"1 + {wave}", "v": f"0.9 + {ratio} * {wave}"}],
        "time.end": end,
    }
    values = solve("turing_spots", changes).values
    assert values["u.max"] - 1 == approx(1e-5 * math.exp(rates.max() * end), rel=0.01)


@slow
def test_the_drum_heats_itself_as_the_annulus_does():
    """With the pipe on the axis, no lid and a weak reaction, the profile is a cylinder's."""
    changes = {
        "mesh.parameters": {"pipe_offset": 0, "height": 0.3},
        "mesh.element_size": 0.1,
        "parameters.delta": 1e-4,
        "boundary.lid": None,
        "boundary.shell.u": 0,
        "probes.core": [0.5, 0, 0.1],
    }
    exact = 1e-4 / 4 * (1 - 0.5**2 - (1 - 0.2**2) * math.log(0.5) / math.log(0.2))
    assert solve("self_heating_drum", changes).values["core.u"] == approx(exact, rel=0.02)
