"""The commands. Each imports what it needs, so that `--help` is quick."""

import os
import sys
from pathlib import Path
from typing import Annotated, NoReturn

from cyclopts import App, CycloptsError, Parameter

import tricusp
from tricusp.runtime.startup import (
    HELP,
    imports_kept,
    is_first_launched,
    keep_signals_from_petsc,
    use_one_thread,
)

app = App(
    name="tricusp",
    help="Finite elements for the heart and its vessels. For N ranks: mpirun -n N tricusp run ...",
    version=tricusp.__version__,
    help_format="plaintext",
    default_parameter=Parameter(negative=()),
)
Changes = Annotated[list[str] | None, Parameter(name="--set", json_list=False)]


@app.command(sort_key=0)
def run(
    problem: str,
    /,
    *,
    out: Path | None = None,
    changes: Changes = None,
    resume: bool = False,
    overwrite: bool = False,
    quiet: bool = False,
) -> int:
    """Solve a problem and write its results.

    Parameters
    ----------
    problem
        A problem file, or the name of a shipped problem.
    out
        The results folder. By default results/NAME, or the next free results/NAME-2.
    changes
        Change keys for this run, as in --set time.step=0.01.
    resume
        Go on from the last checkpoint in --out, or in the latest results/NAME.
    overwrite
        Replace the results that the folder holds. Other files stay.
    quiet
        Print only warnings and errors.
    """
    with imports_kept():
        from tricusp.cli.run import run_problem

    return run_problem(problem, out, changes or [], overwrite, resume, quiet)


@app.command(name="list", sort_key=1)
def list_problems() -> int:
    """List the shipped problems."""
    from tricusp.cli.shipped import show_shipped

    return show_shipped()


@app.command(sort_key=2)
def new(name: str, folder: Path, /) -> int:
    """Copy a shipped problem, with its mesh, to edit.

    Parameters
    ----------
    name
        A name from `tricusp list`.
    folder
        Where the copy goes.
    """
    from tricusp.cli.shipped import copy_shipped

    return copy_shipped(name, folder)


@app.command(sort_key=3)
def check(file: str, /, *, changes: Changes = None) -> int:
    """Validate a problem or a mesh, and show its boundaries, regions, sizes and units.

    Parameters
    ----------
    file
        A problem file, the name of a shipped problem, or a mesh file.
    changes
        Change keys first, as in --set mesh.refine=1.
    """
    from tricusp.cli.check import check_file

    return check_file(file, changes or [])


@app.command(sort_key=4)
def report(folder: Path, /) -> int:
    """Draw the pictures and the report of a results folder again.

    Parameters
    ----------
    folder
        The results folder.
    """
    from tricusp.cli.report import draw_again

    return draw_again(folder)


@app.command(sort_key=5)
def convert(file: str, out: Path, /, *, changes: Changes = None, overwrite: bool = False) -> int:
    """Write a large mesh as XDMF, which many ranks can read side by side.

    Parameters
    ----------
    file
        A mesh file, or a problem file whose mesh is meant.
    out
        The .xdmf file to write.
    changes
        Change keys first, as in --set mesh.refine=1.
    overwrite
        Replace that file if it exists.
    """
    from tricusp.cli.convert import convert_mesh

    return convert_mesh(file, out, changes or [], overwrite)


@app.command(sort_key=9)
def doctor() -> int:
    """Show what is installed, and the cure for what is not."""
    from tricusp.cli.doctor import examine

    return examine()


def main() -> NoReturn:
    use_one_thread()
    keep_signals_from_petsc()
    tokens = _one_set_each(sys.argv[1:])
    if tokens in (*HELP, ["doctor"]):  # quick, and must work when MPI does not
        sys.exit(app(tokens, result_action="return_value") if is_first_launched() else 0)
    from tricusp.runtime import failure, parallel

    if not parallel.IS_ROOT:
        sys.stdout = open(os.devnull, "w")  # noqa: PTH123, SIM115
    try:
        with failure.failing_together():
            failure.check_launcher()
            code = app(tokens, exit_on_error=False, print_error=False, result_action="return_value")
    except CycloptsError as error:
        message, code = f"{error}\nSee `tricusp --help`.", 2
    except BrokenPipeError:
        sys.stdout = open(os.devnull, "w")  # noqa: PTH123, SIM115
        sys.exit(141)
    except (Exception, KeyboardInterrupt) as error:
        message, code = failure.explain(error)
    else:
        sys.exit(code or 0)
    if parallel.IS_ROOT:
        print(message, file=sys.stderr, flush=True)
    sys.exit(code)


def _one_set_each(tokens: list[str]) -> list[str]:
    """Let one --set take several assignments."""
    spread: list[str] = []
    for token in tokens:
        if spread[-2:-1] == ["--set"] and "=" in token and not token.startswith("-"):
            spread.append("--set")
        spread.append(token)
    return spread
