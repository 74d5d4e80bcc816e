from pathlib import Path

import pytest

from feederproof import FeederproofError
from feederproof.harness.scenario.suites import SHIPPED_FOLDER, find_scenarios, looks_like_scenario


@pytest.fixture(autouse=True)
def work_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_folders_scenarios_are_named_by_their_paths_and_other_tools_files_are_left_out(write):
    for name in ("a.toml", "deep/b.TOML", "pyproject.toml", ".git/c.toml", "env/site-packages/d.toml", "e.txt"):
        write(f"studies/{name}", "")
    assert list(find_scenarios(["studies", "studies/a.toml"])) == ["a", "deep/b"]


def test_scenarios_that_would_share_a_name_keep_their_folders(write):
    write("north/a.toml", "")
    write("south/a.toml", "")
    assert list(find_scenarios(["north", "south"])) == ["north/a", "south/a"]


def test_a_folder_takes_the_place_of_a_shipped_suite_only_if_it_holds_scenarios(write):
    write("quick/notes.txt", "")
    assert find_scenarios(["quick"])["quick/ieee37"] == SHIPPED_FOLDER / "quick" / "ieee37.toml"
    write("quick/mine.toml", "")
    assert find_scenarios(["quick"]) == {"mine": Path("quick/mine.toml")}


def test_a_misspelt_shipped_scenario_gets_a_suggestion():
    with pytest.raises(FeederproofError, match='Did you mean "paper/noise"'):
        find_scenarios(["paper/nois"])


@pytest.mark.parametrize(
    ("text", "is_scenario"),
    [
        ('feeder = "x"\n[[check]]\nname = "a"\nestimator = "robust"', True),
        ('check = [{ command = "run" }]\n[feeder]\nbuses = 5', True),
        ('feeder = "x"\n[[check]]\nname = "a"', False),
        ('[[check]]\ncommand = "run"', False),
    ],
)
def test_a_scenario_is_recognised_by_its_feeder_and_a_check_with_an_estimator(write, text, is_scenario):
    assert looks_like_scenario(write("file.toml", text)) is is_scenario
