"""The building blocks of settings: tables, and the kinds of value that a key can take."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    model_validator,
)
from pydantic_core import ErrorDetails, InitErrorDetails, PydanticCustomError, core_schema

from tricusp.errors import InputError, closest, suggest
from tricusp.inputs.formula import Formula
from tricusp.inputs.scope import Scope
from tricusp.inputs.syntax import as_number
from tricusp.inputs.units import FAMILY_LENGTH, FAMILY_TIME


def key(description: str, default: Any = ..., **options: Any) -> Any:
    """Declare a key. Its default is written as a user would write it."""
    return Field(default, description=description, **options)


class Value:
    """An annotation that reads a value with the file's Scope, which is the validation context."""

    json_types: tuple[str, ...] = ("number", "string")

    def read(self, written: Any, scope: Scope) -> Any:
        raise NotImplementedError

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        def validate(written: Any, info: core_schema.ValidationInfo) -> Any:
            try:
                return self.read(written, info.context or Scope())
            except InputError as error:
                raise ValueError(str(error)) from None

        return core_schema.with_info_plain_validator_function(validate)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return {"type": list(self.json_types)}


@dataclass(frozen=True)
class Number(Value):
    """A float in `unit`, the family's base unit: `Annotated[float, Number("s", above=0)]`."""

    unit: str = ""
    above: float | None = None
    least: float | None = None

    def read(self, written: Any, scope: Scope) -> float:
        value = scope.read(written, [self.unit], ()).value
        _check_bounds(value, self.above, self.least)
        return value


@dataclass(frozen=True)
class Whole(Value):
    """An int, which may be a formula of the parameters."""

    least: int = 1
    most: int = 2**31 - 1

    def read(self, written: Any, scope: Scope) -> int:
        value = scope.read(written, [""], ()).value
        if abs(value - round(value)) > 1e-9 * abs(value):
            raise InputError(f"this must be a whole number, not {value:g}.")
        if value > self.most:
            raise InputError(f"this must be at most {self.most}, not {value:g}.")
        _check_bounds(value, None, self.least)
        return round(value)


@dataclass(frozen=True)
class Varying(Value):
    """A Formula. With several units, the mesh decides later: see `Formula.require_unit`.

    The bounds are checked here only if the formula turns out to be constant.
    """

    unit: str | tuple[str, ...] = ""
    over: tuple[Literal["space", "time", "unknowns"], ...] = ("space", "time")
    above: float | None = None
    least: float | None = None
    json_types = ("number", "string", "object")

    def read(self, written: Any, scope: Scope) -> Formula:
        choices = [self.unit] if isinstance(self.unit, str) else self.unit
        formula = scope.read(written, choices, self.over)
        formula.tree = as_number(formula.tree)
        if not formula.variables:
            _check_bounds(formula.value, self.above, self.least)
        return formula


class _Place(Value):
    json_types = ("string",)

    def read(self, written: Any, scope: Scope) -> Formula:
        formula = scope.read(written, [""], ("space",))
        if not formula.tree.is_test:
            raise InputError('this must be a comparison, such as "x <= 1".')
        return formula


class _Path(Value):
    json_types = ("string",)

    def read(self, written: Any, scope: Scope) -> Path:
        if not isinstance(written, str | Path):
            raise InputError("this must be a path in quotes.")
        return Path(require_existing(written))


def _check_bounds(value: float, above: float | None, least: float | None) -> None:
    if above is not None and value <= above:
        raise InputError(f"this must be greater than {above:g}, not {value:g}.")
    if least is not None and value < least:
        raise InputError(f"this must be at least {least:g}, not {value:g}.")


def require_existing(written: Any) -> Any:
    if isinstance(written, str | Path) and not Path(written).exists():
        folder = Path(written).parent
        match = closest(Path(written).name, (path.name for path in folder.glob("*")))
        cure = f'Did you mean "{match}"?' if match else "Paths are relative to the problem file."
        raise InputError(f"{written} does not exist. {cure}")
    return written


