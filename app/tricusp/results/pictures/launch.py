"""Asking a child process for the pictures."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from tricusp.results.folder import ResultsFolder
from tricusp.runtime.cache import cache_folder
from tricusp.runtime.notices import warn
from tricusp.runtime.startup import child_environment


def draw_pictures(folder: ResultsFolder) -> dict[str, list[str]]:
    """On rank 0 only. Returns the files of each section, and under "failed" the warnings."""
    sections: dict[str, list[str]] = {"failed": []}
    environment = {"MPLCONFIGDIR": str(cache_folder("matplotlib")), **child_environment()}
    with tempfile.TemporaryDirectory() as scratch:
        child = subprocess.run(
            [sys.executable, "-P", "-m", "tricusp.results.pictures.draw", folder.path, scratch],
            env={**environment, "MPI4PY_RC_INITIALIZE": "0"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            check=False,
        )
        for line in child.stdout.splitlines():
            if line.startswith('["'):
                section, text = json.loads(line)
                if section != "failed":
                    picture, text = Path(scratch, text), f"pictures/{text}"
                    folder.claim_on_root(text).write_bytes(picture.read_bytes())
                sections.setdefault(section, []).append(text)
    if child.returncode:
        cause = (child.stderr.strip().splitlines() or [f"exit code {child.returncode}"])[-1]
        sections["failed"].append(
            f"Some pictures could not be drawn ({cause}). Try `tricusp doctor`."
        )
    for text in sections["failed"]:
        warn(text)
    return sections
