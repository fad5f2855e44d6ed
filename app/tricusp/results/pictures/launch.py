"""Asking a child process for the pictures."""

import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from tricusp.results.folder import ResultsFolder
from tricusp.runtime.cache import cache_folder
from tricusp.runtime.notices import warn
from tricusp.runtime.startup import child_environment


class Painter:
    """On rank 0 only. Its child gets ready while the run goes on, and lives until `close`."""

    def __init__(self, folder: ResultsFolder) -> None:
        self._folder, self._stack = folder, ExitStack()
        self._scratch = self._stack.enter_context(tempfile.TemporaryDirectory())
        self._child = self._stack.enter_context(start("draw", folder.path, self._scratch))

    def finish(self) -> dict[str, list[str]]:
        """The files of each section, and under "failed" the warnings."""
        sections: dict[str, list[str]] = {"failed": []}
        printed, complaint = self._child.communicate("the results are there\n")
        for line in printed.splitlines():
            if line.startswith('["'):
                section, text = json.loads(line)
                if section != "failed":
                    picture, text = Path(self._scratch, text), f"pictures/{text}"
                    self._folder.claim_on_root(text).write_bytes(picture.read_bytes())
                sections.setdefault(section, []).append(text)
        if self._child.returncode:
            sections["failed"].append(f"Some pictures {why_not(self._child, complaint)}")
        for text in sections["failed"]:
            warn(text)
        return sections

    def close(self) -> None:
        self._child.kill()
        self._stack.close()


def start(module: str, *arguments: str | Path) -> subprocess.Popen[str]:
    environment = {"MPLCONFIGDIR": str(cache_folder("matplotlib")), **child_environment()}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"tricusp.results.pictures.{module}", *arguments],
        env={**environment, "MPI4PY_RC_INITIALIZE": "0"},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
    )


def why_not(child: subprocess.Popen[str], complaint: str) -> str:
    cause = (complaint.strip().splitlines() or [f"exit code {child.returncode}"])[-1]
    return f"could not be drawn ({cause}). Try `tricusp doctor`."
