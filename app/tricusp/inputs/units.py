"""Units, through pint, which is imported only when a file names one."""

import re
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from tricusp.errors import InputError
from tricusp.inputs.syntax import NUMBER

_QUANTITY = re.compile(rf"\s*([-+]?{NUMBER})\s+((?:[^\W\d]|%|1?/[^\W\d]).*?)\s*")
_LONGEST_UNIT = 100

# For keys that every family has: the family's own base unit of that dimension.
FAMILY_LENGTH = "[length]"
FAMILY_TIME = "[time]"
# For a key whose unit is known only later: see `Formula.in_unit`.
ANY_UNIT = "[any]"


def split_quantity(text: str) -> tuple[float, str] | None:
    """The number and the unit of a text like "80 mmHg"."""
    match = _QUANTITY.fullmatch(text)
    return (float(match[1]), match[2]) if match else None


def conversion(unit: str, targets: Sequence[str]) -> tuple[float, str]:
    """The factor from `unit` to the first of `targets` with its dimension, and that target."""
    given = _parse(unit)
    for target in targets:
        if given.dimensionality == _parse(target).dimensionality:
            return _factor(given, _parse(target)), target
    if not any(targets):
        raise InputError(f'this is a plain number. Remove the unit "{unit}".')
    wanted = " or ".join(targets)
    raise InputError(f'"{unit}" is the wrong kind of unit: it cannot be converted to {wanted}.')


def to_base(unit: str, base_units: Mapping[str, str]) -> float:
    """The factor from `unit` to a family's base units, given by dimension."""
    given, target = _parse(unit), _parse("")
    for dimension, power in given.dimensionality.items():
        if dimension.strip("[]") not in base_units:
            raise InputError(f'this kind of problem has no use for "{unit}". Give a plain number.')
        target *= _parse(base_units[dimension.strip("[]")]) ** power
    return _factor(given, target)


def _factor(given: Any, target: Any) -> float:
    if _registry().convert(0.0, given, target) != 0:
        raise InputError(f'"{given:~}" does not start from zero. Give the value in {target:~}.')
    # Rounded, so that "3.5 cP" and 0.035 are the same number.
    return float(f"{_registry().convert(1.0, given, target):.15g}")


@cache
def _parse(unit: str) -> Any:
    # pint computes with the numbers in a unit, so 9^9^9 would never end.
    sane = len(unit) <= _LONGEST_UNIT and not re.search(r"(\^|\*\*)[-+\d.() ]*(\^|\*\*)", unit)
    try:
        if sane:
            text = re.sub(r"(?<=[a-zA-Z])(-?\d)\b", r"^\1", unit)  # cm2, s-1
            return _registry().parse_units("1" + text if text.startswith("/") else text)
    except Exception:  # pint has a different exception for each way to be wrong
        pass
    raise InputError(f'"{unit[:_LONGEST_UNIT]}" is not a known unit. Write one like mmHg or mL/s.')


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
