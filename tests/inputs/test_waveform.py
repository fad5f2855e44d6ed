import math
import tomllib

import numpy as np
import pytest
import tomli_w

from support import reference
from tricusp.errors import InputError

BEAT = "0,2\n0.25,6\n1,2\n"
NEGATIVE = "0 -2\n0.25 -6\n1 -2\n"


@pytest.fixture
def file(tmp_path):
    def write(text, name="inflow.csv", **keys):
        (tmp_path / name).write_text(text)
        return {"file": str(tmp_path / name), **keys}

    return write


@pytest.fixture
def inflow(toy):
    def read(flow, **time):
        tables = {"boundary": {"in": {"type": "inflow", "flow": flow}}}
        return toy.read(**tables, time={"end": 1, "step": 0.1, **time}).boundary["in"].flow

    return read


@pytest.mark.parametrize(
    ("written", "value", "varies"),
    [
        (5, 5, False),
        ("0.3 L/min", 5, False),
        ("1 + sin(pi * t)", 2, True),
        ("t < 0.75", 1, True),
        ({"formula": "6 * t", "unit": "L/min"}, 50, True),
    ],
)
def test_formulas(inflow, warnings, written, value, varies):
    wave = inflow(written)
    assert wave.at_time(0.5) == pytest.approx(value)
    assert (wave.varies, wave.period, warnings) == (varies, None, [])


def test_a_table_is_joined_by_lines_and_repeats(inflow, file, warnings):
    wave = inflow(file(BEAT, periodic=True), end=10)
    assert wave.period == 1
    assert wave.at_times(np.array([0.125, 7.25, 3, -0.375])) == pytest.approx([4, 6, 2, 4])
    assert wave.mean(0, 1) == pytest.approx(4)
    assert not warnings


def test_a_late_periodic_table_keeps_its_phase(inflow, file):
    assert inflow(file("3,2\n3.25,6\n4,2", periodic=True)).at_time(0.25) == 6


def test_units_and_scale(inflow, file):
    wave = inflow(file("0,3\n1000,6", unit="L/min", time_unit="ms", scale="1/2"))
    assert wave.at_time(0.5) == pytest.approx(37.5)
    wave.require_unit("cm^3/s", "the mesh is solid")
    with pytest.raises(InputError, match=r"boundary\.in\.flow.*plane, so .* cm\^2/s"):
        wave.require_unit("cm^2/s", "the mesh is plane")


def test_the_header_gives_the_units_unless_keys_do(inflow, file, warnings):
    text = "time (ms),flow [L/min]\n0,6\n1000,6"
    assert inflow(file(text)).at_time(1) == pytest.approx(100)
    assert not warnings
    for keys in ({"unit": "mL/s"}, {"scale": 1}):
        warnings.clear()
        assert inflow(file(text, time_unit="ms", **keys)).at_time(1) == 6
        assert 'its header says "L/min"' in warnings[0]


@pytest.mark.parametrize(
    ("text", "name", "keys", "peak", "said"),
    [
        (NEGATIVE, "in.flow", {}, 6, ["sign is turned"]),
        ("3 8\n" + NEGATIVE, "in.dat", {}, 6, ["sign is turned"]),
        (NEGATIVE, "in.flow", {"scale": -2}, 12, []),
        (NEGATIVE, "in.flow", {"scale": 1}, -6, ["set scale = -1"]),
        (BEAT, "in.FLOW", {}, -6, ["sign is turned", "set scale = 1"]),
        (NEGATIVE, "in.csv", {}, -6, ["mean inflow is negative (-4)"]),
    ],
)
def test_the_sign_of_an_inflow(inflow, file, warnings, text, name, keys, peak, said):
    assert inflow(file(text, name, **keys)).at_time(0.25) == peak
    assert all(part in warning for part, warning in zip(said, warnings, strict=True))


