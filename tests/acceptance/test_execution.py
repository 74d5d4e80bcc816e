import json
import os
import shutil
import signal

import psutil
import pytest

import feederproof
from feederproof.harness.execution.plan import find_cases, plan_checks
from feederproof.harness.execution.runner import run_plan
from feederproof.harness.scenario.feeders import GeneratedFeeder
from feederproof.harness.simulation.feeder.generated_feeder import generated_model

NOISY_FEEDER = 'feeder = "ieee37"\ntime.days = 10\nmeters.noise_percent = 0.02\n'
# It leaves a file for each call, and from the third call on it waits until the file "go" appears.
COUNTING_ESTIMATOR = """
    import os, pathlib, time, uuid
    import feederproof

    def answer(readings):
        home = pathlib.Path(os.environ["CALLS"])
        (home / f"{uuid.uuid4()}.call").touch()
        while len(list(home.glob("*.call"))) >= 3 and not (home / "go").exists():
            time.sleep(0.05)
        return feederproof.estimate(readings, "chow-liu")
    """
WAYS_TO_STOP = ["kill", "interrupt"] if os.name == "posix" else ["kill"]
EXIT_INTERRUPTED = 130


def check(estimator):
    return f'[[check]]\nestimator = "{estimator}"\n'


def figures(document):
    return [(result["status"], result["metrics"], result["spread"]) for result in document["results"]]


def file_count(folder, pattern):
    return len(list(folder.glob(pattern)))


def is_alive(process):
    return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


def test_a_case_that_raises_hangs_or_dies_is_recorded_and_the_rest_go_on(cli, write):
    write("bad.py", "import os, time\ndef raises(r): 1 / 0\ndef hangs(r): time.sleep(999)\ndef dies(r): os._exit(7)\n")
    write("a.toml", NOISY_FEEDER + check("bad:raises") + check("bad:dies") + check("chow-liu"))
    write("b.toml", "time_limit_seconds = 3\n" + NOISY_FEEDER + check("bad:hangs"))
    results = cli("run", "a.toml", "b.toml", "--jobs", 1, "--json", code=2, users_code=True).json["results"]
    assert [result["status"] for result in results] == ["error", "crashed", "passed", "timeout"]
    assert "ZeroDivisionError: division by zero (bad.py, line 2)" in results[0]["message"]


@pytest.mark.parametrize("way_to_stop", WAYS_TO_STOP)
@pytest.mark.slow
def test_a_rerun_resumes_without_redoing_finished_cases(cli, write, start, wait_for, tmp_path, way_to_stop):
    write("counting.py", COUNTING_ESTIMATOR)
    write("s.toml", "repeats = 5\n" + NOISY_FEEDER + check("counting:answer"))
    environment = {"CALLS": tmp_path, "FEEDERPROOF_CACHE": tmp_path / "cache"}
    first_run = start("feederproof", "run", "s.toml", "--jobs", 1, **environment)
    wait_for(lambda: file_count(tmp_path, "*.call") == 3 and file_count(tmp_path, "cache/journal/*.json") == 2)
    workers = first_run.children()
    if way_to_stop == "kill":
        first_run.kill()
        first_run.wait(60)
    else:
        first_run.send_signal(signal.SIGINT)
        assert first_run.wait(60) == EXIT_INTERRUPTED
    wait_for(lambda: not any(map(is_alive, workers)))

    (tmp_path / "go").touch()
    resumed_run = cli("run", "s.toml", "--json", **environment)
    assert file_count(tmp_path, "*.call") == 3 + 3
    assert "Resumed: kept 2" in resumed_run.stderr

    fresh_run = cli("run", "s.toml", "--json", **environment)
    assert figures(fresh_run.json) == figures(resumed_run.json)
    assert file_count(tmp_path, "*.call") == 6 + 5


@pytest.mark.parametrize(("changed_file", "resumed"), [(None, 1), ("libs/helpers/rule.py", 0), ("libs/share.txt", 0)])
def test_a_rerun_redoes_the_trials_whose_helper_package_or_data_has_changed(write, monkeypatch, changed_file, resumed):
    write("libs/helpers/__init__.py", "")
    write("libs/helpers/rule.py", "def edges(buses):\n    return list(zip(buses, buses[1:]))\n")
    data = write("libs/share.txt", "1")
    write(
        "study/mine.py",
        f"""
        from helpers.rule import edges

        def answer(readings):
            open({str(data)!r}).close()
            return {{"edges": edges(list(readings.channels))}}
        """,
    )
    monkeypatch.syspath_prepend(data.parent)
    file = write("study/s.toml", "feeder = { buses = 5 }\ntime.days = 2\n" + check("mine:answer"))
    checks = plan_checks(find_cases([str(file)]))
    assert run_plan(checks).run.exit_code == 0  # It is not closed, as after an interruption.
    if changed_file:
        write(changed_file, "def edges(buses):\n    return []\n")
    assert run_plan(checks).resumed == resumed


@pytest.mark.slow
def test_two_runs_at_once_and_corrupt_cache_entries_damage_nothing(cli, write, start, tmp_path):
    write("s.toml", "repeats = 4\n" + NOISY_FEEDER + check("chow-liu"))
    environment = {"FEEDERPROOF_CACHE": tmp_path / "cache"}
    runs = [start("feederproof", "run", "s.toml", "--json", "--out", "out", **environment) for _ in range(2)]
    first, second = (json.loads(run.communicate()[0]) for run in runs)
    saved = json.loads((tmp_path / "out/results.json").read_bytes())
    assert figures(first) == figures(second) == figures(saved)

    overwritten, truncated, deleted, undescribed = sorted(tmp_path.glob("cache/captures/*/samples.bin"))
    content = overwritten.read_bytes()
    overwritten.write_bytes(content[:5000] + bytes(4000) + content[9000:])
    truncated.write_bytes(b"short")
    deleted.unlink()
    undescribed.with_name("about.json").write_bytes(b"{}")
    assert figures(cli("run", "s.toml", "--json", **environment).json) == figures(first)
    assert overwritten.read_bytes() == content


@pytest.mark.slow
def test_serial_local_and_a_cluster_agree_also_when_a_worker_is_killed(
    write, start, wait_for, cluster, tmp_path, monkeypatch
):
    write("study/counting.py", COUNTING_ESTIMATOR)
    model = generated_model(GeneratedFeeder(buses=20, seed=1))
    write("study/own.dss", "\n".join(command.text for command in model.commands))
    sweep = '[sweep]\nfeeder = ["ieee37", "own.dss"]\n'
    file = write("study/s.toml", "repeats = 4\n" + NOISY_FEEDER + sweep + check("counting:answer"))
    monkeypatch.setenv("CALLS", str(write("here/go", "").parent))
    serial = figures(feederproof.run(file, jobs=1))
    parallel = figures(feederproof.run(file, jobs=2))

    first_worker = cluster.worker(CALLS=tmp_path, FEEDERPROOF_CACHE=tmp_path / "one")
    client = start("feederproof", "run", file, "--scheduler", cluster.address, "--json")
    wait_for(lambda: file_count(tmp_path, "*.call") == 3)
    shutil.rmtree(file.parent)  # The second worker can have the files only if they travel with the work.
    first_worker.kill()
    cluster.worker(FEEDERPROOF_CACHE=tmp_path / "two")
    output, _ = client.communicate(timeout=240)

    assert figures(json.loads(output)) == serial == parallel
    for status, metrics, _ in serial:
        assert status == "passed"
        assert metrics["error_percent"] > 0
