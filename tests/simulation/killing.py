"""Killing runs at seeded moments, and resuming them on other rank counts.

`python tests/simulation/killing.py 20` does so 20 times to a run of each case.
"""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyvista

sys.path.insert(0, str(Path(__file__).parents[1]))

from support import BIN, assert_same_values, launch, run_on, series_of, summary_of, write_problem
from tricusp.results.frames import count_frames, read_frame, read_grid
from tricusp.runtime.startup import child_environment

# Each has some 40 frames and 60 checkpoints, so that a kill often falls within a write.
CASES = {
    "cardiac": (
        "scar_in_bath",
        {"mesh.cells": [50, 35], "time.end": 24, "output.every": 0.6, "checkpoint.every": 0.4},
    ),
    "flow": (
        "windkessel",
        {
            "mesh.cells": [12, 3],
            "mesh.refine": 1,
            "time.step": 0.01,
            "output.every": 0.05,
            "checkpoint.every": 0.03,
        },
    ),
    "wall": (
        "pressure_wave",
        {
            "mesh.cells": [60, 5],
            "time.step": 5e-5,
            "output.every": 4e-4,
            "checkpoint.every": 2.5e-4,
        },
    ),
    "parabolic": (
        "blow_up",
        {
            "time.end": 9e-4,
            "time.tolerance": 1e-8,
            "output.every": 2e-5,
            "checkpoint.every": 1.5e-5,
        },
    ),
}


def start(problem, out, ranks):
    return subprocess.Popen(
        launch([BIN / "tricusp", "run", problem, "--out", out, "--resume", "--quiet"], ranks),
        env=child_environment(),
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
    )


def wait_for_rows(process, out, rows):
    """Until this process has made the series that long."""
    series, shortest = Path(out, "series.csv"), None
    while process.poll() is None:
        count = series.read_bytes().count(b"\n") - 1 if series.exists() else 0
        shortest = count if shortest is None else min(shortest, count)
        if count >= rows and count > shortest:
            return
        time.sleep(0.001)


def descendants(pid):
    with suppress(OSError):
        for task in Path(f"/proc/{pid}/task").iterdir():
            for child in map(int, (task / "children").read_text().split()):
                yield from descendants(child)
    yield pid


def kill(process):
    """mpirun's ranks are in process groups of their own."""
    family = list(descendants(process.pid))
    for pid in family:
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    process.communicate()


def assert_opens(out):
    reader = pyvista.get_reader(Path(out, "fields.xdmf"))
    assert reader.time_values == sorted(set(reader.time_values))
    for number in (0, -1):
        reader.set_active_time_value(reader.time_values[number])
        assert reader.read().array_names


def assert_same_run(found, expected, tolerance):
    """Values, every row and every frame. Returns the frames' largest relative difference."""
    assert summary_of(found)["status"] == "completed"
    ours, theirs = series_of(found), series_of(expected)
    assert ours.keys() == theirs.keys()
    assert len(ours["time"]) == len(theirs["time"])
    peaks = {name: abs(np.nan_to_num(column)).max() for name, column in theirs.items()}
    gaps = {name: abs(np.nan_to_num(ours[name] - theirs[name])).max() for name in theirs}
    assert_same_values(gaps, dict.fromkeys(gaps, 0.0), tolerance, peaks)
    final = [summary_of(folder)["values"] for folder in (found, expected)]
    assert_same_values(*final, tolerance, peaks)
    assert np.allclose(ours["time"], theirs["time"], rtol=tolerance, atol=0)

    assert count_frames(found) == count_frames(expected)
    orders = [np.lexsort(read_grid(folder).points.round(9).T) for folder in (found, expected)]
    frames = [[read_frame(f, n) for n in range(count_frames(f))] for f in (found, expected)]
    worst = 0.0
    for name in frames[1][0].fields.keys() - frames[1][0].on_cells:
        a, b = (
            np.array([f.fields[name][o] for f in run])
            for run, o in zip(frames, orders, strict=True)
        )
        assert (np.isnan(a) == np.isnan(b)).all(), name
        a, b = np.nan_to_num(a), np.nan_to_num(b)
        error = abs(a - b).max() / (abs(b).max() or 1)
        assert error <= tolerance, (name, error)
        worst = max(worst, error)
    return worst


def kill_and_resume(folder, case, kills, tolerance, seed=0):
    name, changes = CASES[case]
    run_on(1, folder, name, changes)
    unbroken, out = Path(folder, "ranks-1"), Path(folder, "killed")
    problem, draw = write_problem(folder, name, changes), random.Random(seed)
    steps, ranks = len(series_of(unbroken)["time"]), 1
    for rows in sorted(draw.sample(range(3, int(0.9 * steps)), kills)):
        ranks = draw.choice([other for other in (1, 2, 3) if other != ranks])
        process = start(problem, out, ranks)
        wait_for_rows(process, out, rows)
        time.sleep(draw.uniform(0, 0.01))
        assert process.poll() in (None, 0), process.communicate()[1]
        kill(process)
        assert_opens(out)
    process = start(problem, out, 1 if ranks > 1 else 2)
    errors = process.communicate()[1]
    assert process.returncode == 0, errors
    return assert_same_run(out, unbroken, tolerance)


if __name__ == "__main__":
    for case in sys.argv[2:] or CASES:
        with tempfile.TemporaryDirectory() as folder:
            print(case, f"{kill_and_resume(folder, case, int(sys.argv[1]), 1e-6):.1e}", flush=True)
