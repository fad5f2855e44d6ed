"""Reading TOML, paths, `extends` and `--set`."""

import unicodedata
from pathlib import Path

import numpy as np
import pytest

import tricusp
from tricusp.errors import InputError
from tricusp.inputs.problem_file import MAX_BYTES, merge, parse_assignment, read_file, with_changes


@pytest.fixture
def write(tmp_path):
    def write(name, text="", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.encode(encoding))
        return path

    return write


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings_accents_and_spaces(write, encoding):
    mesh = write("mes données/artère 1.msh")
    text = '# Géométrie\r\nunit = "µF/cm²"\r\n["entrée 1"]\r\nfile = "artère 1.msh"\r\n'
    tables = read_file(write("mes données/cas é.toml", text, encoding))
    assert tables == {"unit": "µF/cm²", "entrée 1": {"file": str(mesh)}}


def test_text_pasted_from_a_document(write):
    assert read_file(write("a.toml", "a\u00a0= “1 mm”\nb = −1")) == {"a": "1 mm", "b": -1}


def test_paths_from_other_systems(write):
    mesh = write(unicodedata.normalize("NFD", "meshes/é.msh"))
    assert Path(read_file(write("a.toml", r"file = 'meshes\é.msh'"))["file"]).samefile(mesh)


def test_a_parameter_may_be_called_from(write):
    assert read_file(write("a.toml", 'parameters.from = "2 ms"'))["parameters"]["from"] == "2 ms"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a = 1\nb = 80 mmHg", "go in quotes, and decimals are written as in 0.5.\n    b = 80"),
        ("a = 0,5", "decimals"),
        ("a = True", "lower case"),
        (r'file = "C:\Users\a.msh"', "Write paths with /"),
        ("a = 1\na = 2\n", "only once"),
        ("[boundary.entrée]", "quote a name"),
        ("a = " + "[" * 5000, "nested"),
        ("a." * 2000 + "a = 1", "nested"),
        ("#" * (MAX_BYTES + 1), "larger than 2 MB"),
        ('extends = "a.toml"', "[extends]: "),
        ('extends = "A.toml"', 'Did you mean "a.toml"?'),
        ('extends = "."', "not a file"),
        (r'extends = "data\new\u0000.toml"', "write the path with /"),
        (f'extends = "{"a" * 5000}"', "does not exist"),
        ("extends = 1", "in quotes"),
    ],
    ids=lambda value: value[:20],
)
def test_refusal_names_the_file(write, text, message):
    path = write("a.toml", text)
    with pytest.raises(InputError) as caught:
        read_file(path)
    assert str(caught.value).startswith(str(path))
    assert message in str(caught.value)


def test_extends_merges_tables_and_keeps_each_files_folder(write, tmp_path):
    write("base/a.toml", 'list = [1, 2]\n[mesh]\nfile = "m.msh"\nrefine = 1')
    tables = read_file(write("b.toml", 'extends = "base/a.toml"\nlist = [3]\nmesh.refine = 2'))
    assert tables == {"list": [3], "mesh": {"file": str(tmp_path / "base/m.msh"), "refine": 2}}


def test_extends_takes_a_shipped_problems_name(write):
    case = tricusp.load(write("a.toml", 'extends = "pulse"\ntime.end = 3'))
    assert (case.settings.problem, case.settings.time.end) == ("bidomain", 3)


@pytest.mark.parametrize(
    ("table", "base", "over", "kept"),
    [
        ("inlet", {"type": "inflow", "flow": 1}, {"type": "wall"}, []),
        ("inlet", {"type": "inflow", "flow": 1}, {"type": "Inflow"}, ["flow"]),
        ("mesh", {"shape": "box", "size": 1, "refine": 1}, {"file": "a.msh"}, ["refine"]),
        ("mesh", {"file": "a.geo", "element_size": 1}, {"file": "b.msh"}, []),
        ("mesh", {"file": "a.geo", "element_size": 1}, {"file": "b.geo"}, ["element_size"]),
        ("mesh", {"file": "a.geo", "element_size": 1}, {"file": "b.stl"}, ["element_size"]),
        ("mesh", {"file": "a.vtu", "boundary_file": "a.vtp"}, {"file": "b.vtu"}, []),
        ("flow", {"formula": "t", "unit": "mL/s"}, {"file": "a.csv"}, []),
        ("flow", {"file": "a.csv", "periodic": True}, {"formula": "t"}, []),
        ("flow", {"file": "a.csv", "periodic": True}, {"file": "b.csv"}, ["periodic"]),
        ("cell_model", {"name": "a", "parameters": {}}, {"file": "b.cellml"}, []),
        ("cell_model", {"name": "a", "parameters": {}}, {"name": "b"}, []),
        ("cell_model", {"name": "a", "parameters": {}}, {"name": "a"}, ["parameters"]),
        ("tissue", {"sigma_i": 1, "sigma_e": 1, "fibres": 1}, {"sigma": 1}, ["fibres"]),
        ("parameters", {"kind": 1, "a": 1}, {"kind": 2}, ["a"]),
    ],
)
def test_what_no_longer_applies_is_not_inherited(table, base, over, kept):
    assert merge({table: base}, {table: over})[table] == {**{k: base[k] for k in kept}, **over}


@pytest.mark.parametrize(
    ("assignments", "changed"),
    [
        (["time.step=0.5"], {"time": {"end": 1, "step": 0.5}}),
        (["time.end = 2 ms"], {"time": {"end": "2 ms"}}),
        (["time.end=1/3"], {"time": {"end": "1/3"}}),
        (["time={step=2}"], {"time": {"end": 1, "step": 2}}),
        (["initial.0.where=x <= 1"], {"initial": [{"u": 1, "where": "x <= 1"}]}),
        (["initial[1].u=2"], {"initial": [{"u": 1}, {"u": 2}]}),
        (["stimulus.0.start=2"], {"stimulus": [{"start": 2}]}),
        (["boundary.0.u=2"], {"boundary": {"0": {"u": 2}}}),
        (['study.vary."time.end"=[1, 2]'], {"study": {"vary": {"time.end": [1, 2]}}}),
        (["wall.r=2", "wall.type=b"], {"wall": {"type": "b", "r": 2}}),
    ],
)
def test_set(assignments, changed):
    tables = {"time": {"end": 1}, "initial": [{"u": 1}], "wall": {"type": "a", "k": 1}}
    before = repr(tables)
    assert with_changes(tables, dict(map(parse_assignment, assignments))) == tables | changed
    assert repr(tables) == before


def test_a_path_that_is_set_is_relative_to_the_working_folder():
    assert with_changes({}, {"mesh.file": "a.msh"})["mesh"]["file"] == str(Path.cwd() / "a.msh")


def test_changes_from_python():
    changes = {"a.b": None, "c.d": None, "e": np.arange(2), "f": (np.float64(1),)}
    assert with_changes({"a": {"b": 1}}, changes) == {"a": {}, "e": [0, 1], "f": [1.0]}


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("time.step", "key=value"),
        ("time..step=1", "not a key"),
        ("fields=[vm]", "Words need quotes"),
        ("initial.u=1", "as in initial.0.u"),
        ("initial.5.u=1", "a list of 1"),
        ('a."b=1', "Check its quotes"),
    ],
)
def test_bad_set(assignment, message):
    with pytest.raises(InputError, match=message):
        with_changes({"initial": [{}]}, dict([parse_assignment(assignment)]))
