"""What all pictures have in common."""

from collections.abc import Mapping

from matplotlib.figure import Figure

COLOURS = "viridis"
NO_VALUE = "#d9d9d9"


def figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=120, layout="constrained")


def label(name: str, unit: str | None) -> str:
    """Dollar signs would start matplotlib's mathematics."""
    return (f"{name} ({unit})" if unit else name).replace("$", r"\$")


def at_time(time: float, units: Mapping[str, str]) -> str:
    return f"t = {time:.6g} {units.get('time', '')}".strip()


def shown_unit(name: str, unit: str | None) -> tuple[float, str | None]:
    """The factor and the unit to draw a value in. Clinicians think of pressure in mmHg."""
    if unit == "dyn/cm^2" and (name.endswith("pressure") or name.startswith("pressure.")):
        return 1 / 1333.22387415, "mmHg"
    return 1.0, unit
