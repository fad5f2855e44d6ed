"""`tricusp list` and `tricusp new`."""

import shlex
from itertools import groupby
from pathlib import Path

from tricusp.inputs.shipped import copy_problem, headline, shipped_problems
from tricusp.runtime.parallel import on_root


def show_shipped() -> int:
    problems = shipped_problems()
    width = max(map(len, problems))
    for family, paths in groupby(problems.values(), key=lambda path: path.parent.name):
        print(family)
        for path in paths:
            print(f"  {path.stem:<{width}}  {headline(path)}")
    print("\nRun one with `tricusp run NAME`, or copy it to edit with `tricusp new NAME FOLDER`.")
    return 0


def copy_shipped(name: str, folder: Path) -> int:
    paths = on_root(lambda: copy_problem(name, folder))
    for path in paths:
        print(f"Wrote {path}")
    print(f"Edit it, then: tricusp run {shlex.quote(str(paths[0]))}")
    return 0
