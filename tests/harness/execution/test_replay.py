import pytest

from feederproof.harness.execution import replay
from feederproof.harness.execution.plan import added_checks, find_cases
from feederproof.harness.scenario.cases import Case, parse_setting


@pytest.fixture(autouse=True)
def commands_as_lists(monkeypatch):
    """The quoting differs between platforms."""
    monkeypatch.setattr(replay, "command_line", list)


@pytest.fixture
def case(cases_of):
    (case,) = cases_of('sweep.time.days = [2]\n[[check]]\nestimator = "chow-liu"\n', seed=4)
    return case


def test_a_replay_names_the_file_the_overrides_and_the_sweep_point(case):
    words = replay.replay_command(case, case.scenario.check[0], is_added=False)
    assert words == ["feederproof", "run", str(case.file), "--set", "seed=4", "--set", "time.days=2"]


def test_a_shipped_scenario_is_replayed_by_its_name():
    case, *_ = find_cases(["quick/ieee37"])
    assert replay.replay_command(case, case.scenario.check[0], is_added=False)[2] == "quick/ieee37"


def test_an_added_check_is_added_again_and_selected(case):
    estimator, command = added_checks(["robust"], ["tool x"])
    assert replay.replay_command(case, estimator, is_added=True)[-4:] == ["--estimator", "robust", "--check", "robust"]
    assert replay.replay_command(case, command, is_added=True)[-4:] == ["--command", "tool x", "--check", "tool x"]


@pytest.mark.parametrize("value", ["live", 0.5, True, ["a b", 1], [{"day": 3, "open": ["s1"], "name": "x"}]])
def test_a_value_is_written_on_one_line_as_set_reads_it(case, value):
    with_value = Case(case.name, case.file, {"key": value}, case.scenario, {})
    *_, setting = replay.replay_command(with_value, case.scenario.check[0], is_added=False)
    assert "\n" not in setting
    assert parse_setting(setting) == ("key", value)
