"""A value that varies in time alone: a formula, or a table in a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tricusp.errors import InputError, suggest
from tricusp.inputs import units
from tricusp.inputs.formula import Formula
from tricusp.inputs.keys import Value
from tricusp.inputs.paths import require_existing
from tricusp.inputs.scope import Scope
from tricusp.inputs.table_file import TimeTable, read_table
from tricusp.runtime.notices import warn

FILE_KEYS = {
    "file": "a table with two columns, the time and the value",
    "unit": "the unit of the values; by default the header's, or else the base unit",
    "time_unit": "the unit of the times; by default the header's, or else the base unit",
    "periodic": "whether the table repeats, with its last time less its first as the period",
    "scale": "a factor on the values; by default 1, or -1 for an inflow in SimVascular's format",
}
_SAMPLES = 2000
# A mean is clearly negative below this share of the mean magnitude.
_CLEARLY_NEGATIVE = -0.1
# Times in a file are rounded, so they match to this share of the table's length.
_ROUNDING = 1e-5


@dataclass(eq=False, kw_only=True)
class Waveform:
    """In base units."""

    written: Any
    # Which of the key's units it is in, if the user gave one.
    unit: str | None
    is_inflow: bool
    # Known only of a periodic table.
    period: float | None = None
    key: str = ""

    @property
    def varies(self) -> bool:
        raise NotImplementedError

    def at_times(self, times: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def at_time(self, t: float) -> float:
        return float(self.at_times(np.array([t], dtype=float))[0])

    def mean(self, start: float, end: float) -> float:
        return float(self._sampled(start, end).mean())

    def require_unit(self, unit: str, reason: str) -> None:
        """For a key whose unit depends on the mesh: refuse the other one."""
        if self.unit not in (None, unit):
            raise InputError(f"{reason}, so this needs a unit like {unit}.", self.key)

    def check_run(self, end: float | None, period: float | None) -> None:
        """Refuse or warn of what does not suit a run to `end`, which is None if it is steady."""
        if end is None and self.varies:
            raise InputError(
                "this varies in time, but the problem is steady. Give a number, or add [time].",
                self.key,
            )
        values = self._sampled(0, self.period or period or end or 0)
        if self.is_inflow and values.mean() < _CLEARLY_NEGATIVE * abs(values).mean():
            warn(
                f"[{self.key}]: the mean inflow is negative ({values.mean():.4g}), so the fluid "
                f"leaves here. If it should enter, {self._how_to_turn()}."
            )

    def _how_to_turn(self) -> str:
        return "change the sign"

    def _sampled(self, start: float, end: float) -> np.ndarray:
        return self.at_times(start + (end - start) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)


@dataclass(eq=False, kw_only=True)
class FormulaWaveform(Waveform):
    formula: Formula

    @property
    def varies(self) -> bool:
        return bool(self.formula.variables)

    def at_times(self, times: np.ndarray) -> np.ndarray:
        times = np.asarray(times, dtype=float)
        values = self.formula(np.zeros((len(times), 3)), times)
        if len(bad := times[~np.isfinite(values)]):
            raise InputError(f'"{self.formula.text}" is not finite at t = {bad[0]:g}.', self.key)
        return np.array(values, dtype=float)


@dataclass(eq=False, kw_only=True)
class TableWaveform(Waveform):
    """Straight lines between the rows."""

    name: str
    times: np.ndarray = field(repr=False)
    values: np.ndarray = field(repr=False)
    scale: float
    notes: Sequence[str]

    @property
    def varies(self) -> bool:
        return bool(np.any(self.values != self.values[0]))

    def at_times(self, times: np.ndarray) -> np.ndarray:
        if self.period is not None:
            times = self.times[0] + (np.asarray(times) - self.times[0]) % self.period
        return np.interp(times, self.times, self.values)

    def check_run(self, end: float | None, period: float | None) -> None:
        if self.period is not None:
            self._check_period(self.period, period)
        elif end is not None:
            self._check_covers(end)
        for note in self.notes:
            warn(f"[{self.key}]: {self.name}: {note}")
        super().check_run(end, period)

    def _check_covers(self, end: float) -> None:
        first, last = self.times[0], self.times[-1]
        slack = _ROUNDING * (last - first)
        if last < end - slack:
            raise InputError(
                f"{self.name} ends at t = {last:g}, before the run does at {end:g}. "
                "Add periodic = true to repeat it, or end the run sooner.",
                self.key,
            )
        # A recording often has its first row one interval after the start.
        if first > self.times[1] - first + slack:
            raise InputError(
                f"{self.name} starts at t = {first:g}, and the run at 0. "
                "Add a row for t = 0, or periodic = true to repeat it.",
                self.key,
            )

    def _check_period(self, own: float, of_run: float | None) -> None:
        first, last = self.values[0], self.values[-1]
        if abs(last - first) > 1e-3 * np.ptp(self.values):
            warn(
                f"[{self.key}]: {self.name} repeats every {own:g}, and jumps from {last:.4g} to "
                f"{first:.4g} each time. End it with a row that repeats the first, a period later."
            )
        if of_run and abs(of_run - own * round(of_run / own)) > 10 * _ROUNDING * of_run:
            warn(
                f"[{self.key}]: {self.name} repeats every {own:g}, but time.period is {of_run:g}. "
                "Make them agree."
            )

    def _how_to_turn(self) -> str:
        return f"set scale = {-self.scale:g}"


@dataclass(frozen=True)
class Wave(Value):
    """`Annotated[Waveform, Wave("dyn/cm^2")]`. With several units, see `Waveform.require_unit`."""

    unit: str | tuple[str, ...] = ""
    # Whether the sign rules of an inflow apply.
    inflow: bool = False
    json_types = ("number", "string", "object")
    title = "waveform"

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        types = {"periodic": "boolean", "scale": ["number", "string"]}
        keys = {
            name: {"description": description, "type": types.get(name, "string")}
            for name, description in {"formula": "a formula of t", **FILE_KEYS}.items()
        }
        own = {"properties": keys, "additionalProperties": False}
        return super().__get_pydantic_json_schema__(schema, handler) | own

    def read(self, written: Any, scope: Scope) -> Waveform:
        choices = [self.unit] if isinstance(self.unit, str) else self.unit
        if isinstance(written, Mapping) and "formula" not in written:
            return self._read_file(written, choices, scope)
        if isinstance(written, Mapping) and (stray := FILE_KEYS.keys() & written.keys() - {"unit"}):
            raise InputError(f"a formula takes only a unit. Remove {' and '.join(sorted(stray))}.")
        formula = scope.read(written, choices, ("time",))
        return FormulaWaveform(
            written=written, unit=formula.unit, is_inflow=self.inflow, formula=formula
        )

    def _read_file(
        self, written: Mapping[str, Any], choices: Sequence[str], scope: Scope
    ) -> Waveform:
        _check_file_keys(written)
        path = require_existing(written["file"])
        table = read_table(path)
        notes = [*table.notes]
        second = [scope.base_units.get("time", "")]
        time_factor, _ = _column_unit("time_unit", written, table, second, notes)
        factor, unit = _column_unit("unit", written, table, choices, notes)

        scale = scope.read(written.get("scale", 1), [""], ()).value
        is_simvascular = table.has_count_line or path.suffix.lower() == ".flow"
        if self.inflow and is_simvascular and "scale" not in written:
            scale = -1.0
            notes.append(
                "SimVascular's format counts inflow as negative, so the sign is turned. "
                "Set scale = -1 to confirm that, or scale = 1 to keep the file's sign."
            )
        with np.errstate(all="ignore"):
            times, values = table.times * time_factor, table.values * factor * scale
            if not np.isfinite([np.ptp(times), _SAMPLES * abs(values).max()]).all():
                raise InputError(f"the numbers in {path.name} are too large. Check their units.")
        return TableWaveform(
            written=written,
            unit=unit,
            is_inflow=self.inflow,
            period=float(times[-1] - times[0]) if written.get("periodic") else None,
            name=path.name,
            times=times,
            values=values,
            scale=scale,
            notes=notes,
        )


def _check_file_keys(written: Mapping[str, Any]) -> None:
    for name, value in written.items():
        if name not in FILE_KEYS:
            hint = suggest(name, [*FILE_KEYS, "formula"], "The keys of a waveform are")
            raise InputError(f'there is no key "{name}".{hint}')
        if name == "periodic" and not isinstance(value, bool):
            raise InputError("periodic must be true or false, without quotes.")
        if name in ("file", "unit", "time_unit") and not isinstance(value, str):
            raise InputError(f"{name} must be a text in quotes.")
    if "file" not in written:
        raise InputError('a waveform needs a file or a formula. Add file = "inflow.csv".')


def _column_unit(
    name: str,
    written: Mapping[str, Any],
    table: TimeTable,
    choices: Sequence[str],
    notes: list[str],
) -> tuple[float, str | None]:
    """The factor to base units. The key `name` decides, or else a unit in the header."""
    factor, unit = units.conversion(written[name], choices) if name in written else (1.0, None)
    for stated in table.bracketed:
        try:
            own_factor, own_unit = units.conversion(stated, choices)
        except InputError:
            continue
        # A scale may be there to convert the values.
        if name not in written and not (name == "unit" and "scale" in written):
            if own_factor != 1:
                notes.append(f'{name} = "{stated}" is taken from its header.')
            return own_factor, own_unit
        if own_factor != factor:
            used = written.get(name, "base units, times the scale")
            notes.append(f'its header says "{stated}", but it is read in {used}. Check {name}.')
    return factor, unit
