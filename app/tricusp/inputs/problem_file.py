"""From TOML files and `--set` to one set of tables, with every path made absolute."""

import copy
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tricusp.errors import InputError, blame
from tricusp.inputs.mesh_settings import GEO_KEYS, SHAPE_KEYS
from tricusp.inputs.text import read_text

PATH_KEYS = ("file", "extends", "from")
# Giving the first key of a table withdraws the inherited ones that it rules out.
_RULES_OUT: dict[tuple[str, str], tuple[str, ...]] = {
    ("mesh", "file"): SHAPE_KEYS,
    ("mesh", "shape"): ("file", *GEO_KEYS),
}


def read_file(path: Path, extended_by: tuple[Path, ...] = ()) -> dict[str, Any]:
    """A file's tables, laid over those of the file that it extends."""
    text = read_text(path)
    with blame(file=str(path)):
        try:
            tables = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(_explain_syntax(error)) from None
        return resolve(tables, path.parent, (*extended_by, path.resolve()))


def resolve(
    tables: Mapping[str, Any], folder: Path, extended_by: tuple[Path, ...] = ()
) -> dict[str, Any]:
    """Anchor the paths in `folder`, and follow `extends`."""
    anchored = _anchored(tables, folder)
    base = anchored.pop("extends", None)
    if base is None:
        return anchored
    if not isinstance(base, str):
        raise InputError("this must be the path of a problem file, in quotes.", "extends")
    if Path(base).resolve() in extended_by:
        raise InputError(f"{base} ends up extending itself. Break the circle.", "extends")
    with blame("extends" if not Path(base).is_file() else ""):
        return merge(read_file(Path(base), extended_by), anchored)


def merge(base: Mapping[str, Any], over: Mapping[str, Any], table: str = "") -> dict[str, Any]:
    """Tables merge and other values replace; a table of another type or kind replaces too."""
    if any(tag in base and over.get(tag, base[tag]) != base[tag] for tag in ("type", "kind")):
        base = {}
    ruled_out = {other for name in over for other in _RULES_OUT.get((table, name), ())}
    merged = {name: value for name, value in base.items() if name not in ruled_out}
    for name, value in over.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(name), Mapping)
        merged[name] = merge(merged[name], value, name) if both_tables else value
    return merged


def with_changes(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Set dotted keys, such as `time.step` or `initial.0.vm`. None removes a key."""
    changed = copy.deepcopy(dict(tables))
    # A change of type goes first, or it would discard the keys that come with it.
    for name in sorted(changes, key=lambda name: not name.endswith((".type", ".kind"))):
        with blame(name):
            path = _split_key(name)
            value = _anchored(changes[name], Path.cwd(), path[-1])
            changed = _with_change(changed, path, value, "")
    return changed


def parse_assignment(text: str) -> tuple[str, Any]:
    """`key=value`, where the value is TOML, or else a string."""
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals and value):
        raise InputError(f'--set takes key=value, as in --set time.step=0.01, not "{text}".')
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):
        if value[0] in "[{\"'":
            raise InputError(f"{value} is not a TOML value. Check its quotes.", name) from None
        return name, value


def _split_key(name: str) -> list[str]:
    if '"' not in name:
        return name.replace("[", ".").replace("]", "").split(".")
    try:
        nested, path = tomllib.loads(f"{name} = 0"), []
    except ValueError:
        raise InputError("this is not a TOML key. Check its quotes.") from None
    while isinstance(nested, dict):
        part, nested = nested.popitem()
        path.append(part)
    return path


def _with_change(holder: Any, path: list[str], value: Any, table: str) -> Any:
    name, rest = path[0], path[1:]
    if isinstance(holder, list):
        if not (name.isdecimal() and int(name) <= len(holder)):
            raise InputError(f"{table} is a list of {len(holder)}. Count from 0: {table}.0")
        index = int(name)
        item = holder[index] if index < len(holder) else {}
        new = _with_change(item, rest, value, table) if rest else value
        return [*holder[:index], *([] if new is None else [new]), *holder[index + 1 :]]
    if not isinstance(holder, Mapping):
        holder = {}
    if rest:
        empty: Any = [] if rest[0] == "0" and name != "boundary" else {}
        return {**holder, name: _with_change(holder.get(name, empty), rest, value, name)}
    if value is None:
        return {other: kept for other, kept in holder.items() if other != name}
    return merge(holder, {name: value}, table)


def _anchored(value: Any, folder: Path, name: str = "") -> Any:
    """Plain TOML values, also from Python's paths, tuples and numpy's numbers."""
    if isinstance(value, Mapping):
        return {str(own): _anchored(item, folder, str(own)) for own, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_anchored(item, folder, name) for item in value]
    if isinstance(value, str | Path) and name.rpartition(".")[2] in PATH_KEYS:
        return os.path.normpath(folder.resolve() / os.path.expanduser(value))  # noqa: PTH111
    return value


def _explain_syntax(error: Exception) -> str:
    hints = {
        "Invalid value": " Formulas, units and words go in quotes.",
        "Expected newline": " Formulas and units go in quotes; decimals take a point.",
        "Unescaped": " Write paths with / or in 'single quotes'.",
        "Invalid hex": " Write paths with / or in 'single quotes'.",
    }
    hint = next((hint for start, hint in hints.items() if str(error).startswith(start)), "")
    return f"this is not valid TOML: {error}.{hint}"
