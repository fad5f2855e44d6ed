"""The reference of keys and the schema for editors, which docs/generate.py writes."""

import json
import runpy
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from jsonschema.exceptions import best_match

from tricusp.inputs.problem_file import read_file, with_changes
from tricusp.inputs.shipped import find_shipped, shipped_problems

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture(scope="module")
def generated():
    return runpy.run_path(str(DOCS / "generate.py"))["generated"]()


@pytest.fixture(scope="module")
def validator(generated):
    return Draft7Validator(json.loads(generated["problem.schema.json"]))


@pytest.mark.parametrize("name", ["keys.md", "problem.schema.json"])
def test_it_is_not_stale(generated, name):
    is_current = (DOCS / name).read_text(encoding="utf-8") == generated[name]
    assert is_current, "Run: python docs/generate.py"


def test_the_reference_gives_type_unit_and_default(generated):
    assert "| `density` | number > 0 | g/cm^3 | `1.06` |" in generated["keys.md"]


def test_the_schema_is_one(validator):
    Draft7Validator.check_schema(validator.schema)


@pytest.mark.parametrize("name", shipped_problems())
def test_a_shipped_problem_meets_the_schema(validator, name):
    path = find_shipped(name)
    for tables in (tomllib.loads(path.read_text(encoding="utf-8")), read_file(path)):
        assert best_match(validator.iter_errors(tables)) is None


@pytest.mark.parametrize(
    "change",
    [
        {"time.stpe": 1},
        {"time.scheme": "sbdf2"},
        {"problem": "bidomain"},
        {"boundary.wall.type": "wal"},
        {"boundary.inlet.flow": {"file": "a.csv", "perodic": True}},
        {"output.pictures": "no"},
    ],
)
def test_the_schema_finds_mistakes(validator, change):
    assert not validator.is_valid(with_changes(read_file(find_shipped("bifurcation")), change))
