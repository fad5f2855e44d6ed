"""A flat mesh as pixels, so that drawing a frame costs the same on any mesh."""

import numpy as np

from tricusp.results.frames import Grid

# The straight triangles of each cell, by its number of nodes.
_TRIANGLES = {
    3: [[0, 1, 2]],
    4: [[0, 1, 2], [0, 2, 3]],
    6: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]],
    9: [[a, b, 8] for a, b in zip([0, 4, 1, 5, 2, 6, 3, 7], [4, 1, 5, 2, 6, 3, 7, 0], strict=True)],
}
_LEAST_PIXELS = 120


def triangles_of(grid: Grid) -> np.ndarray:
    return grid.cells[:, _TRIANGLES[grid.cells.shape[1]]].reshape(-1, 3)


def rim_of(grid: Grid) -> np.ndarray:
    """The pairs of nodes along the boundary."""
    edges = np.sort(triangles_of(grid)[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2), axis=1)
    codes, counts = np.unique(edges[:, 0] * len(grid.points) + edges[:, 1], return_counts=True)
    return np.column_stack(np.divmod(codes[counts == 1], len(grid.points)))


class Raster:
    """About `pixels` along the longer side."""

    def __init__(self, grid: Grid, pixels: int = 800) -> None:
        points, triangles = grid.points.T[:2].copy(), triangles_of(grid)
        low, size = points.min(axis=1), np.ptp(points, axis=1)
        counts = np.maximum(np.ceil(pixels * size / size.max()), _LEAST_PIXELS).astype(int)
        self.extent = (low[0], low[0] + size[0], low[1], low[1] + size[1])
        self.x, self.y = (
            low[i] + (np.arange(counts[i]) + 0.5) * size[i] / counts[i] for i in (0, 1)
        )

        # In these coordinates the pixels' centres are the whole numbers.
        places = (points - low[:, None]) * (counts / size)[:, None] - 0.5
        corners = places.take(triangles.T, axis=1)  # [axis, corner, triangle]
        first = np.ceil(corners.min(axis=1)).astype(int)
        spans = np.floor(corners.max(axis=1)).astype(int) - first + 1
        in_box = spans[0] * spans[1]
        owner = np.repeat(np.arange(len(triangles)), in_box)
        rank = np.arange(len(owner)) - np.repeat(np.cumsum(in_box) - in_box, in_box)
        pixel = first.take(owner, axis=1) + np.divmod(rank, spans[1, owner])
        x, y = corners.take(owner, axis=2) - pixel[:, None]
        areas = np.array([x[k - 2] * y[k - 1] - x[k - 1] * y[k - 2] for k in range(3)])
        weights = areas / areas.sum(axis=0)
        inside = (weights > -1e-9).all(axis=0)
        self._columns, self._rows = pixel[:, inside]
        self._weights, self._nodes = weights.T[inside], triangles[owner[inside]]
        self._cells = owner[inside] // (len(triangles) // len(grid.cells))

    def __call__(self, values: np.ndarray, on_cells: bool = False) -> np.ndarray:
        """The image, with nan outside the mesh."""
        image = np.full((len(self.y), len(self.x)), np.nan, dtype=np.float32)
        image[self._rows, self._columns] = (
            values[self._cells]
            if on_cells
            else np.einsum("pn,pn->p", self._weights, values[self._nodes])
        )
        return image
