"""One field of one frame. Lines and planes need only matplotlib."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.collections import Collection
from matplotlib.figure import Figure
from matplotlib.tri import Triangulation

from tricusp.results.frames import Frame, Grid
from tricusp.results.pictures.style import COLOURS, at_time, figure, label, magnitude

# The straight triangles of each cell, by its number of nodes.
_TRIANGLES = {
    3: [[0, 1, 2]],
    4: [[0, 1, 2], [0, 2, 3]],
    6: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    9: [[a, b, 8] for a, b in zip([0, 4, 1, 5, 2, 6, 3, 7], [4, 1, 5, 2, 6, 3, 7, 0], strict=True)],
}


def draw_field(
    grid: Grid, frame: Frame, name: str, units: Mapping[str, str], is_steady: bool, path: Path
) -> None:
    values = magnitude(frame.fields[name])
    caption = label(name if frame.fields[name].shape[1] == 1 else f"|{name}|", units.get(name))
    title = "" if is_steady else at_time(frame.time, units)
    if grid.coordinates == 3 or grid.coordinates > grid.dimension:
        from tricusp.results.pictures.solids import draw_solid

        draw_solid(grid, values, name in frame.on_cells, caption, title, units.get("length"), path)
        return
    draw = _on_line if grid.dimension == 1 else _on_plane
    picture = draw(grid, values, name in frame.on_cells, caption, units.get("length"))
    picture.axes[0].set_title(title)
    picture.savefig(path)


def triangulation(grid: Grid) -> Triangulation:
    triangles = grid.cells[:, _TRIANGLES[grid.cells.shape[1]]].reshape(-1, 3)
    return Triangulation(grid.points[:, 0], grid.points[:, 1], triangles)


def _on_line(
    grid: Grid, values: np.ndarray, on_cells: bool, caption: str, unit: str | None
) -> Figure:
    x = grid.points[grid.cells, 0].mean(axis=1) if on_cells else grid.points[:, 0]
    order = np.argsort(x)
    picture = figure(7, 3.5)
    axes = picture.add_subplot(xlabel=label("x", unit), ylabel=caption)
    axes.plot(x[order], values[order])
    axes.grid(alpha=0.3)
    return picture


def _on_plane(
    grid: Grid, values: np.ndarray, on_cells: bool, caption: str, unit: str | None
) -> Figure:
    width, height = np.ptp(grid.points[:, :2], axis=0)
    is_long = width > 2.5 * height
    picture = figure(8, float(np.clip(6.2 * height / width + (1.8 if is_long else 0.8), 2.4, 8)))
    axes = picture.add_subplot(xlabel=label("x", unit), ylabel=label("y", unit), aspect="equal")
    triangles = triangulation(grid)
    image: Collection
    if on_cells:
        per_cell = len(triangles.triangles) // len(values)
        image = axes.tripcolor(triangles, facecolors=np.repeat(values, per_cell), cmap=COLOURS)
    else:
        image = axes.tripcolor(triangles, values, shading="gouraud", cmap=COLOURS)
    axes.margins(0)
    picture.colorbar(image, label=caption, location="bottom" if is_long else "right", shrink=0.8)
    return picture
