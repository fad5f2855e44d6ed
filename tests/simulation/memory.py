"""How the memory of this process grows, in MB: `memory.py steps|runs CASE COUNT`."""

import ctypes
import gc
import os
import sys
import tempfile
from pathlib import Path

import tricusp

# The smallest problems, and their steps.
CASES = {
    "cardiac": (
        "scar_in_bath",
        {"mesh.cells": [10, 7], "stimulus.0.where": "x <= 4 and 0 <= y <= 10"},
        0.05,
    ),
    "flow": ("windkessel", {"mesh.cells": [6, 2]}, 0.005),
    "wall": ("pressure_wave", {"mesh.cells": [12, 2]}, 2e-4),
    "parabolic": (
        "blow_up",
        {"mesh.cells": [20], "initial.0.u": "sin(pi * x)", "time.tolerance": None},
        1e-5,
    ),
}


def resident():
    """Without the pages of mapped files, which the kernel drops and brings back as it likes."""
    gc.collect()
    _, pages, of_files = map(int, Path("/proc/self/statm").read_text().split()[:3])
    return (pages - of_files) * os.sysconf("SC_PAGE_SIZE") / 1e6


def load(case, steps):
    name, changes, step = CASES[case]
    time = {"time.step": step, "time.end": steps * step, "checkpoint.every": 1000 * step}
    return tricusp.load(name, {**changes, **time, "output.pictures": False})


def over_steps(case, count, out):
    """From a fifth of the way to the end."""
    seen, marks = 0, []

    def mark(values, functions):
        nonlocal seen
        if seen in (count // 5, count):
            marks.append(resident())
        seen += 1

    tricusp.run(load(case, count), out, callback=mark)
    return marks[1] - marks[0]


def over_runs(case, count, out):
    marks = []
    for number in range(1, count + 1):
        tricusp.run(load(case, 3), out, overwrite=True)
        if number in (count // 5, count):
            marks.append(resident())
    return marks[1] - marks[0]


if __name__ == "__main__":
    # PR_SET_THP_DISABLE: or the kernel may round sparse memory up to pages of 2 MB at any time.
    ctypes.CDLL(None).prctl(41, 1, 0, 0, 0)
    over = {"steps": over_steps, "runs": over_runs}[sys.argv[1]]
    with tempfile.TemporaryDirectory() as folder:
        print(f"{over(sys.argv[2], int(sys.argv[3]), folder):.2f}")