def test_only_a_clearly_negative_mean_is_warned_of(inflow, warnings):
    inflow("-sin(2 * pi * t) - 0.01")
    assert not warnings
    inflow("-1 - t")
    assert "[boundary.in.flow]: the mean inflow is negative" in warnings[0]


def test_a_pressure_keeps_its_sign(toy, file, warnings):
    outlet = {"type": "pressure", "pressure": file(NEGATIVE, "p.flow", unit="kPa")}
    assert toy.read(boundary={"out": outlet}).boundary["out"].pressure.at_time(0) == -2e4
    assert not warnings


def test_a_doubtful_period_is_warned_of(inflow, file, warnings):
    inflow(file("0,1\n0.4,5\n0.79,2", periodic=True), period=0.8)
    assert "jumps from 2 to 1" in warnings[0]
    assert "time.period is 0.8" in warnings[1]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("0,1\n0.8,1", {}, "ends at t = 0.8, before the run does at 1. Add periodic = true"),
        ("0.5,1\n0.6,1\n1,1", {}, "starts at t = 0.5"),
        ("0,1\n0.5,x\n1,1", {}, "inflow.csv: line 2"),
        (BEAT, {"perodic": True}, 'Did you mean "periodic"?'),
        (BEAT, {"periodic": "yes"}, "true or false"),
        (BEAT, {"unit": "mmHg"}, "wrong kind of unit"),
        (BEAT, {"time_unit": "mm"}, "wrong kind of unit"),
        (BEAT, {"scale": 1e308}, "too large"),
        (BEAT, {"formula": "t"}, "Remove file"),
        (BEAT, {"file": "nowhere.csv"}, "does not exist"),
    ],
)
def test_refusal(inflow, file, text, keys, message):
    with pytest.raises(InputError) as caught:
        inflow(file(text, **keys))
    assert str(caught.value).startswith("[boundary.in.flow]: ")
    assert message in str(caught.value)


@pytest.mark.parametrize(("flow", "message"), [("x", "space"), ("sqrt(0.5 - t)", "at t = 0.5")])
def test_bad_formulas(inflow, flow, message):
    with pytest.raises(InputError, match=message):
        inflow(flow)


def test_a_steady_problem_takes_only_a_constant(toy):
    boundary = {"a": {"type": "inflow", "flow": "t"}, "b": {"type": "inflow", "flow": 1}}
    assert list(toy.mistakes(time=None, boundary=boundary)) == ["boundary.a.flow"]


def test_the_problem_as_run_gives_the_same_waveforms(toy, file):
    flow = file(NEGATIVE, "in.flow", periodic=True, unit="L/min")
    tables = toy.tables(boundary={"a": {"type": "inflow", "flow": flow}, "b": {"type": "pressure"}})
    as_run = tomllib.loads(tomli_w.dumps(toy.read(**tables).with_defaults(tables)))
    assert as_run["boundary"]["b"]["pressure"] == 0
    assert toy.read(**as_run).boundary["a"].flow.at_time(1.25) == pytest.approx(100)


@pytest.mark.reference
def test_simvasculars_own_files(inflow):
    def read(name):
        return inflow({"file": str(reference(f"public/flow/{name}.flow")), "periodic": True})

    # The first file samples -40 pi sin^2(pi t); the second ends with "1.1 -2000.0", in mm^3/sec.
    pipe, fork = read("svmp_pipe_lumen_inlet"), read("simvascular_bifurcation_inflow")
    assert (pipe.period, pipe.mean(0, 1)) == pytest.approx((1, 20 * math.pi))
    assert (fork.period, fork.at_time(1.1)) == pytest.approx((1.1, 2))


def test_a_periodic_table_in_milliseconds_is_warned_of(inflow, file, warnings):
    text = "0,2\n250,6\n800,2"
    inflow(file(text, periodic=True, time_unit="ms"))
    assert not warnings
    inflow(file(text, periodic=True))
    assert 'time_unit = "ms"' in warnings[0]
