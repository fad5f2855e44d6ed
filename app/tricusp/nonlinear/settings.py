"""The tables of a nonlinear problem."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, StrictBool, WrapValidator, model_validator

from tricusp.errors import Mistakes
from tricusp.inputs.formula import Formula
from tricusp.inputs.keys import Duration, Number, OneOrMore, Point, Table, Varying, Whole, key
from tricusp.inputs.settings import Patch, Settings
from tricusp.nonlinear.checks import check_settings


def _or_words(*words: str) -> WrapValidator:
    def read(written: Any, otherwise: Any) -> Any:
        is_word = isinstance(written, str) and written.strip().lower() in words
        return written.strip().lower() if is_word else otherwise(written)

    return WrapValidator(read)


def _a_value_unless_a_table(written: Any) -> Any:
    is_table = isinstance(written, Mapping) and "formula" not in written
    return written if is_table else {"value": written}


def _counts_or_word(written: Any, counts: Any) -> Any:
    if not isinstance(written, str) or not written.strip()[:1].isalpha():
        return counts(written)
    if written.strip().lower() not in ("none", "adaptive"):
        raise ValueError('give "none", "adaptive", or the subdomains along each axis, as [2, 2].')
    return written.strip().lower()


_EVERYTHING = Varying(over=("space", "time", "unknowns"))
Term = Annotated[Formula, _EVERYTHING]
# A Formula, or the word "manufactured".
Data = Annotated[Any, Varying(), _or_words("manufactured")]
Counts = Annotated[list[Annotated[int, Whole(most=1_000_000)]], OneOrMore]


class PointSource(Table):
    at: Point = key("its place, on or off the nodes")
    strength: Annotated[Formula, Varying(over=("time",))] = key("the factor on Dirac's delta")


class Equation(Table):
    """[u_t +] alpha u - div(diffusion grad u) + gradient_term = reaction + source"""

    alpha: Term = key("the factor on u", 0)
    diffusion: Annotated[Formula, Varying(over=("space", "time", "unknowns"), least=0)] = key(
        "the diffusion coefficient", 1
    )
    gradient_term: Term = key("a term on the left, usually of the gradient", 0)
    reaction: Term = key("a term on the right, usually of the unknowns", 0)
    source: Data = key('a term on the right without the unknowns, or "manufactured"', 0)
    point_sources: list[PointSource] = key("sources at points, added to the right", [])

    @property
    def terms(self) -> tuple[Formula, ...]:
        """Those that may hold the unknowns."""
        return self.alpha, self.diffusion, self.gradient_term, self.reaction


class Condition(Table):
    """A bare number or formula is the value."""

    value: Data | None = key('the unknown\'s value, or "manufactured"', None)
    flux: Annotated[Any, _EVERYTHING, _or_words("manufactured")] | None = key(
        'the inward flux, or "manufactured"; with unknowns in it, a Robin condition', None
    )

    @model_validator(mode="after")
    def _is_one_or_the_other(self) -> Self:
        if (self.value is None) == (self.flux is None):
            raise ValueError('give either a value, as u = 0, or a flux, as u = { flux = "1" }.')
        return self


class Method(Table):
    degree: Annotated[int, Whole(most=6)] = key("the degree of the elements", 1)
    solver: Literal["newton", "monotone"] = key(
        "damped Newton, or the super-solution and then Yosida's iterations", "newton"
    )
    super_solution: StrictBool | None = key(
        "whether to solve without the gradient term too; by default only if monotone", None
    )
    decomposition: Annotated[Counts, WrapValidator(_counts_or_word)] = key(
        '"none", "adaptive" for the size rule, or the number of subdomains along each axis', "none"
    )
    schwarz: Literal["gmres", "sweeps"] | None = key(
        "Schwarz's method inside GMRES, the default, or as stationary sweeps", None
    )
    overlap: Annotated[int, Whole(least=0)] | None = key(
        "the layers of cells added to a subdomain; by default 2, or 10 with subdomain_steps", None
    )
    robin: Annotated[float, Number(above=0)] | None = key(
        "the Robin coefficient between subdomains in 1D; by default taken from the matrix", None
    )

    @property
    def wants_super_solution(self) -> bool:
        return self.solver == "monotone" or bool(self.super_solution)


class ParabolicMethod(Method):
    scheme: Literal["tr-bdf2", "esdirk4", "crank-nicolson", "backward-euler"] | None = key(
        "by default esdirk4 under a tolerance, tr-bdf2 with a fixed step, and crank-nicolson "
        "for the monotone solver, time.shrink and subdomain_steps",
        None,
    )
    subdomain_steps: Counts | None = key(
        "waveform relaxation: each subdomain's steps in one time.step, by default the whole run",
        None,
    )


class Time(Table):
    end: Duration = key("the time at which the run ends")
    step: Duration | None = key("a fixed step; with a tolerance, the longest step", None)
    tolerance: Annotated[float, Number(least=1e-12)] | None = key(
        "the relative error of a step, which chooses the steps; 1e-6 if there is no step", None
    )
    shrink: StrictBool = key(
        "whether the step shrinks as the reaction grows, to step min(1, max u / max reaction)",
        False,
    )


class NonlinearSettings(Settings):
    equation: dict[str, Equation] = key("an [equation.u] table for each unknown", min_length=1)
    boundary: dict[
        str, dict[str, Annotated[Condition, BeforeValidator(_a_value_unless_a_table)]]
    ] = key("each unknown's value or { flux } on a boundary; one left out is insulated", {})
    initial: list[Patch] = key("patches over zero that give Newton's first guess", [])
    method: Method = key("the discretisation and the solver", {})

    @classmethod
    def unknowns_in(cls, written: Mapping[str, Any]) -> list[str]:
        equations = written.get("equation")
        return list(equations) if isinstance(equations, Mapping) else []

    @classmethod
    def reworded(cls, where: str, text: str, written: Mapping[str, Any]) -> str:
        unknowns = cls.unknowns_in(written) or ["u"]
        match where.split("."):
            case ["time"] if "time" not in cls.model_fields:
                return 'an elliptic problem is steady. Remove this, or set problem = "parabolic".'
            case ["region"]:
                return (
                    "coefficients are not given by region. Write them as formulas of the place, "
                    'as in diffusion = "where(x^2 + y^2 < 1, 10, 1)".'
                )
            case ["boundary", _, "type", *_] if "type" not in unknowns:
                u = unknowns[0]
                return f"a boundary has no type. Write {u} = 0, or {u} = {{ flux = 1 }}."
            case ["equation", _, "source"] if "depend on the unknowns" in text:
                return "a source cannot depend on the unknowns. Move that term to reaction."
        return super().reworded(where, text, written)

    @classmethod
    def read(cls, written: Mapping[str, Any]) -> Self:
        settings = super().read(written)
        with Mistakes() as mistakes:
            check_settings(settings, mistakes)
        return settings

    def conditions(self, name: str) -> dict[str, Condition]:
        """Of one unknown, by boundary."""
        return {place: table[name] for place, table in self.boundary.items() if name in table}

    def fluxes(self, name: str) -> list[Formula]:
        return [c.flux for c in self.conditions(name).values() if isinstance(c.flux, Formula)]

    def manufactured(self) -> list[str]:
        """The keys whose values are derived from [exact]."""
        keys = []
        for name, equation in self.equation.items():
            keys += [f"equation.{name}.source"] * (equation.source == "manufactured")
            for boundary, condition in self.conditions(name).items():
                if "manufactured" in (condition.value, condition.flux):
                    keys.append(f"boundary.{boundary}.{name}")
        return keys

    def formulas(self) -> Iterator[Formula]:
        """All that define the equations and their boundary conditions."""
        for name, equation in self.equation.items():
            given = [*equation.terms, equation.source]
            given += [point.strength for point in equation.point_sources]
            given += [c.value or c.flux for c in self.conditions(name).values()]
            yield from (formula for formula in given if isinstance(formula, Formula))
            if "manufactured" in given:
                yield from (parts[0] for parts in self.exact.values())


class EllipticSettings(NonlinearSettings):
    pass


class ParabolicSettings(NonlinearSettings):
    initial: list[Patch] = key("patches over zero, or over [exact] if it is manufactured", [])
    method: ParabolicMethod = key("the discretisation and the solver", {})
    time: Time = key("a [time] table with an end")

    @property
    def tolerance(self) -> float | None:
        """None if the steps are not chosen by their error."""
        is_fixed = self.time.step is not None or self.method.subdomain_steps is not None
        return self.time.tolerance or (None if is_fixed else 1e-6)

    @property
    def scheme(self) -> str:
        method = self.method
        if method.solver == "monotone" or method.subdomain_steps or self.time.shrink:
            return method.scheme or "crank-nicolson"
        return method.scheme or ("esdirk4" if self.tolerance else "tr-bdf2")
