"""No mesh file starts a program or writes a file."""

import pytest
from mesh_samples import GROUP_SIZES, GROUPS, SQUARES, gmsh_model, load, msh, sizes, written

from tricusp import InputError
from tricusp.mesh.readers import gmsh_files

TOUCH = '"touch MARK"'


@pytest.fixture
def mark(tmp_path):
    path = tmp_path / "mark"
    yield path
    assert not path.exists()


@pytest.mark.parametrize(
    "call",
    [
        f"SystemCall {TOUCH};",
        f"NonBlockingSystemCall {TOUCH};",
        f'/* " */ System {TOUCH};',
        f'url = "a//b"; path = "C:\\"; SystemCall {TOUCH};',
        f'StringToName[StrCat("System", "Call")] {TOUCH};',
        f"Field[1] = ExternalProcess; Field[1].CommandLine = {TOUCH}; Background Field = 1;",
        f'OnelabRun("tool", {TOUCH});',
    ],
)
@pytest.mark.parametrize("link", ["", 'Include "parts/more.geo";', 'Merge "parts/more.pos";'])
def test_a_geo_that_calls_the_shell_is_refused(tmp_path, mark, call, link):
    call = call.replace("MARK", str(mark))
    written(tmp_path / "parts/more.geo", 'Include "more.pos";')
    written(tmp_path / "parts/more.pos", f"\n{call}")
    with pytest.raises(InputError, match=r"line \d+ of \w+\.\w+ uses \w+, which is not allowed"):
        load(written(tmp_path / "main.geo", SQUARES + (link or call)))


def test_includes_that_cannot_be_followed(tmp_path):
    for script, message in {
        'Include StrCat("a", ".geo");': "not named outright",
        'Include "main.geo";': "including itself",
        'Include "gone.geo";': "gone.geo, which is missing",
        'name = "open;': "line 1 of main.geo: a quote",
        "\n\nPoint(1) = {0, 0;": r"'main.geo', line 3",
        "épaisseur = 1;": "'é' outside quotes",
        "// nothing": "no geometry",
    }.items():
        with pytest.raises(InputError, match=message):
            load(written(tmp_path / "main.geo", script))


def test_a_script_named_msh_and_options_beside_a_mesh_do_not_run(tmp_path, mark):
    call = f'SystemCall "touch {mark}";\n'
    with pytest.raises(InputError, match="not a Gmsh mesh"):
        load(written(tmp_path / "script.msh", call))
    file = msh(tmp_path, SQUARES + GROUPS)
    geo = written(tmp_path / "outer.geo", 'Merge "mesh.msh";')
    for path in (file, geo):
        written(path.with_name(path.name + ".opt"), call)
        assert sizes(load(path)) == GROUP_SIZES


def test_saving_is_skipped(tmp_path, mark):
    mine = written(tmp_path / "mine.msh", "my own")
    ending = f"""
        General.LogFileName = "{mark}"; Printf("h is %g; good", h) > "{mark}"; CreateDir "{mark}";
        Mesh 2; Save "mine.msh"; Save StrCat("{mine}"); Exit;
    """
    assert sizes(load(written(tmp_path / "main.geo", SQUARES + GROUPS + ending))) == GROUP_SIZES
    assert mine.read_text() == "my own"


def test_innocent_words_and_files_still_work(tmp_path):
    with gmsh_model(tmp_path, 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 3};') as gmsh:
        gmsh.write(str(tmp_path / "plate.brep"))
    written(tmp_path / "parts/name.geo", 'Physical Surface("Conduction System") = {1};')
    for opening in ('s() = ShapeFromFile("plate.brep");', 'Merge "plate.brep";'):
        script = (
            f'SetFactory("OpenCASCADE"); {opening} // no SystemCall\nInclude "parts\\name.geo";'
        )
        assert sizes(load(written(tmp_path / "main.geo", script)))[1]["Conduction System"] == 6


def test_a_script_that_meshes_keeps_its_mesh(tmp_path):
    plain = load(written(tmp_path / "plain.geo", SQUARES))
    own = load(written(tmp_path / "own.geo", SQUARES + "Mesh 2; RefineMesh; SetOrder 2;"))
    assert (len(own.regions["all"]), own.cell.degree) == (4 * len(plain.regions["all"]), 2)


def test_an_endless_loop_is_ended(tmp_path, monkeypatch):
    monkeypatch.setattr(gmsh_files, "SECONDS_FOR_A_SCRIPT", 0.2)
    with pytest.raises(InputError, match="endless loop"):
        load(written(tmp_path / "loop.geo", "For i In {1:1e15}\n a = i;\nEndFor\n"))
