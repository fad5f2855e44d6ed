"""A validated problem description, and the table of problem kinds."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

from tricusp.errors import InputError, blame, suggest
from tricusp.inputs.problem_file import read_file, resolve, with_changes
from tricusp.inputs.settings import Settings
from tricusp.inputs.shipped import find_problem
from tricusp.inputs.study import Continuation
from tricusp.runtime.notices import collect_warnings, warn
from tricusp.runtime.parallel import on_root

# The settings class and the problem class of each kind, imported when needed.
KINDS = {
    "bidomain": ("cardiac.settings.CardiacSettings", "cardiac.problem.CardiacProblem"),
    "monodomain": ("cardiac.settings.CardiacSettings", "cardiac.problem.CardiacProblem"),
    "elliptic": ("nonlinear.settings.EllipticSettings", "nonlinear.elliptic.EllipticProblem"),
    "parabolic": ("nonlinear.settings.ParabolicSettings", "nonlinear.parabolic.ParabolicProblem"),
    "stokes": ("flow.settings.FlowSettings", "flow.problem.FlowProblem"),
    "navier-stokes": ("flow.settings.FlowSettings", "flow.problem.FlowProblem"),
}


@dataclass(frozen=True)
class Case:
    """What `tricusp.load` returns and `tricusp.run` takes."""

    # The default name of the results folder.
    name: str
    # The file, for messages.
    source: str
    # As written, with `extends` followed and paths made absolute.
    tables: Mapping[str, Any] = field(repr=False)
    settings: Settings = field(repr=False)
    # Given while the file was read, and kept for the run.
    warnings: tuple[str, ...] = field(repr=False, default=())

    def changed(self, changes: Mapping[str, Any]) -> "Case":
        """A copy with dotted keys set, as by `--set`. None removes a key."""
        return _validated(self.name, self.source, self.tables, changes)


def load(
    problem: str | os.PathLike[str] | Mapping[str, Any], changes: Mapping[str, Any] | None = None
) -> Case:
    """Read a problem file, a shipped problem's name, or a dictionary of the same tables.

    `changes` sets dotted keys, such as {"time.step": 0.01}. Raises InputError.
    """
    if isinstance(problem, Mapping):
        return _validated("problem", "", resolve(problem, Path.cwd()), changes or {})
    path = on_root(lambda: find_problem(os.fspath(problem)))
    source = str(path) if Path(problem) == path else path.name
    return _validated(path.stem, source, on_root(lambda: read_file(path)), changes or {})


def settings_class(kind: str) -> type[Settings]:
    return _imported(KINDS[kind][0])


def problem_class(kind: str) -> Any:
    return _imported(KINDS[kind][1])


def _validated(
    name: str, source: str, tables: Mapping[str, Any], changes: Mapping[str, Any]
) -> Case:
    with blame(file=source):
        changed = with_changes(tables, changes)
        kind = str(changed.get("problem", "")).lower()
        if kind not in KINDS:
            fault = f'"{kind}" is not a kind of problem.' if kind else "this is missing. Add it."
            raise InputError(fault + suggest(kind, KINDS, "The kinds are"), "problem")
        changed["problem"] = kind
        with collect_warnings(lambda text: None) as warnings:
            settings = settings_class(kind).read(changed)
            _warn_of_idle_parameters(tables, changed)
        if isinstance(settings.study, Continuation):
            _check_continuation(settings, settings.study.parameter, changed)
        return Case(name, source, changed, settings, tuple(warnings))


def _warn_of_idle_parameters(before: Mapping[str, Any], after: Mapping[str, Any]) -> None:
    """A new parameter is valid anywhere, so a misspelt one would change nothing unnoticed."""
    known = before.get("parameters")
    known = known if isinstance(known, Mapping) else {}
    for name in after.get("parameters", {}):
        if name not in known and len(re.findall(rf"\b{re.escape(name)}\b", str(after))) == 1:
            hint = suggest(name, known, "The file's parameters are")
            warn(f"[parameters.{name}]: no formula uses this, so it changes nothing.{hint}")


def _check_continuation(settings: Settings, name: str, tables: Mapping[str, Any]) -> None:
    """Only formulas follow the parameter along the branch; a mesh or a place would stay behind."""
    if settings.problem != "elliptic":
        raise InputError('continuation needs problem = "elliptic". Try "sweep".', "study.kind")
    if name not in settings.parameters:
        return
    nudged = settings.parameters[name] * (1 + 1e-10) + 1e-300
    with collect_warnings(lambda text: None):
        other = type(settings).read(with_changes(tables, {f"parameters.{name}": nudged})).numbers()
    for key, value in settings.numbers().items():
        if other[key] != value and not key.startswith(("parameters.", "study.")):
            raise InputError(f'this cannot follow "{name}" along a branch. Use a sweep.', key)


def _imported(name: str) -> Any:
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(f"tricusp.{module}"), attribute)
