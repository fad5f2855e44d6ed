from typing import get_args

import numpy as np
import pytest

from tricusp.cardiac.cells.library import built_in
from tricusp.cardiac.cells.settings import BuiltIn
from tricusp.cardiac.cells.single_cell import Beat, SingleCells


def test_every_name_is_a_model_and_only_ten_tusscher_is_stiff():
    for name in get_args(BuiltIn):
        assert built_in(name).name == name
        assert bool(built_in(name).stiffness) == name.startswith("ten")


def test_fitzhugh_nagumo_rests_where_the_thesis_says():
    model = built_in("fitzhugh-nagumo")
    assert model.initial(model.values()) == pytest.approx([-1.2879098, -0.5758195], abs=1e-7)


@pytest.mark.parametrize(
    ("beta", "gamma"), [(1, 0), (0.1, 3), (-0.1, 3), (-5, 3), (0.7, 1), (40, 0.8)]
)
def test_fitzhugh_nagumo_rests_at_its_lowest_equilibrium(beta, gamma):
    model = built_in("fitzhugh-nagumo")
    roots = np.roots([gamma / 3, 0, 1 - gamma, beta])
    vm, _ = model.initial(model.values({"beta": beta, "gamma": gamma}))
    assert vm == pytest.approx(roots[abs(roots.imag) < 1e-9].real.min())


def test_mitchell_schaeffer_tends_to_its_asymptotic_duration():
    """Their APD is tau_close log(tau_out / (4 tau_in)) when tau_close is much the longest."""
    model = built_in("mitchell-schaeffer")
    values = model.values({"tau_close": 30_000.0, "v_min": -80.0, "v_max": 20.0})
    times, vm = SingleCells(model, values).beat(Beat(60_000), step=0.1)
    assert vm[0] == -80
    assert times[vm > -67].max() == pytest.approx(30_000 * np.log(6 / 1.2), rel=0.01)


def test_ten_tusscher_beats_like_its_cellml_file(apd90):
    """The figures are from a stiff integration of the file: see test_reference.py."""
    model = built_in("ten-tusscher-2006-epi")
    times, vm = SingleCells(model, model.values()).beat(Beat(500, 1, 52), step=0.01)
    assert apd90(times, vm) == pytest.approx(290.15, rel=2e-4)
    assert vm.max() == pytest.approx(37.2, abs=0.1)


def test_the_layers_differ_as_published(apd90):
    """The M cell's potential is much the longest, and the endocardial one has little notch."""
    durations, notches = {}, {}
    for layer in ("epi", "mid", "endo"):
        model = built_in(f"ten-tusscher-2006-{layer}")
        cell = SingleCells(model, model.values())
        for _ in range(10):
            times, vm = cell.beat(Beat(1000), step=0.05)
        early = vm[(times > 3) & (times < 100)]
        durations[layer] = apd90(times, vm)
        notches[layer] = (early - np.minimum.accumulate(early)).max()
    assert durations["mid"] > 1.25 * max(durations["epi"], durations["endo"])
    assert notches["endo"] < min(notches["epi"], notches["mid"]) / 3


def test_ten_tusscher_conserves_charge_under_pacing():
    model = built_in("ten-tusscher-2006-epi")
    p, cell = model.values(), SingleCells(model, model.values())

    def charge():
        """In mM, less that on the membrane."""
        y = dict(zip(model.states, cell.states[:, 0], strict=True))
        calcium = sum(
            p[f"V_{part}"]
            / p["V_c"]
            * y[name]
            * (1 + p[f"Buf_{part}"] / (y[name] + p[f"K_buf_{part}"]))
            for name, part in (("Ca_i", "c"), ("Ca_SR", "sr"), ("Ca_ss", "ss"))
        )
        return y["Na_i"] + y["K_i"] + 2 * calcium - y["vm"] * p["Cm"] / (p["V_c"] * 96485.3415)

    before = charge()
    for _ in range(3):
        cell.beat(Beat(500))
    # Each stimulus brings 0.006 mM.
    assert charge() == pytest.approx(before, abs=1e-4)
