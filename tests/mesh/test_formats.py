"""openCARP, VTK and XDMF files, written by meshio, DOLFINx, pyvista and Tricusp."""

import meshio
import numpy as np
import pytest
import pyvista
from dolfinx import fem, io
from dolfinx import mesh as meshing
from mesh_samples import (
    HEXAHEDRA,
    QUADRILATERALS,
    SECOND_ORDER,
    SQUARES,
    TETRAHEDRA,
    load,
    msh,
    sizes,
    warnings_of,
    written,
)

import tricusp
from support import reference
from tricusp import InputError
from tricusp.runtime.parallel import WORLD

# Two tetrahedra, of volumes 1/6 and 1/3, and the floor of the first.
POINTS = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [1, 1, 1]])
CELLS, FLOOR = [[0, 1, 2, 3], [1, 2, 3, 4]], [[0, 1, 2]]
VOLUMES = {"7": 1 / 6, "8": 1 / 3, "all": 1 / 2}
CARP = {
    ".pts": "5\n" + "".join(f"{x:g} {y:g} {z:g}\n" for x, y, z in 1000 * POINTS),
    ".elem": "2\nTt 0 1 2 3 7\nTt 1 2 3 4 8\n",
    ".lon": "2\n1 0 0 0 1 0\n0 0 1 1 0 0\n",
    ".base.surf": "1\nTr 0 1 2\n",
}


def in_region(domain, data, region):
    """The distinct values of cell data there."""
    function = domain.data[data]
    rows = function.x.array.reshape(-1, function.function_space.value_size)
    return np.unique(
        rows[function.function_space.dofmap.list[domain.regions[region], 0]], axis=0
    ).tolist()


def assert_holds_coordinates(function):
    x = function.function_space.tabulate_dof_coordinates()
    values = function.x.array.reshape(len(x), -1)
    assert values == pytest.approx(x[:, : values.shape[1]], abs=1e-10)


def carp(folder, **changes):
    for suffix, text in (CARP | {f".{name}": text for name, text in changes.items()}).items():
        written(folder / f"my heart{suffix}", text)
    return folder / "my heart.elem"


@pytest.mark.parametrize("refine", [0, 2])
def test_opencarp(tmp_path, refine):
    domain = load(carp(tmp_path), "mm", refine=refine)
    assert sizes(domain)[1] == pytest.approx(VOLUMES)
    assert sizes(domain)[0]["base"] == 0.5
    assert in_region(domain, "fibres", "7") == in_region(domain, "sheets", "8") == [[1, 0, 0]]
    assert in_region(domain, "fibres", "8") == [[0, 0, 1]]


def test_opencarp_in_other_units(tmp_path):
    assert load(carp(tmp_path), "mm", unit="cm").extent == 10_000
    in_mm = "5\n" + "".join(f"{x:g} {y:g} {z:g}\n" for x, y, z in 20 * POINTS)
    assert 'add unit = "mm"' in warnings_of(carp(tmp_path, pts=in_mm), "mm")


