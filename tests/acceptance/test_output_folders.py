"""Every command with --out keeps each byte that a user put there, and refuses to touch its own inputs."""

import random
import shutil

import pandas as pd
import pytest

import feederproof
from feederproof.errors import FeederproofError
from feederproof.harness.workflows.export import export_scenario

UTILITY = """
feeder = { kind = "utility", customers = 24, feeders = 2, km = 2, seed = 3 }
time.days = 21
meters = { buses = "customers", power = true }
records = { phase_percent = 10, feeders = true }
[[check]]
estimator = "unchanged"
"""
SMALL = 'feeder = { buses = 8 }\ntime.days = 10\n[[check]]\nestimator = "chow-liu"\n'
SWEEP = 'sweep.time.days = [2, 3]\nfeeder = { buses = 8 }\n[[check]]\nestimator = "chow-liu"\n'
COMMANDS = {
    "run": "run {small} --in-process --out out",
    "nightly": "nightly {small} --jobs 1 --out out",
    "simulate": "simulate {sweep} --out out",
    "diagnose": "diagnose {small} --out out",
    "estimate": "estimate {meters} --estimator chow-liu --out out",
    "audit": "audit {meters} --records {one_feeder} --out out",
    "territory": "audit {meters} --records {records} --jobs 1 --out out",
    "tables": "tables {results} --out out/results.md",
    "dataset": "dataset --count 1 --kind feeder --jobs 1 --out out",
    "init": "init ieee37 --out out/starter.toml",
}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    """The files that the commands read, by their stems."""
    folder = tmp_path_factory.mktemp("inputs")
    texts = {"utility": UTILITY, "small": SMALL, "sweep": SWEEP}
    files = {name: folder / f"{name}.toml" for name in texts}
    for name, text in texts.items():
        files[name].write_text(text, encoding="utf-8")
    export_scenario(str(files["utility"]), {}, folder, True, False, lambda done, total: None)
    pd.read_csv(folder / "records.csv").drop(columns="feeder").to_csv(folder / "one_feeder.csv", index=False)
    feederproof.run(files["small"], out=folder, in_process=True)
    outputs = ("meters.parquet", "records.csv", "one_feeder.csv", "results.json")
    return files | {name.partition(".")[0]: folder / name for name in outputs}


def files_in(folder):
    return sorted(file for file in folder.rglob("*") if file.is_file() and not file.name.startswith(".feederproof"))


def disturb(folder, rng):
    """Edit, replace or bury each output, and add other files. Return the bytes of all that the user now owns."""
    users_contents = []

    def put(file, content):
        file.parent.mkdir(exist_ok=True)
        file.write_bytes(content)
        users_contents.append(content)

    for file in files_in(folder):
        content = file.read_bytes()
        action = rng.choice(["append", "change a byte", "replace", "make a folder"])
        if action == "append":
            put(file, content + rng.randbytes(4))
        elif action == "change a byte":
            changed_content = bytearray(content)
            changed_content[rng.randrange(len(content))] ^= 1
            put(file, bytes(changed_content))
        elif action == "replace" or file.name == "results.md":  # A folder in its place is refused.
            put(file, rng.randbytes(40))
        else:
            file.unlink()
            put(file / "notes.txt", rng.randbytes(40))
        put(file.with_name(file.name + rng.choice([".old", ".old2", ".bak"])), rng.randbytes(40))
    return users_contents


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_keeps_every_byte_that_a_user_put_in_its_folder(cli, inputs, tmp_path, name):
    words = [word.format(**inputs) for word in COMMANDS[name].split()]
    cli(*words)
    outputs = [file for file in files_in(tmp_path / "out") if file.parent.name != "history"]
    users_contents = disturb(tmp_path / "out", random.Random(name))
    rerun = cli(*words)
    contents = {file.read_bytes() for file in files_in(tmp_path / "out")}
    assert set(users_contents) <= contents
    if name != "dataset":  # It makes no example a second time.
        assert ".old" in rerun.stderr
        assert all(file.is_file() and file.read_bytes() not in users_contents for file in outputs)


def test_simulate_does_not_overwrite_the_export_and_survey_that_it_reads(cli, inputs, write, tmp_path):
    for name in ("meters", "records"):
        shutil.copy(inputs[name], tmp_path)
    feeder = 'feeder = { readings = "meters.parquet", records = "records.csv" }'
    write("survey.toml", f'{feeder}\n[[check]]\nestimator = "unchanged"\n')
    before = {file: file.read_bytes() for file in files_in(tmp_path)}
    assert "are inputs of this run" in cli("simulate", "survey.toml", "--out", ".", code=2).stderr
    assert {file: file.read_bytes() for file in files_in(tmp_path)} == before


@pytest.mark.parametrize("name", ["audit.json", "."])
def test_an_audit_does_not_replace_the_audit_that_it_is_compared_with(inputs, tmp_path, name):
    arguments = {"meters": inputs["meters"], "records": inputs["one_feeder"], "out": tmp_path}
    feederproof.audit(**arguments)
    with pytest.raises(FeederproofError, match=r"audit\.json is an input"):
        feederproof.audit(**arguments, previous=tmp_path / name)


def test_an_audit_does_not_replace_edits_that_the_model_redirects_to(inputs, checkout, write, tmp_path):
    write("out/edits.dss", "! applied last month\n")
    master = write("master.dss", f'redirect "{checkout / "feeders_dss" / "ieee37.dss"}"\nredirect out/edits.dss\n')
    with pytest.raises(FeederproofError, match=r"edits\.dss is an input"):
        feederproof.audit(inputs["meters"], model=master, out=tmp_path / "out")
