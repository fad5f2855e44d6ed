"""Every kind of mesh is the same on any number of ranks, and in any process."""

import json
from pathlib import Path

import meshio
import numpy as np
import pytest
from mesh_samples import (
    FORK,
    GROUPS,
    HEXAHEDRA,
    QUADRILATERALS,
    SECOND_ORDER,
    SPHERE,
    SQUARES,
    TETRAHEDRA,
    msh,
    tube,
    written,
)
from on_ranks import outcome

from support import command
from tricusp.cli.convert import convert_mesh

FEW = ("two intervals", "crossed", "refined msh", "converted tube.vtu", "converted one cell")
BROKEN = ("truncated", "damaged")


@pytest.fixture(scope="module")
def cases(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ranks")
    scripts = {
        "triangles": SQUARES + GROUPS,
        "quadrilaterals": SQUARES + GROUPS + QUADRILATERALS + SECOND_ORDER,
        "tetrahedra": TETRAHEDRA + SECOND_ORDER,
        "hexahedra": HEXAHEDRA,
        "sphere": SPHERE,
        "fork": FORK,
    }
    files = {name: written(folder / f"{name}.geo", script) for name, script in scripts.items()}
    files["msh"] = msh(folder, SQUARES + GROUPS, 2.2)
    files["truncated"] = written(folder / "cut.msh", files["msh"].read_text()[:400])
    points, triangles = tube()
    for name in ("tube.stl", "tube.vtu"):
        files[name] = folder / name
        tags = {"region": [np.arange(len(triangles)) % 3]}
        meshio.Mesh(points, [("triangle", triangles)], {"x": points}, tags).write(files[name])
    files["one cell"] = folder / "one.vtu"
    meshio.Mesh(np.eye(4, 3), [("tetra", [[0, 1, 2, 3]])], cell_data={"f": [[[1.0, 2, 3]]]}).write(
        files["one cell"]
    )
    for name in ("tube.vtu", "tetrahedra", "one cell", "msh"):
        files[f"converted {name}"] = folder / f"{name}.xdmf"
        convert_mesh(str(files[name]), files[f"converted {name}"], [], overwrite=False)
    files["damaged"] = folder / "damaged.xdmf"
    convert_mesh(str(files["msh"]), files["damaged"], [], overwrite=False)
    written(folder / "damaged.h5", "no longer HDF5")

    tables = {name: {"file": str(file)} for name, file in files.items()}
    tables["tube.stl"]["element_size"] = 0.6
    for name in ("msh", "tube.vtu", "hexahedra", "converted tetrahedra"):
        tables[f"refined {name}"] = {**tables[name], "refine": 1}
    rectangle = {"shape": "rectangle", "size": [2, 1], "cells": [6, 5]}
    box = {"shape": "box", "size": [1, 2, 3], "cells": [3, 4, 4]}
    tables |= {
        "interval": {"shape": "interval", "size": 1, "cells": 7},
        "two intervals": {"shape": "interval", "size": 1, "cells": 2},
        "crossed": {**rectangle, "diagonal": "crossed"},
        "one square": {**rectangle, "cells": [1, 1], "cell_type": "quadrilateral"},
        "box": box,
        "bricks": {**box, "cell_type": "hexahedron", "refine": 1},
    }
    return tables


def assert_same_on(ranks, tables, folder):
    file = written(folder / "cases.json", json.dumps(tables))
    process = command(Path(__file__).with_name("on_ranks.py"), file, ranks=ranks, program="python")
    assert process.returncode == 0, process.stderr
    outcomes = json.loads(process.stdout)
    for name, table in tables.items():
        found, serial = outcomes[name], outcome(table)
        shares, _ = found.pop("shares", []), serial.pop("shares", [])
        assert ("refused" in found) == (name in BROKEN), found
        assert found == serial, name
        if sum(shares) > 200:
            assert max(shares) <= 1.5 * sum(shares) / ranks, name


def test_meshes_and_refusals_do_not_depend_on_the_ranks(cases, tmp_path):
    assert_same_on(3, {name: cases[name] for name in (*FEW, *BROKEN)}, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_every_kind_of_mesh_on_ranks(cases, tmp_path, ranks):
    assert_same_on(ranks, cases, tmp_path)


def test_converting_changes_nothing(cases):
    for name in ("tube.vtu", "tetrahedra"):
        assert outcome(cases[f"converted {name}"]) == outcome(cases[name])
