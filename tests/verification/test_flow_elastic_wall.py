"""The compliant channel, against the FreeFEM curves in tests/data/flow."""

import numpy as np
import pytest

from support import DATA, assert_same_on_ranks, solve
from tricusp.results.tables import read_table

COARSE = {"mesh.cells": [30, 3]}
DIRICHLET = {"method.coupling": "dirichlet-neumann"}
IMPLICIT = {"method.coupling": "implicit"}


def curve(changes):
    result = solve("pressure_wave", changes)
    assert result.status == "completed", result.message
    return result.tables["wall_displacement"]["displacement"]


def gap(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("robin_r1_i0", {}),
        ("implicit_i0", IMPLICIT),
        ("dirichlet_heavy_wall", {**DIRICHLET, "boundary.ymax.density": 110}),
        pytest.param("robin_r1_i3", {"time.step": 2.5e-5}, marks=pytest.mark.slow),
    ],
)
def test_curves_match_freefem(name, changes):
    assert gap(curve(changes), read_table(DATA / f"flow/fsi_{name}.csv")["eta"]) < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("row", [0, 1])
def test_each_extrapolation_has_freefems_error(row):
    errors = read_table(DATA / "flow/fsi_errors.csv")
    converged = read_table(DATA / "flow/fsi_reference_eta.csv")["eta"][::2]
    step = {"time.step": errors["dt"][row]}
    implicit = curve({**step, **IMPLICIT})
    assert gap(implicit, converged) == pytest.approx(errors["implicit_vs_ref"][row], rel=0.03)
    for order in (0, 1, 2):
        split = curve({**step, "method.extrapolation": order})
        for other, name in ((converged, "ref"), (implicit, "implicit")):
            assert gap(split, other) == pytest.approx(errors[f"r{order}_vs_{name}"][row], rel=0.03)


def test_bdf2_is_of_second_order():
    smooth = {"boundary.xmin.pressure": "2e4 * sin(pi * t / 0.005)^2", "time.end": 0.004}
    changes = {**COARSE, **IMPLICIT, **smooth, "time.scheme": "bdf2"}
    coarse, middle, fine = (curve({**changes, "time.step": dt}) for dt in (2e-4, 1e-4, 5e-5))
    assert np.log2(gap(coarse, middle) / gap(middle, fine)) == pytest.approx(2, abs=0.15)


def test_sub_iterations_reach_the_monolithic_answer():
    changes = {**COARSE, "time.scheme": "bdf2", "time.end": 0.005}
    result = solve("pressure_wave", {**changes, "method.coupling": "iterated"})
    found = result.tables["wall_displacement"]["displacement"]
    assert gap(found, curve({**changes, **IMPLICIT})) < 1e-5
    counts = result.series["coupling_iterations"][1:]
    assert counts.min() > 1
    assert result.values["coupling_iterations_mean"] == pytest.approx(counts.mean())


@pytest.mark.parametrize(("density", "ratio"), [(1, "67.8"), (1.07 / 67.83, "1.07")])
def test_dirichlet_neumann_names_the_added_mass(density, ratio):
    # rho L / (pi tanh(pi R / L)) / (rho_s e) is 67.83 for rho = 1.
    result = solve("pressure_wave", {"mesh.cells": [60, 5], **DIRICHLET, "fluid.density": density})
    assert result.status == "diverged"
    assert f"added-mass ratio is {ratio}" in result.message
    assert f"added-mass ratio is {ratio}" in result.warnings[0]


def test_dirichlet_neumann_is_stable_with_a_light_fluid():
    result = solve("pressure_wave", {**COARSE, **DIRICHLET, "fluid.density": 0.01})
    assert (result.status, result.warnings) == ("completed", [])


def test_second_order_extrapolation_diverges_at_a_long_step():
    changes = {"mesh.cells": [60, 5], "method.extrapolation": 2, "time.step": 1e-3}
    assert solve("pressure_wave", changes).status == "diverged"


def test_implicit_coupling_only_loses_energy_after_the_pulse():
    series = solve("pressure_wave", {**COARSE, **IMPLICIT, "time.step": 1e-3}).series
    assert np.all(np.diff(series["energy"][series["time"] >= 0.005]) < 0)
    assert series["numerical_dissipation"].min() >= 0


def test_a_steady_pressure_bulges_the_string_as_it_should():
    """c0 eta - c1 eta'' = p, clamped at both ends."""
    pressures = {f"boundary.{side}.pressure": 1e4 for side in ("xmin", "xmax")}
    table = solve(
        "pressure_wave", {"mesh.cells": [60, 2], **pressures, "time": None, "method": None}
    ).tables["wall_displacement"]
    k = np.sqrt(400000 / 25000)
    exact = 1e4 / 400000 * (1 - np.cosh(k * (table["x"] - 3)) / np.cosh(k * 3))
    assert gap(table["displacement"], exact) < 1e-4


def test_a_tilted_channel_gives_the_same_wave(tmp_path):
    geometry = tmp_path / "tilted.geo"
    straight = DATA.parents[1] / "meshes/half_channel.geo"
    geometry.write_text(
        f'Include "{straight}";\nRotate {{{{0, 0, 1}}, {{0, 0, 0}}, 0.6}} {{ Surface{{1}}; }}\n'
    )
    changes = {"study": None, "mesh.parameters": {"along": 30, "across": 3}}
    result = solve("coupling_accuracy", {**changes, "mesh.file": str(geometry)})
    found = result.tables["wall_displacement"]["displacement"]
    assert gap(found, curve({**COARSE, **IMPLICIT})) < 1e-6


@pytest.mark.slow
def test_ranks_agree(tmp_path):
    assert_same_on_ranks(tmp_path, "pressure_wave", {**COARSE, "time.end": 0.004}, tolerance=1e-7)
