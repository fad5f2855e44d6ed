"""The tables of a cardiac problem."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from tricusp.inputs.keys import Number, OneOrMore, Table, key
from tricusp.inputs.settings import Patch, Settings, TimeSettings

Conductivities = Annotated[
    list[Annotated[float, Number("mS/mm", above=0)]], Field(min_length=1, max_length=2), OneOrMore
]


class FitzHughNagumoParameters(Table):
    epsilon: Annotated[float, Number(above=0)] = key("the ratio of the time scales", 0.1)
    beta: Annotated[float, Number()] = key("the offset of the recovery", 1)
    gamma: Annotated[float, Number(least=0)] = key("the decay of the recovery", 0.5)


class CellModelSettings(Table):
    name: Literal["fitzhugh-nagumo"] = key("a built-in model")
    parameters: FitzHughNagumoParameters = key("the model's constants", {})


class Tissue(Table):
    fibres: list[Annotated[float, Number()]] | None = key("the direction of the fibres", None)
    sigma_i: Conductivities = key("the intracellular conductivity, or [along, across] the fibres")
    sigma_e: Conductivities = key("the extracellular conductivity, or [along, across] the fibres")


class CardiacTime(TimeSettings):
    scheme: Literal["sbdf2", "imex-euler"] = key("the time scheme", "sbdf2")


class Activation(Table):
    threshold: Annotated[float, Number("mV")] = key("the vm whose upward crossing counts", 0)


class CardiacSettings(Settings):
    base_units: ClassVar[Mapping[str, str]] = {
        "length": "mm",
        "time": "ms",
        "current": "uA",
        "mass": "ng",  # which makes the volt a mV
        "substance": "nmol",
    }
    units_in_words: ClassVar[str] = "mm, ms, mV, uA, uF, mS"

    cell_model: CellModelSettings = key("a [cell_model] table")
    tissue: Tissue = key("a [tissue] table with the conductivities")
    initial: list[Patch] = key("patches, in order, over the cell model's resting state", [])
    time: CardiacTime = key("a [time] table with end and step")
    activation: Activation = key("what counts as activation", {})
