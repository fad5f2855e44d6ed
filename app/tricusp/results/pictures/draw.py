"""The child process: `python -m tricusp.results.pictures.draw FOLDER TARGET`.

It prints a line of JSON for each picture: its section and its name, or "failed" and why.
"""

import json
import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from tricusp.results.frames import count_frames, read_frame, read_grid
from tricusp.results.pictures.charts import draw_plot
from tricusp.results.pictures.fields import draw_field
from tricusp.results.pictures.series import draw_series
from tricusp.results.tables import SERIES, Plot, read_table

_MOST_ROWS = 20_000


def pictures_of(folder: Path) -> Iterator[tuple[str, str, Callable[[Path], None]]]:
    """Each picture's section and file name, and what draws it. Those that need OpenGL come last."""
    summary, contents = (
        json.loads((folder / name).read_text(encoding="utf-8"))
        for name in ("summary.json", "contents.json")
    )
    units = summary["units"]
    for name, about in contents["tables"].items():
        table = read_table(folder / f"{name}.csv")
        for plot in (Plot(**written) for written in about["plots"]):
            if len(table[plot.x]):
                yield "plots", f"{plot.name}.png", partial(draw_plot, table, about["units"], plot)
    series = read_table(folder / SERIES, _MOST_ROWS) if (folder / SERIES).exists() else {}
    is_steady = len(series.get("time", ())) < 2
    if not is_steady:
        yield "plots", "series.png", partial(draw_series, series, units)
    if frames := count_frames(folder):
        grid, frame = read_grid(folder), read_frame(folder, frames - 1)
        for name in frame.fields:
            yield "fields", f"{name}.png", partial(draw_field, grid, frame, name, units, is_steady)


def main(folder: Path, target: Path) -> None:
    for section, wanted, draw in pictures_of(folder):
        name = re.sub(r"[^\w.-]", "_", wanted)
        while (target / name).exists():
            name = name.replace(".", "_.", 1)
        try:
            draw(target / name)
        except Exception as error:
            section, name = "failed", f"{name} could not be drawn: {error!r}"
        if section == "failed" or (target / name).exists():
            print(json.dumps([section, name]), flush=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:3]))
