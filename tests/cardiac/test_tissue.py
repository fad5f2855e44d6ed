"""Fibres, sheets and regions, against the exact decay of cosines in passive tissue."""

import math

import meshio
import numpy as np
import pytest

from cardiac_cases import PASSIVE, sheet
from support import solve

END = 0.1


def diffusivity(problem, axis):
    """As seen from the decay of a cosine along one axis of a unit box."""
    changes = {
        "initial": [{"vm": f"0.1 * cos(pi * {axis})"}],
        "time": {"end": END, "step": END / 10, "scheme": "strang"},
        "exact.vm": 0,
    }
    sizes = solve(problem, changes).series["vm.error_l2"]
    return math.log(sizes[0] / sizes[-1]) / (math.pi**2 * END)


def box(axis, **tissue):
    cells = [16 if name == axis else 1 for name in "xyz"]
    mesh = {"shape": "box", "size": [1, 1, 1], "cells": cells, "cell_type": "hexahedron"}
    return sheet(mesh=mesh, tissue=tissue)


@pytest.mark.parametrize(("axis", "expected"), [("y", 1), ("z", 0.5), ("x", 0.25)])
def test_fibre_sheet_and_normal_each_have_their_conductivity(axis, expected):
    # Neither is of unit length, nor is the sheet at right angles to the fibre.
    problem = box(axis, fibres=[0, 2, 0], sheets=[0, 1, 3], sigma=[1, 0.5, 0.25])
    assert diffusivity(problem, axis) == pytest.approx(expected, rel=0.005)


def test_a_monodomain_takes_the_harmonic_mean_over_the_capacitance():
    problem = box("x", sigma_i=2, sigma_e=6, capacitance=0.5, surface_to_volume=4)
    assert diffusivity(problem, "x") == pytest.approx(1.5 / 2, rel=0.005)


def test_a_lumped_mass_errs_the_other_way():
    problem = box("x", sigma=0.1)
    consistent = diffusivity(problem, "x") - 0.1
    lumped = diffusivity({**problem, "method": {"mass": "lumped"}}, "x") - 0.1
    # The eigenvalues of the two are (1 +- (pi h)^2 / 12) pi^2.
    assert [consistent, -lumped] == pytest.approx([0.1 * (math.pi / 16) ** 2 / 12] * 2, rel=0.02)


def test_a_region_overrides_key_by_key_and_the_later_wins():
    problem = box("x", fibres=[0, 1, 0], sigma=[9, 9])
    problem["region"] = {
        "first": {"where": "x > -1", "tissue": {"sigma": [5, 5], "fibres": ["1 + y", 0, 0]}},
        "second": {"where": "x > -1", "tissue": {"sigma": [1, 0.1]}},
    }
    assert diffusivity(problem, "x") == pytest.approx(1, rel=0.005)


@pytest.mark.parametrize("at_points", [True, False])
def test_fibres_from_a_file_follow_a_tilted_surface(tmp_path, at_points):
    """The strip rises at 60 degrees along x, and its fibres point up or down at random."""
    along, across = np.meshgrid(np.linspace(0, 1, 33), [0, 0.03], indexing="ij")
    points = np.column_stack([along.ravel(), across.ravel(), math.sqrt(3) * along.ravel()])
    first = 2 * np.arange(32)[:, None]
    triangles = np.concatenate([first + np.array([0, 2, 1]), first + np.array([1, 2, 3])])
    signs = np.random.default_rng(0).choice([-1.0, 1.0], len(points if at_points else triangles))
    fibres = signs[:, None] * [0, 0, 1]
    data = {"point_data": {"f0": fibres}} if at_points else {"cell_data": {"f0": [fibres]}}
    meshio.Mesh(points, [("triangle", triangles)], **data).write(tmp_path / "strip.vtu")
    tissue = {"fibres": "f0", "sigma": [2, 0.1]}
    problem = sheet(mesh={"file": str(tmp_path / "strip.vtu")}, tissue=tissue)
    assert diffusivity(problem, "x") == pytest.approx(2 / 2**2, rel=0.005)


def test_a_spherical_harmonic_decays_at_its_rate(tmp_path):
    geometry = tmp_path / "sphere.geo"
    geometry.write_text(
        'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1}; Delete {Volume{1};}\n'
        'Physical Surface("wall") = {1};\n'
    )
    problem = sheet(
        problem="bidomain",
        mesh={"file": str(geometry), "element_size": 0.15},
        tissue={"sigma_i": 2, "sigma_e": 2},
        initial=[{"vm": "0.1 * z"}],
        time={"end": 0.5, "step": 0.02},
        exact={"vm": "0.1 * z * exp(-2 * t)", "phi_e": "-0.05 * z * exp(-2 * t)"},
    )
    values = solve(problem).values
    size = 0.1 * math.exp(-1) * math.sqrt(4 * math.pi / 3)
    assert values["vm.error_l2"] < 0.01 * size
    assert values["phi_e.error_l2"] < 0.005 * size


def test_a_cable_takes_the_default_conductivity_along_the_fibres():
    in_millivolts = {**PASSIVE["parameters"], "v_min": -80, "v_max": 20}
    problem = sheet(
        mesh={"shape": "interval", "size": [1], "cells": [16]},
        cell_model={**PASSIVE, "parameters": in_millivolts},
        tissue={},
    )
    # Niederer et al. (2011): 0.17 and 0.62 S/m in series, over 140 /mm times 0.01 uF/mm^2.
    assert diffusivity(problem, "x") == pytest.approx(0.17 * 0.62 / 0.79 / 1.4, rel=0.005)
