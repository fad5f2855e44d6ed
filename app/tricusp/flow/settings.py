"""The tables of a flow problem."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Discriminator

from tricusp.inputs.formula import Formula
from tricusp.inputs.keys import ByType, Number, Table, Varying, key
from tricusp.inputs.settings import Settings, TimeSettings

PRESSURE = "dyn/cm^2"
# By the mesh's dimension.
FLOW = {2: "cm^2/s", 3: "cm^3/s"}
RESISTANCE = {2: "dyn*s/cm^4", 3: "dyn*s/cm^5"}


class Fluid(Table):
    density: Annotated[float, Number("g/cm^3", above=0)] = key("the density", 1.06)
    viscosity: Annotated[float, Number("P", above=0)] = key("the dynamic viscosity", 0.035)


class Wall(Table):
    type: Literal["wall"]


class Inflow(Table):
    type: Literal["inflow"]
    flow: Annotated[Formula, Varying(tuple(FLOW.values()), over=("time",))] = key(
        "the flow into the vessel"
    )
    profile: Literal["parabolic"] = key("the shape of the velocity", "parabolic")


class Resistance(Table):
    """The pressure is distal_pressure + resistance * flow."""

    type: Literal["resistance"]
    resistance: Annotated[Formula, Varying(tuple(RESISTANCE.values()), over=(), least=0)] = key(
        "the pressure drop per unit of flow"
    )
    distal_pressure: Annotated[Formula, Varying(PRESSURE, over=("time",))] = key(
        "the pressure beyond the resistance", 0
    )


class FlowTime(TimeSettings):
    scheme: Literal["bdf2", "backward-euler"] = key("the time scheme", "bdf2")


class Method(Table):
    elements: Literal["P2-P1"] = key("the degrees of velocity and pressure", "P2-P1")
    outlets: Literal["implicit", "stabilised"] = key("how outlets see the flow", "implicit")


class FlowSettings(Settings):
    base_units: ClassVar[Mapping[str, str]] = {"length": "cm", "time": "s", "mass": "g"}
    units_in_words: ClassVar[str] = "cm, g, s; 1 mmHg is 1333.22 dyn/cm^2"

    fluid: Fluid = key("the fluid; by default blood", {})
    boundary: dict[str, Annotated[Wall | Inflow | Resistance, Discriminator("type"), ByType]] = key(
        "a [boundary.NAME] table for each boundary"
    )
    time: FlowTime = key("a [time] table with end and step")
    method: Method = key("the discretisation", {})
