"""Naceur's 22 cases, each held to its verdict and values.

tests/data/naceur_cases.json holds an independent recomputation: `reference` has the values of the
differential equation, and `on_stated_discretisation` those of the thesis's mesh and steps.
"""

import json

import numpy as np
import pytest
from pytest import approx

from nonlinear_cases import NO_GRADIENT
from support import DATA, solve

CASES = json.loads((DATA / "naceur_cases.json").read_text())
slow = pytest.mark.slow


def true(case, name):
    return CASES[case]["reference"][name]["value"]


def discrete(case):
    return CASES[case]["on_stated_discretisation"]


def completed(problem, changes=None):
    result = solve(problem, changes)
    assert result.status == "completed", result.message
    return result


def column(result, stage, name):
    table = result.tables["iterations"]
    return table[name][table["stage"] == stage]


def warns(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("case", "problem"),
    [
        ("1A", "quartic_bump"),
        ("1B", "near_fold"),
        pytest.param("1D", "point_source", marks=slow),
        pytest.param("1E", "one_sided_terms", marks=slow),
        pytest.param("1F", "four_point_sources", marks=slow),
    ],
)
def test_monotone_solver_on_a_line(case, problem):
    result, expected = (
        completed(problem, {"mesh.cells": [400]} if case == "1D" else {}),
        discrete(case),
    )
    assert result.values["u.max"] == approx(expected["max_u"], abs=1e-6)
    assert result.values["u_super.max"] == approx(expected["max_w"], abs=1e-6)
    assert result.values["u_super.margin"] > 0
    assert warns(result, "source is negative") == (case == "1A")
    for stage, name, key, tolerance in (
        ("super-solution", "change", "newton_step_sizes_exact_linear_solves", 1e-3),
        ("super-solution", "subdomains", "subdomains_by_rule_before_each_step", 0),
        ("yosida", "change", "yosida_relative_change", 1e-2),
    ):
        count = min(len(expected[key]), 5)
        assert column(result, stage, name)[:count] == approx(expected[key][:count], rel=tolerance)


def test_1c_has_no_super_solution_but_has_u():
    result = completed("no_super_solution")
    assert warns(result, "no super-solution")
    assert result.values["u_super.max"] is None
    assert result.values["u_super.fold"] == approx(true("1C", "fold_w"), abs=1e-4)
    assert result.values["u.error_l2"] == approx(
        discrete("1C")["L2_error_by_number_of_cells"]["33"], rel=1e-3
    )


def test_2a_on_the_square():
    values = completed("manufactured_square").values
    assert values["u.error_l2"] == approx(
        discrete("2A")["L2_error_by_cells_per_side"]["50"], rel=1e-3
    )
    assert values["u_super.max"] == approx(discrete("2A")["max_w"], abs=1e-6)
    assert values["subdomains"] == 4


@slow
@pytest.mark.parametrize(
    ("case", "problem"),
    [
        ("2B", "point_source_square"),
        ("2C", "strong_sources_square"),
        ("2D", "strong_reaction_square"),
    ],
)
def test_point_sources_in_the_plane(case, problem):
    result = completed(problem)
    values, expected = result.values, discrete(case)["u_by_cells_per_side"]["50"]
    assert warns(result, "depends on the mesh")
    assert values["u.max"] == approx(expected["max_u"], rel=1e-4)
    assert values["centre.u"] == approx(expected["u(0.5,0.5)"], rel=1e-4)
    if case == "2B":
        assert values["u_super.max"] == approx(discrete(case)["max_w"], abs=1e-6)
    else:
        assert values["u_super.fold"] == approx(true(case, "fold_w"), abs=2e-3)


def test_2c_without_its_gradient_term_has_no_solution():
    result = solve(
        "strong_sources_square", {"parameters.mu": 0, "method": None, "mesh.cells": [20, 20]}
    )
    assert result.status == "no-solution"
    assert result.values["fold"] == approx(true("2C", "fold_w"), abs=0.01)


def test_3a_keeps_to_the_lower_root_of_its_last_step():
    result = completed("fujita_manufactured")
    assert result.values["u.max"] == approx(discrete("3A")["max_u"], abs=1e-6)
    assert list(result.series["subdomains"][-2:]) == [2, 4]


