"""The two promises, against the interface that each release had and the results that it wrote."""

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
RUNS = [file for name in ("results.json", "baseline.json", "history/*.json") for file in sorted(HERE.glob(f"*/{name}"))]


def each(part):
    return [(release, name) for release, interface in INTERFACES.items() for name in interface[part]]


def holds(new, old):
    """Whether all that `old` says is in `new`."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("file", RUNS, ids=lambda file: file.relative_to(HERE).as_posix())
def test_stored_results_open_whole(file):
    assert holds(read_run(file).model_dump(mode="json"), json.loads(file.read_bytes()))


@pytest.mark.parametrize(("release", "name"), each("names"))
def test_each_public_name_takes_the_arguments_that_it_took(release, name):
    module, _, attribute = name.rpartition(".")
    assert attribute in import_module(module).__all__
    found, old = getattr(import_module(module), attribute), INTERFACES[release]["names"][name]
    fields = [field.name for field in dataclasses.fields(found)] if dataclasses.is_dataclass(found) else []
    assert set(old["members"]) <= {*dir(found), *fields}
    if old["parameters"]:
        now = inspect.signature(found).parameters
        for parameter, (kind, optional) in old["parameters"].items():
            assert now[parameter].kind.name == kind and (
                now[parameter].default is not inspect.Parameter.empty or not optional
            )
        positional = [key for key, (kind, _) in old["parameters"].items() if kind == "POSITIONAL_OR_KEYWORD"]
        assert list(now)[: len(positional)] == positional
        added = [now[key] for key in now.keys() - old["parameters"].keys()]
        assert all(new.default is not new.empty or new.kind.name.startswith("VAR") for new in added)


@pytest.mark.parametrize(("release", "words"), each("flags"))
def test_each_command_keeps_its_flags(release, words):
    command = typer.main.get_command(app)
    for word in words.split():
        command = command.commands[word]
    assert set(INTERFACES[release]["flags"][words]) <= {flag for parameter in command.params for flag in parameter.opts}


@pytest.mark.parametrize("release", INTERFACES)
def test_each_scenario_key_keeps_its_default(release):
    records = {"records": {}} if "records" in INTERFACES[release]["scenario"] else {}
    now = Scenario.model_validate({"feeder": "ieee37", **records, "check": [{"estimator": "robust"}]})
    assert holds(now.model_dump(mode="json"), INTERFACES[release]["scenario"])


def test_each_named_feeder_estimator_and_scenario_is_still_there(cli):
    listed = cli("list", "--json").json
    for release, kind in each("listed"):
        assert set(INTERFACES[release]["listed"][kind]) <= set(listed[kind])
