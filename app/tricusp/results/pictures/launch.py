"""Asking a child process for the pictures."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from tricusp.results.folder import ResultsFolder
from tricusp.runtime.notices import warn
from tricusp.runtime.startup import child_environment


def draw_pictures(folder: ResultsFolder) -> None:
    """On rank 0 only. What cannot be drawn becomes a warning."""
    with tempfile.TemporaryDirectory() as scratch:
        child = subprocess.run(
            [sys.executable, "-P", "-m", "tricusp.results.pictures.draw", folder.path, scratch],
            env={**child_environment(), "MPI4PY_RC_INITIALIZE": "0"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            check=False,
        )
        for picture in sorted(Path(scratch).iterdir()):
            folder.claim_on_root(f"pictures/{picture.name}").write_bytes(picture.read_bytes())
    for line in child.stdout.splitlines():
        if line.startswith('"'):
            warn(json.loads(line))
    if child.returncode:
        cause = (child.stderr.strip().splitlines() or [f"exit code {child.returncode}"])[-1]
        warn(f"Some pictures could not be drawn ({cause}). Try `tricusp doctor`.")
