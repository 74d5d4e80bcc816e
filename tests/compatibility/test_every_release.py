"""The results that each release stored must still open, and its public names, flags and keys must still work."""

import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest
import typer

from feederproof.harness.cli.commands import app
from feederproof.harness.files.results import read_run
from feederproof.harness.scenario.schema import Scenario

HERE = Path(__file__).parent
INTERFACES = {file.parent.name: json.loads(file.read_bytes()) for file in sorted(HERE.glob("*/interface.json"))}
STORED_RUNS = [
    *sorted(HERE.glob("*/results.json")),
    *sorted(HERE.glob("*/baseline.json")),
    *sorted(HERE.glob("*/history/*.json")),
]


def entries_of(section):
    """(release, name) for each entry in this section of every release's interface.json."""
    return [(release, name) for release, interface in INTERFACES.items() for name in interface[section]]


def includes(new, old):
    """Whether the JSON value `new` has everything that `old` has. Its objects may have more keys."""
    if isinstance(old, dict):
        return all(key in new and includes(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(includes, new, old))
    return new == old


def members_of(public_object):
    members = set(dir(public_object))
    if dataclasses.is_dataclass(public_object):
        members |= {field.name for field in dataclasses.fields(public_object)}
    return members


def assert_old_calls_still_work(function, old_parameters):
    """`old_parameters` gives each parameter's kind and whether it was optional, by name."""
    parameters = inspect.signature(function).parameters
    for name, (kind, was_optional) in old_parameters.items():
        assert parameters[name].kind.name == kind
        if was_optional:
            assert parameters[name].default is not inspect.Parameter.empty

    old_positional = [name for name, (kind, _) in old_parameters.items() if kind == "POSITIONAL_OR_KEYWORD"]
    assert list(parameters)[: len(old_positional)] == old_positional

    for name in parameters.keys() - old_parameters.keys():
        has_default = parameters[name].default is not inspect.Parameter.empty
        is_variadic = parameters[name].kind.name.startswith("VAR")
        assert has_default or is_variadic


@pytest.mark.parametrize("file", STORED_RUNS, ids=lambda file: file.relative_to(HERE).as_posix())
def test_stored_results_are_read_without_loss(file):
    assert includes(read_run(file).model_dump(mode="json"), json.loads(file.read_bytes()))


@pytest.mark.parametrize(("release", "name"), entries_of("names"))
def test_each_public_name_keeps_its_members_and_arguments(release, name):
    module_name, _, attribute = name.rpartition(".")
    module = import_module(module_name)
    assert attribute in module.__all__

    public_object = getattr(module, attribute)
    old = INTERFACES[release]["names"][name]
    assert set(old["members"]) <= members_of(public_object)
    if old["parameters"]:
        assert_old_calls_still_work(public_object, old["parameters"])


@pytest.mark.parametrize(("release", "command_name"), entries_of("flags"))
def test_each_command_keeps_its_flags(release, command_name):
    command = typer.main.get_command(app)
    for word in command_name.split():
        command = command.commands[word]
    flags = {flag for parameter in command.params for flag in parameter.opts}
    assert set(INTERFACES[release]["flags"][command_name]) <= flags


@pytest.mark.parametrize("release", INTERFACES)
def test_each_scenario_key_keeps_its_default(release):
    old_defaults = INTERFACES[release]["scenario"]
    document = {"feeder": "ieee37", "check": [{"estimator": "robust"}]}
    if "records" in old_defaults:
        document["records"] = {}
    defaults = Scenario.model_validate(document).model_dump(mode="json")
    assert includes(defaults, old_defaults)


def test_each_named_feeder_estimator_and_scenario_is_still_there(cli):
    inventory = cli("list", "--json").json
    for release, kind in entries_of("listed"):
        assert set(INTERFACES[release]["listed"][kind]) <= set(inventory[kind])
