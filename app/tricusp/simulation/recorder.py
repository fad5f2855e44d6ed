"""Where the loop's rows, frames and summary go: to a folder, or only to memory."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import tomli_w

from tricusp.problem.clock import Clock
from tricusp.results.field import Values
from tricusp.results.folder import ResultsFolder, write_whole
from tricusp.results.pictures.launch import draw_pictures
from tricusp.results.summary import SUMMARY, Result, summary_json
from tricusp.results.tables import SERIES, SeriesWriter, read_table
from tricusp.results.xdmf import FrameWriter
from tricusp.runtime.parallel import IS_ROOT, on_root
from tricusp.simulation.setup import Setup

DEFAULT_FRAMES = 100


class Recorder:
    """Keeps the series in memory, and writes nothing."""

    folder: ResultsFolder | None = None

    def __init__(self) -> None:
        self._rows: list[Values] = []

    def add(self, row: Values, clock: Clock) -> None:
        self._rows.append(row)

    def last_frame(self, clock: Clock) -> None:
        """For a run that ends early with a state worth looking at."""

    def summarise(self, result: Result) -> None:
        """May be called again as the result changes."""

    def draw(self, result: Result) -> None:
        pass

    def close(self) -> None:
        pass

    def series_reader(self) -> Callable[[], dict[str, np.ndarray]]:
        rows = self._rows
        names = rows[0] if rows else {}
        return lambda: {name: np.array([row[name] for row in rows], dtype=float) for name in names}


class FolderRecorder(Recorder):
    folder: ResultsFolder

    def __init__(self, setup: Setup, folder: ResultsFolder) -> None:
        self.folder = folder
        settings, clock = setup.case.settings, setup.problem.clock
        self._wants_pictures = settings.output.pictures
        self._every = settings.output.every or _default_spacing(clock)
        self._written_step = -1
        self._written_interval = -1
        self._summary = folder.claim(SUMMARY)
        self._series_path = folder.claim(SERIES)
        as_run = tomli_w.dumps(settings.with_defaults(setup.case.tables))
        on_root(lambda: write_whole(folder.claim_on_root("problem.toml"), as_run))
        self._series = SeriesWriter(self._series_path) if IS_ROOT else None
        self._frames = FrameWriter(folder, setup.written) if setup.written else None

    def add(self, row: Values, clock: Clock) -> None:
        """A frame goes with the first step at or after each multiple of output.every."""
        if self._series is not None:
            self._series.add(row)
        interval = math.floor(clock.time / self._every + 1e-6)
        if interval > self._written_interval or clock.finished:
            self._written_interval = interval
            self.last_frame(clock)

    def last_frame(self, clock: Clock) -> None:
        if self._frames is not None and self._written_step != clock.steps:
            self._written_step = clock.steps
            self._frames.write(clock.time)

    def summarise(self, result: Result) -> None:
        on_root(lambda: write_whole(self._summary, summary_json(result)))

    def draw(self, result: Result) -> None:
        if self._wants_pictures and result.status != "interrupted":
            on_root(lambda: draw_pictures(self.folder))

    def close(self) -> None:
        if self._series is not None:
            self._series.close()

    def series_reader(self) -> Callable[[], dict[str, np.ndarray]]:
        return partial(read_table, self._series_path.resolve())


def _default_spacing(clock: Clock) -> float:
    """A whole number of steps, so that the frames are evenly spaced."""
    spacing = (clock.end or 1.0) / DEFAULT_FRAMES
    return math.ceil(spacing / clock.step - 1e-6) * clock.step if clock.step else spacing
