"""The bifurcation, against the FreeFEM tables in tests/data/flow."""

import numpy as np
import pytest

from support import DATA, assert_same_on_ranks, solve
from tricusp.results.tables import read_table

REFERENCE_MESH = {"mesh.file": str(DATA / "flow/bifurcation.msh"), "mesh.parameters": None}
COARSE = {"mesh.parameters.h": 0.4}
STIFF = {"boundary.outlet1.resistance": 8000, "boundary.outlet2.resistance": 4000}


def worst_gap(result, table):
    """As a share of each column's peak."""
    expected = read_table(DATA / "flow" / f"{table}.csv")
    columns = {"kinetic_energy": "kinetic_energy"}
    for name in ("inlet", "outlet1", "outlet2"):
        columns |= {f"Q_{name}": f"{name}.flow", f"p_{name}": f"{name}.pressure"}
    return max(
        abs(result.series[ours][1:] - expected[theirs]).max() / abs(expected[theirs]).max()
        for theirs, ours in columns.items()
    )


@pytest.mark.parametrize(
    "table",
    [
        "base_stabilised",
        *(
            pytest.param(name, marks=pytest.mark.slow)
            for name in ("base_explicit", "stiff_stabilised", "stiff_implicit")
        ),
    ],
)
def test_flows_and_pressures_match_freefem(table):
    resistances, outlets = table.split("_")
    changes = {
        **REFERENCE_MESH,
        "method.outlets": outlets,
        **(STIFF if resistances == "stiff" else {}),
    }
    result = solve("bifurcation", changes)
    assert not result.warnings
    assert worst_gap(result, table) < 2e-3


@pytest.mark.slow
def test_plain_convection_is_freefems_scheme():
    # What is left comes from the quadrature of the backflow term.
    result = solve("bifurcation", {**REFERENCE_MESH, "method.convection": "plain"})
    assert worst_gap(result, "base_stabilised") < 1e-4


def test_stiff_explicit_outlets_are_warned_of_and_diverge():
    result = solve("bifurcation", {**COARSE, **STIFF, "method.outlets": "explicit"})
    assert result.status == "diverged"
    assert "explicit outlets" in result.message
    assert "will diverge" in result.warnings[0]


@pytest.mark.parametrize("scheme", ["backward-euler", "bdf2"])
def test_the_warning_marks_the_true_limit(scheme):
    # Two straight branches: dt (R1 + R2) < 2 rho sum(length / width), and twice that for BDF2.
    limit = 2 * 1.06 * (3 / 0.6 + 3 / 0.4) / 12000 * (2 if scheme == "bdf2" else 1)
    for factor, status in ((0.75, "completed"), (1.25, "diverged")):
        step = factor * limit
        time = {"time.step": step, "time.end": 60 * step, "time.scheme": scheme}
        result = solve("bifurcation", {**COARSE, **STIFF, **time, "method.outlets": "explicit"})
        assert result.status == status
        assert bool(result.warnings) == (status == "diverged")


@pytest.mark.parametrize("step", [1e-3, 0.05, 10.0])
def test_energy_never_rises_once_the_inflow_stops(step):
    changes = {
        "boundary.inlet.flow": f"where(t < {5.5 * step}, 40, 0)",
        "time.step": step,
        "time.end": 30 * step,
    }
    energy = solve("bifurcation", {**COARSE, **STIFF, **changes}).series["energy"][5:]
    assert energy[0] > 0
    assert np.all(np.diff(energy) <= 0)


def test_backward_euler_loses_the_energy_of_the_change():
    """Testing the scheme with u leaves rho |u - u'|^2 / 2 dt, here for a start from rest."""
    changes = {"problem": "stokes", "time.end": 0.01, "method.outlets": "implicit"}
    values = solve("bifurcation", {**COARSE, **changes}).values
    assert values["numerical_dissipation"] == pytest.approx(values["kinetic_energy"] / 0.01)


def test_a_common_distal_pressure_only_shifts_the_pressure():
    short = {**COARSE, "time.end": 0.1}
    raised = {f"boundary.outlet{i}.distal_pressure": "80 mmHg" for i in (1, 2)}
    low, high = (solve("bifurcation", {**short, **more}).values for more in ({}, raised))
    assert high["inlet.pressure"] - low["inlet.pressure"] == pytest.approx(80 * 1333.22, rel=1e-5)
    for name in ("outlet1.flow", "wall.tawss", "power_in"):
        assert high[name] == pytest.approx(low[name], rel=1e-6)


def test_ranks_agree(tmp_path):
    assert_same_on_ranks(tmp_path, "bifurcation", {**COARSE, "time.end": 0.1}, tolerance=1e-7)