def _listed(written: Any) -> Any:
    return written if isinstance(written, list | tuple) else [written]


def _lower_tag(tag: str) -> BeforeValidator:
    def lower(written: Any) -> Any:
        if isinstance(written, Mapping) and isinstance(written.get(tag), str):
            return {**written, tag: written[tag].lower()}
        return written

    return BeforeValidator(lower)


Place = Annotated[Formula, _Place()]
ExistingPath = Annotated[Path, _Path()]
# The name or the number of a boundary or a region.
GroupName = Annotated[str, BeforeValidator(lambda name: str(name) if type(name) is int else name)]
# For a list that may be written as its only item.
OneOrMore = BeforeValidator(_listed)
Length = Annotated[float, Number(FAMILY_LENGTH)]
Size = Annotated[float, Number(FAMILY_LENGTH, above=0)]
Point = Annotated[list[Length], OneOrMore]
Duration = Annotated[float, Number(FAMILY_TIME, above=0)]
# For a union of tables that differ in their `type`: Annotated[A | B, Discriminator("type"), ByType]
ByType = _lower_tag("type")
ByKind = _lower_tag("kind")


class Table(BaseModel):
    """A table of a problem file. Unknown keys are errors, and choices take either letter case."""

    model_config = ConfigDict(extra="forbid", frozen=True, validate_default=True, defer_build=True)

    @model_validator(mode="wrap")
    @classmethod
    def _explain(cls, written: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        fields = {info.alias or name: info for name, info in cls.model_fields.items()}
        if isinstance(written, Mapping):
            written = {
                name: _as_spelt(value, fields[name].annotation) if name in fields else value
                for name, value in written.items()
            }
        try:
            return validate(written)
        except ValidationError as error:
            descriptions = {name: info.description or "" for name, info in fields.items()}
            errors = _in_plain_words(error.errors(), descriptions)
            raise ValidationError.from_exception_data(cls.__name__, errors) from None


def _choices(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in _choices(part)]


def _as_spelt(value: Any, annotation: Any) -> Any:
    if not isinstance(value, str):
        return value
    return next((c for c in _choices(annotation) if str(c).lower() == value.lower()), value)


def _in_plain_words(errors: list[ErrorDetails], keys: dict[str, str]) -> list[InitErrorDetails]:
    unknown = [str(e["loc"][-1]) for e in errors if e["type"] == "extra_forbidden"]
    misspelt = {closest(name, keys) for name in unknown}
    return [
        InitErrorDetails(
            type=PydanticCustomError("mistake", "{text}", {"text": _reword(error, keys)}),
            loc=error["loc"],
            input=error["input"],
        )
        for error in errors
        # A misspelt key is one mistake, not an unknown key and a missing one.
        if not (error["type"] == "missing" and error["loc"][-1] in misspelt)
    ]


def _reword(error: ErrorDetails, keys: dict[str, str]) -> str:
    name, context = str(error["loc"][-1]) if error["loc"] else "", error.get("ctx", {})
    match error["type"]:
        case "mistake":
            return str(context["text"])
        case "value_error":
            return str(context["error"])
        case "extra_forbidden":
            return f'there is no key "{name}".' + suggest(name, keys, "The keys here are")
        case "missing":
            return f"this is missing. Add it: {keys.get(name, 'a value')}."
        case "literal_error" | "union_tag_invalid":
            listed = context.get("expected") or context["expected_tags"]
            choices = [part.strip(" '") for part in listed.replace(" or ", ",").split(",")]
            given = str(context.get("tag", error["input"]))
            return f'"{given}" is not a choice.' + suggest(given, choices, "The choices are")
        case "union_tag_not_found":
            return f"this table needs a {context['discriminator'].strip(chr(39))}. Add one."
        case "model_type" | "dict_type" | "model_attributes_type":
            return "this must be a table."
        case "list_type":
            return f"this must be a list in [ ]; for a list of tables, write [[{name}]]."
        case _:
            return error["msg"].replace("Input should", "this must").replace("List", "it") + "."
