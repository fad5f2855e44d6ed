"""The child process: `python -m tricusp.results.pictures.draw FOLDER TARGET`."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from tricusp.results.frames import count_frames, read_frame, read_grid
from tricusp.results.pictures.fields import draw_field
from tricusp.results.pictures.series import draw_series
from tricusp.results.tables import SERIES, read_table


def pictures_of(folder: Path) -> Iterator[tuple[str, Callable[[Path], None]]]:
    """Each picture's file name, and what draws it. Those that need OpenGL come last."""
    units = json.loads((folder / "summary.json").read_text(encoding="utf-8"))["units"]
    series = read_table(folder / SERIES) if (folder / SERIES).exists() else {}
    is_steady = len(series.get("time", ())) < 2
    if not is_steady:
        yield "series.png", partial(draw_series, series, units)
    if frames := count_frames(folder):
        grid, frame = read_grid(folder), read_frame(folder, frames - 1)
        for name in frame.fields:
            file = re.sub(r"[^\w.-]", "_", name) + ("_field" if name == "series" else "")
            yield f"{file}.png", partial(draw_field, grid, frame, name, units, is_steady)


def main(folder: Path, target: Path) -> None:
    for name, draw in pictures_of(folder):
        try:
            draw(target / name)
        except Exception as error:
            print(json.dumps(f"{name} could not be drawn: {error!r}"), flush=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
