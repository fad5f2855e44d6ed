"""What goes wrong with the process, and not with the problem."""

import os
import subprocess
from pathlib import Path

import pytest

from support import BIN, command, run_on, solve, summary_of
from tricusp.runtime.startup import child_environment

SMALL = {"mesh.cells": [4, 4], "output.pictures": False}
SMALL_BRATU = ["run", "bratu", "--set", "mesh.cells=[4,4]", "output.pictures=false"]


@pytest.mark.slow
@pytest.mark.parametrize("failure", ["1 / 0", "sys.exit(0)"])
def test_a_failure_on_one_rank_ends_all_with_one_message(failure):
    script = f"""
import sys, tricusp
from mpi4py import MPI
def fail(values, functions):
    if MPI.COMM_WORLD.rank == 1:
        {failure}
tricusp.run(tricusp.load("bratu", {SMALL}), callback=fail)
"""
    process = command("-c", script, program="python", ranks=2)
    assert process.returncode == 1
    assert process.stderr.count("Traceback") == 1
    assert "rank 1" in process.stderr


@pytest.mark.parametrize(
    "launcher", [{"PMI_SIZE": "2"}, {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}]
)
def test_the_wrong_mpirun_is_explained(launcher):
    process = command(*SMALL_BRATU, env=launcher)
    assert process.returncode == 2
    assert "mpirun" in process.stderr
    assert "Traceback" not in process.stderr


def test_more_ranks_than_cells(tmp_path):
    changes = {
        "mesh.shape": "interval",
        "mesh.size": [1],
        "mesh.cells": [2],
        "parameters.lambda": 1,
    }
    expected = solve("bratu", changes).values
    assert run_on(3, tmp_path, "bratu", changes)["values"] == pytest.approx(expected, abs=1e-10)


@pytest.mark.slow
def test_a_home_that_cannot_be_written(tmp_path):
    Path("file").touch()  # root may write anywhere but below a file
    home = {"HOME": str(tmp_path / "file"), "XDG_CACHE_HOME": "", "TMPDIR": str(tmp_path)}
    process = command(*SMALL_BRATU[:-1], env=home)
    assert (process.returncode, process.stderr) == (0, "")
    assert Path("results/bratu/pictures/u.png").is_file()


@pytest.mark.slow
def test_a_killed_compilation_does_not_spoil_the_next_run(tmp_path):
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    compiler = tmp_path / "cc"
    compiler.write_text("#!/bin/sh\nkill -KILL $PPID\n")
    compiler.chmod(0o755)
    assert command(*SMALL_BRATU, env={**cache, "CC": str(compiler)}).returncode == -9
    assert list(tmp_path.glob("cache/**/*.c"))
    assert command(*SMALL_BRATU, "--out", "again", env=cache).returncode == 0
    assert summary_of("again")["status"] == "completed"


def test_a_closed_pipe_ends_quietly():
    read_end, write_end = os.pipe()
    os.close(read_end)
    process = subprocess.run(
        [BIN / "tricusp", "check", "bratu"],
        stdout=write_end,
        stderr=subprocess.PIPE,
        env=child_environment(),
        check=False,
    )
    os.close(write_end)
    assert process.stderr == b""
