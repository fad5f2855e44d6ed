"""Fields on volumes and on surfaces in space, through pyvista."""

import ctypes.util
import os
from pathlib import Path

import numpy as np
import pyvista

from tricusp.results.frames import Grid
from tricusp.results.pictures.style import COLOURS, label

_CELL_TYPES = {
    "Polyline": "LINE",
    "Edge_3": "QUADRATIC_EDGE",
    "Triangle": "TRIANGLE",
    "Triangle_6": "QUADRATIC_TRIANGLE",
    "Quadrilateral": "QUAD",
    "Quadrilateral_9": "BIQUADRATIC_QUAD",
    "Tetrahedron": "TETRA",
    "Tetrahedron_10": "QUADRATIC_TETRA",
    "Hexahedron": "HEXAHEDRON",
    "Hexahedron_27": "TRIQUADRATIC_HEXAHEDRON",
}


def as_pyvista(grid: Grid) -> pyvista.UnstructuredGrid:
    kind = pyvista.CellType[_CELL_TYPES[grid.topology]]
    cells = np.column_stack([np.full(len(grid.cells), grid.cells.shape[1]), grid.cells])
    return pyvista.UnstructuredGrid(cells.ravel(), np.full(len(cells), kind), grid.points)


def plotter(panels: int = 1) -> pyvista.Plotter:
    # Naming the window skips the search for a display, and its warnings.
    window = "vtkEGLRenderWindow" if ctypes.util.find_library("EGL") else "vtkOSOpenGLRenderWindow"
    os.environ.setdefault("VTK_DEFAULT_OPENGL_WINDOW", window)
    size = [400 + 500 * panels, 700]
    return pyvista.Plotter(off_screen=True, shape=(1, panels), border=False, window_size=size)


def draw_solid(
    grid: Grid,
    values: np.ndarray,
    on_cells: bool,
    caption: str,
    title: str,
    unit: str | None,
    path: Path,
) -> None:
    """The surface; and for a volume, beside it, a cut along its two longest directions."""
    body = as_pyvista(grid)
    (body.cell_data if on_cells else body.point_data)[caption] = values
    centre = grid.points.mean(axis=0)
    thinnest = np.linalg.eigh(np.cov((grid.points - centre).T).round(12))[1][:, 0]
    views = [body]
    if grid.dimension == 3 and (cut := body.slice(thinnest, centre + 1e-6 * body.length)).n_cells:
        views.append(cut)
    finite = values[np.isfinite(values)]
    limits = (finite.min(), finite.max()) if len(finite) else (0, 1)
    scene = plotter(len(views))
    bar = {"fmt": "%.3g", "position_x": 0.2, "position_y": 0.02, "title_font_size": 18}
    axes = {f"{axis}title": label(axis, unit) for axis in "xyz"}
    for number, view in enumerate(views):
        scene.subplot(0, number)
        scene.add_mesh(
            view, scalars=caption, cmap=COLOURS, clim=limits, ambient=0.3, scalar_bar_args=bar
        )
        if view is not body:
            scene.add_mesh(body, color="grey", opacity=0.08)
        scene.show_bounds(location="outer", font_size=11, fmt="%.3g", **axes)
        scene.view_vector(thinnest * np.sign(thinnest.sum() or 1) + [0.45, 0.35, 0.5])
        scene.camera.zoom(0.85)
    scene.subplot(0, 0)
    scene.add_text(title, font_size=11)
    scene.screenshot(path)
    scene.close()
