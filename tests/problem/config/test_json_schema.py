import json
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from pesmoc_dist.cli.commands import schema as print_schema
from pesmoc_dist.examples.starter import write_starter
from pesmoc_dist.problem import Problem
from pesmoc_dist.problem.config import json_schema, schema
from tests.problem.config.test_tasks import SIMULATORS

ROOT = Path(__file__).parents[3]
VALIDATOR = Draft7Validator(json.loads(json_schema.schema_text()))
SHIPPED = [path for path in sorted(ROOT.glob("configs/**/*.yaml")) if "\nobjectives:" in path.read_text()]
SMALL = {"parameters": {"x": {"low": 0, "high": 1}}, "objectives": {"f": "minimize"}}


def described(part):
    """The keys of each section within this part of a schema."""
    if isinstance(part, dict):
        yield from [part["properties"]] if "properties" in part else []
        yield from described(list(part.values()))
    elif isinstance(part, list):
        for item in part:
            yield from described(item)


def test_the_command_prints_a_valid_schema(capsys):
    print_schema()
    Draft7Validator.check_schema(json.loads(capsys.readouterr().out))


SECTIONS = [s for s in schema.Section.__subclasses__() if s.__module__ == schema.__name__]


@pytest.mark.parametrize("section", [s for s in SECTIONS if s is not schema.Overrides])
def test_every_key_that_is_read_has_a_description_and_a_form(section):
    keys = [
        keys
        for keys in described(VALIDATOR.schema)
        if keys.keys() - {"$schema"} == section.model_fields.keys()
    ]
    # A rule stands alone or in a list, under valid_if and under abort_if. So does a study, under related.
    assert keys == [keys[0]] * {schema.RuleSection: 4, schema.RelatedSection: 2}.get(section, 1)
    for key, form in keys[0].items():
        assert form["description"].endswith("."), key
        assert not all(map(Draft7Validator(form).is_valid, ["text", [[[]]]])), key


def test_every_shipped_config_is_valid_as_written_and_in_its_long_form():
    assert len(SHIPPED) > 5
    for path in SHIPPED:
        VALIDATOR.validate(yaml.safe_load(path.read_text()))
        VALIDATOR.validate(Problem.from_file(path).to_dict())
    VALIDATOR.validate(yaml.safe_load(SIMULATORS))


@pytest.mark.parametrize(
    "change",
    [
        {"paralel": 2},
        {"parallel": 0},
        {"objectives": {}},
        {"objectives": {"f": "least"}},
        {"parameters": {"x": {"low": 0}}},
        {"parameters": {"x": {"low": "zero", "high": 1}}},
        {"tasks": {"t": {"read": {"f": {"colum": 1}}}}},
    ],
)
def test_it_finds_slips(change):
    assert VALIDATOR.is_valid(SMALL)
    assert not VALIDATOR.is_valid(SMALL | change)


@pytest.mark.parametrize("command", [None, "solver {x}"])
def test_a_starter_points_editors_to_a_schema_that_it_meets(tmp_path, command):
    text = write_starter(tmp_path, command=command)[0].read_text()
    named = text.splitlines()[0].removeprefix("# yaml-language-server: $schema=")
    Draft7Validator(json.loads((tmp_path / named).read_text())).validate(yaml.safe_load(text))


def test_a_json_config_may_name_its_schema():
    assert Problem.from_dict(SMALL | {"$schema": "problem.schema.json"}) == Problem.from_dict(SMALL)