@pytest.mark.parametrize(
    ("case", "problem", "changes"),
    [
        ("3B", "fujita_point_sources", {}),
        ("3C", "blow_up", NO_GRADIENT),
        ("4C", "blow_up", {}),
        pytest.param("3B", "fujita_point_sources", {"time": {"end": 4, "step": 0.2}}, marks=slow),
    ],
)
def test_blow_up_times(case, problem, changes):
    result, time = solve(problem, changes), true(case, "blow_up_time")
    values = result.values
    assert result.status == "blow-up"
    assert abs(values["blow_up_time"] - time) < values["blow_up_time_error"] < 1e-3 * time
    assert values["time"] < values["blow_up_time"]
    assert values["blow_up_x"] == approx(0.5)
    assert (values.get("blow_up_lower_bound") is None) == (case == "3B")
    assert (values.get("blow_up_upper_bound") is None) == (case != "3C")
    if case == "3C":
        assert values["blow_up_lower_bound"] == approx(true(case, "lower_bound"))
        assert values["blow_up_upper_bound"] == approx(true(case, "sharper_upper_bound"), rel=1e-4)
        assert values["blow_up_crude_upper_bound"] == approx(
            true(case, "upper_bound_3_30"), rel=1e-4
        )


@slow
@pytest.mark.parametrize("case", ["3C", "4C"])
def test_the_thesis_step_rule(case):
    changes = (
        {"equation.u.gradient_term": "abs(u_x)^1.3", "time.end": 9.7e-4} if case == "4C" else {}
    )
    result = solve("fujita_blow_up", changes)
    steps = discrete(case)["t_and_max_u_by_step"]
    for step in ("200", "300", "469", "483") if case == "3C" else ("200", "300"):
        found = [result.series[name][int(step)] for name in ("time", "u.max")]
        assert found == approx(steps[step], rel=1e-5)
    if case == "3C":
        assert result.values["blow_up_time"] == approx(true(case, "blow_up_time"), rel=1e-4)


def test_4a_and_its_super_solution():
    values, expected = completed("gradient_manufactured").values, discrete("4A")
    assert values["u.error_l2"] == approx(expected["L2_error"], rel=1e-3)
    assert values["u_super.max"] == approx(expected["max_w"], abs=1e-6)
    assert values["subdomains"] == expected["subdomains_last_step"]


@slow
def test_4b():
    result, expected = completed("gradient_gaussian"), discrete("4B")
    assert result.values["u.max"] == approx(expected["max_u"], abs=1e-5)
    assert result.values["u_super.max"] == approx(expected["max_w"], abs=1e-5)
    assert result.values["subdomains"] == expected["subdomains_last_step"]
    assert np.all(result.series["u_super.margin"] >= 0)


@slow
@pytest.mark.parametrize(
    ("case", "problem"), [("3D", "multirate_manufactured"), ("4D", "multirate_gradient")]
)
def test_multirate_with_a_known_solution(case, problem):
    values = completed(problem, {"method.overlap": 25}).values
    assert values["u.error_l2"] == approx(discrete(case)["single_domain_L2_error"], rel=1e-3)
    if case == "4D":
        assert values["u_super.max"] == approx(true(case, "max_w(t=1)"), rel=1e-3)


@slow
def test_3e_integrates_its_narrow_sources():
    values = completed("multirate_narrow_sources", {"method.overlap": 20}).values
    assert values["middle.u"] == approx(true("3E", "u(0.5,t=1)"), rel=1e-3)


@slow
def test_4e_goes_on_when_its_super_solution_blows_up():
    result = completed("multirate_lost_super_solution")
    assert result.values["u.max"] == approx(
        discrete("4E")["waveform_without_w"]["tight"]["max"], abs=1e-5
    )
    assert result.values["u_super.max"] is None
    assert result.values["u_super.blow_up_time"] == approx(
        true("4E", "blow_up_time_of_w"), rel=1e-3
    )


@pytest.mark.parametrize(
    ("case", "problem"),
    [
        ("3F", "multirate_near_blow_up"),
        pytest.param("4F", "multirate_gradient_near_blow_up", marks=slow),
    ],
)
def test_multirate_near_a_blow_up_says_that_it_is_inaccurate(case, problem):
    result = completed(problem)
    assert result.values["u.max"] == approx(discrete(case)["waveform"]["max"], rel=1e-5)
    assert warns(result, "inaccurate")