@pytest.mark.parametrize("top", ["4 5 6 7", "4 7 6 5"])
def test_opencarp_hexahedra_in_either_order(tmp_path, top):
    written(
        tmp_path / "a.pts",
        "8\n" + "".join(f"{p} {z}\n" for z in (0, 2) for p in ("0 0", "1 0", "1 1", "0 1")),
    )
    assert sizes(load(written(tmp_path / "a.elem", f"1\nHx 0 1 2 3 {top}")))[1] == {"all": 2}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pts": CARP[".pts"][:-15]}, "announces 5 lines but has 4"),
        ({"pts": CARP[".pts"].replace("1000 0 0", "1000,5 0 0")}, "not a table of numbers"),
        ({"pts": CARP[".pts"].replace("1000 0 0", "nan 0 0")}, "not numbers"),
        ({"elem": "2\nTt 1 2 3 4 7\nTt 2 3 4 5 8"}, "4 nodes from 0 to 4"),
        ({"elem": "2\nTt 0 1 2 3 7\nPy 0 1 2 3 4 8"}, "pyramid cells"),
        ({"elem": ""}, "must hold a count"),
        ({"lon": "1\n1 0 0\n"}, "for each of the 2 elements, but has 1"),
    ],
)
def test_opencarp_refusals(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        load(carp(tmp_path, **changes))


@pytest.mark.parametrize(
    ("suffix", "options"),
    [
        (".vtu", {}),
        (".vtu", {"binary": False}),
        (".vtk", {}),
        (".vtk", {"binary": False, "file_format": "vtk42"}),
        (".xdmf", {}),
        (".xdmf", {"data_format": "XML"}),
    ],
)
def test_tags_and_data_from_meshio(tmp_path, suffix, options):
    path = tmp_path / f"cœur 1{suffix}"
    data = {"region": [[3], [7, 8]], "layer": [[0], [1, 2]], "f": [np.zeros((1, 3)), np.eye(2, 3)]}
    stray = np.r_[[[9.0, 9, 9]], POINTS]
    blocks = [("triangle", np.add(FLOOR, 1)), ("tetra", np.add(CELLS, 1))]
    meshio.Mesh(stray, blocks, {"x": stray}, data).write(path, **options)
    domain = load(path, refine=1)
    assert sizes(domain)[1] == pytest.approx(VOLUMES | {"layer_1": 1 / 6, "layer_2": 1 / 3})
    assert list(domain.boundaries) == ["3", "all"] and sizes(domain)[0]["3"] == 0.5
    assert in_region(domain, "f", "8") == [[0, 1, 0]]
    assert_holds_coordinates(domain.data["x"])

    whole = path.read_bytes()
    for length in (0, len(whole) // 2):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="Export"):
            load(path)


@pytest.mark.parametrize("order", ["", SECOND_ORDER], ids=["straight", "quadratic"])
@pytest.mark.parametrize(
    "script",
    [SQUARES, SQUARES + QUADRILATERALS, TETRAHEDRA, HEXAHEDRA],
    ids=["triangles", "quadrilaterals", "tetrahedra", "hexahedra"],
)
def test_files_from_dolfinx(tmp_path, script, order):
    source = load(msh(tmp_path, script + order))
    mesh, dimension = source.mesh, source.dimension
    x = fem.Function(source.space(source.cell.degree, (dimension,)), name="x")
    x.interpolate(lambda x: x[:dimension])
    left = meshing.locate_entities(mesh, dimension, lambda x: x[0] < 1.001)
    west = meshing.locate_entities_boundary(mesh, dimension - 1, lambda x: x[0] < 0.001)
    with io.XDMFFile(WORLD, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        for own, entities in ((dimension, left), (dimension - 1, west)):
            tags = meshing.meshtags(mesh, own, np.sort(entities), np.full(len(entities), 4, "i4"))
            tags.name = f"tags{own}"
            file.write_meshtags(tags, mesh.geometry)
        file.write_function(x, 0.0)
    with io.VTKFile(WORLD, tmp_path / "b.pvd", "w") as file:
        file.write_function(x)

    depth = 3 if dimension == 3 else 1
    domain = load(tmp_path / "a.xdmf", refine=1)
    assert (sizes(domain)[0]["4"], sizes(domain)[1]) == (depth, {"4": depth, "all": 2 * depth})
    from_vtk = load(next(tmp_path.glob("b*.pvtu")))
    assert sizes(from_vtk)[1]["all"] == 2 * depth
    for found in (domain, from_vtk):
        values = found.data["x"].x.array.reshape(-1, 3)
        assert values == pytest.approx(found.data["x"].function_space.tabulate_dof_coordinates())

    (tmp_path / "a.h5").unlink()
    with pytest.raises(InputError, match=r"a\.h5, which is missing"):
        load(tmp_path / "a.xdmf")


def test_our_own_results(tmp_path):
    changes = {"mesh.cells": [4, 4], "output.pictures": False}
    result = tricusp.run(tricusp.load("bratu", changes), out=tmp_path / "out")
    domain = load(tmp_path / "out/fields.xdmf")
    assert sizes(domain) == ({"all": 4}, {"all": 1})
    assert domain.data["u"].x.array.max() == pytest.approx(result.values["u.max"])


def test_an_image_of_voxels(tmp_path):
    image = pyvista.ImageData(dimensions=(3, 2, 2), spacing=(1, 2, 3))
    image.cell_data["labels"] = np.array([1, 2], dtype=np.uint8)
    image.save(tmp_path / "image.vtk")
    assert sizes(load(tmp_path / "image.vtk"))[1] == {"1": 6, "2": 6, "all": 12}


def test_boundaries_in_files_of_their_own(tmp_path):
    volume = tmp_path / "mesh-complete.mesh.vtu"
    meshio.Mesh(POINTS, [("tetra", CELLS)]).write(volume)
    floor = meshio.Mesh(POINTS[2::-1], [("triangle", FLOOR)], cell_data={"name_to_read": [[5]]})
    floor.write(tmp_path / "facets.xdmf")
    (tmp_path / "mesh-surfaces").mkdir()
    pyvista.PolyData.from_regular_faces(POINTS[2::-1], FLOOR).save(
        tmp_path / "mesh-surfaces/cap.vtp"
    )
    boundaries, _ = sizes(load(volume, boundary_file=str(tmp_path / "facets.xdmf")))
    assert boundaries["cap"] == boundaries["5"] == 0.5

    floor.points = floor.points + 0.1
    floor.write(tmp_path / "facets.xdmf")
    with pytest.raises(InputError, match="has nodes that the mesh has not"):
        load(volume, boundary_file=str(tmp_path / "facets.xdmf"))


@pytest.mark.reference
def test_the_ventricle():
    domain = load(reference("public/cardiac/lv_ellipsoid.pts"), "mm")
    assert len(domain.regions["1"]) == 8225 and domain.extent == 10
    fibres, sheets = (domain.data[name].x.array.reshape(-1, 3) for name in ("fibres", "sheets"))
    assert abs((fibres * sheets).sum(axis=1)).max() < 1e-4
