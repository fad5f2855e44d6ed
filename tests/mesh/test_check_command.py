"""`tricusp check` and `tricusp convert`, and the picture of the boundaries."""

import matplotlib.image
import numpy as np
import pytest
import pyvista
from matplotlib.text import Annotation
from mesh_samples import FORK, GROUPS, SPHERE, SQUARES, load, msh, sizes, written

from support import command
from tricusp import InputError
from tricusp.cli.convert import convert_mesh
from tricusp.results.boundaries import store_boundaries
from tricusp.results.pictures import boundaries


def test_check_lists_and_draws_and_overwrites_nothing(tmp_path):
    msh(tmp_path, SQUARES + GROUPS)
    mine = written(tmp_path / "results/mesh-boundaries.png", "my own")
    process = command("check", "mesh.msh", "--set", "mesh.unit=mm", cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    lines = [" ".join(line.split()) for line in process.stdout.splitlines()]
    assert "boundary number facets length (mm) centre" in lines
    assert lines.count("west 1 2 1 (0, 0.5)") == 1
    assert "cut 3 2 1 (1, 0.5), inside the domain" in lines
    assert "The boundaries are drawn in results/mesh-boundaries-2.png" in lines
    assert mine.read_text() == "my own" and len(list(mine.parent.iterdir())) == 2
    assert matplotlib.image.imread(mine.with_stem("mesh-boundaries-2")).std() > 0


@pytest.mark.parametrize(
    "table",
    [
        {"shape": "interval", "size": 1, "cells": 3},
        {"shape": "box", "size": [3, 2, 1], "cells": [2, 2, 2], "cell_type": "hexahedron"},
        {"file": (SQUARES + GROUPS).replace("west", "_$\\frac <é>$")},
        {"file": FORK},
        {"file": SPHERE},
    ],
    ids=["line", "box", "plane", "fork", "closed"],
)
def test_every_boundary_is_labelled(tmp_path, monkeypatch, table):
    if "file" in table:
        table = {"file": written(tmp_path / "a.geo", table["file"])}
    domain, pictures, figure = load(**table), [], boundaries.figure
    monkeypatch.setattr(boundaries, "figure", lambda *a: pictures.append(figure(*a)) or pictures[0])
    store_boundaries(tmp_path / "b.h5", domain)
    boundaries.draw_boundaries(tmp_path / "b.h5", "cm", tmp_path / "b.png")
    texts = {text.get_text().replace("\\$", "$") for text in pictures[0].findobj(Annotation)}
    assert texts - {"x", "y", "z"} == set(domain.boundaries) - {"all"}
    assert matplotlib.image.imread(tmp_path / "b.png").std() > 0


def test_convert_keeps_the_unit_and_opens_elsewhere(tmp_path):
    source, out = msh(tmp_path, SQUARES + GROUPS), tmp_path / "big.xdmf"
    convert_mesh(str(source), out, ["mesh.unit=mm", "mesh.refine=1"], overwrite=False)
    domain = load(out, "cm")
    assert sizes(domain)[1] == {"left": 0.01, "both": 0.02, "all": 0.02}
    assert domain.boundaries["1"] is domain.boundaries["west"]
    grid = pyvista.read(out)
    assert grid.n_cells == 4 * len(load(source).regions["all"])
    assert np.sum(grid.compute_cell_sizes()["Area"]) == pytest.approx(2)

    with pytest.raises(InputError, match="exists already"):
        convert_mesh(str(source), out, [], overwrite=False)
    with pytest.raises(InputError, match="is the mesh itself"):
        convert_mesh(str(out), out, [], overwrite=True)
    convert_mesh(str(source), out, [], overwrite=True)
    assert sizes(load(out, "cm"))[1]["all"] == 2
