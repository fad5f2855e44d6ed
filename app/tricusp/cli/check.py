"""`tricusp check`: all that can be said without solving."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from tricusp.case import load
from tricusp.errors import blame
from tricusp.inputs.problem_file import parse_assignment, with_changes
from tricusp.inputs.settings import Settings
from tricusp.mesh.build import READERS, build_domain
from tricusp.mesh.describe import cell_size_range, group_sizes
from tricusp.mesh.domain import Domain, format_point
from tricusp.runtime.notices import collect_warnings
from tricusp.simulation.setup import Setup, set_up


def check_file(file: str, assignments: Sequence[str]) -> int:
    changes = dict(map(parse_assignment, assignments))
    with collect_warnings() as warnings:
        if Path(file).suffix.lower() in READERS:
            tables = with_changes({"problem": "mesh"}, {"mesh.file": file, **changes})
            with blame(file=file):
                _show_mesh(build_domain(Settings.read(tables).mesh), "")
        else:
            setup = set_up(load(file, changes))
            _show_problem(setup)
            _show_mesh(setup.context.domain, setup.case.settings.base_units.get("length", ""))
    print(f"\n{file} is valid" + (", with the warnings above." if warnings else "."))
    return 0


def _show_problem(setup: Setup) -> None:
    settings, problem, clock = setup.case.settings, setup.problem, setup.problem.clock
    time = "steady"
    if clock.end is not None:
        steps = f"{round(clock.end / clock.step):,} steps of {clock.step:g}" if clock.step else ""
        time = f"to {clock.end:g} {settings.base_units.get('time', '')}".strip()
        time += f", in {steps or 'adaptive steps'}"
    fields = (
        f"{field.name} ({field.unit})" if field.unit else field.name for field in problem.fields
    )
    _show(
        {
            "Problem": f"{settings.problem}, {problem.unknowns:,} unknowns",
            "Time": time,
            "Units": settings.units_in_words,
            "Fields": ", ".join(fields),
            **problem.notes(),
        }
    )


def _show_mesh(domain: Domain, unit: str) -> None:
    topology, dimension = domain.mesh.topology, domain.dimension
    low, high = (format_point(corner[: domain.coordinates]) for corner in domain.bounds)
    smallest, largest = cell_size_range(domain)
    _show(
        {
            "Mesh": f"{topology.index_map(dimension).size_global:,} {topology.cell_name()} cells, "
            f"{topology.index_map(0).size_global:,} vertices, in {domain.coordinates}D",
            "Extent": f"{low} to {high} {unit}",
            "Cell size": f"{smallest:.3g} to {largest:.3g} {unit}",
        }
    )
    for groups, rank in ((domain.boundaries, dimension - 1), (domain.regions, dimension)):
        measure = ("points", "length", "area", "volume")[rank]
        if unit and rank:
            measure += f" ({unit}{f'^{rank}' * (rank > 1)})"
        rows = [
            [groups.noun, "number", "cells" if rank == dimension else "facets", measure, "centre"]
        ]
        for group in group_sizes(domain, groups, rank):
            size, centre = f"{group.size:.6g}", format_point(group.centre)
            place = [size, centre] if group.size else ["", "inside the domain"]
            rows.append([group.name, group.number, f"{group.count:,}", *place])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        print()
        for row in rows:
            print("  ".join(map(str.ljust, row, widths)).rstrip())


def _show(facts: Mapping[str, object]) -> None:
    for name, fact in facts.items():
        print(f"{name + ':':<10} {f'{fact:.6g}' if isinstance(fact, float) else fact}".rstrip())
