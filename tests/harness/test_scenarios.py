import pytest

from feederproof import FeederproofError
from feederproof.harness.execution.plan import find_cases, plan
from feederproof.harness.scenario.suites import SUITES

CHECK = '[[check]]\nestimator = "chow-liu"\n'


def cases(write, text, encoding="utf-8", **overrides):
    return find_cases([str(write("s.toml", text, encoding))], overrides)


def test_every_shipped_scenario_is_valid():
    assert {case.name.partition("/")[0] for case in find_cases(SUITES)} == set(SUITES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_from_windows_editors_load(write, encoding):
    (case,) = cases(
        write, f'description = "Zürich"\nfeeder = "models\\new\\Master.dss"\n{CHECK}'.replace("\n", "\r\n"), encoding
    )
    assert (case.scenario.description, case.scenario.feeder) == ("Zürich", "models\\new\\Master.dss")


def test_every_fault_is_reported_at_once_with_its_line(write):
    with pytest.raises(FeederproofError) as caught:
        cases(
            write, f'feeder = "ieee37"\ndays = 3\n[pv]\npenetration_percent = 120\n[meters]\nnoise_precent = 1\n{CHECK}'
        )
    message = str(caught.value)
    assert "line 2: days: unknown key. It belongs under [time]." in message
    assert "line 4: pv.penetration_percent: should be less than or equal to 100, not 120." in message
    assert 'line 6: meters.noise_precent: unknown key. Did you mean "noise_percent"?' in message


def test_a_sweep_is_a_product_with_a_limit_per_point_and_shares_power_flows(write):
    sweep = "[sweep]\ntime.days = [5, 6]\nmeters.noise_percent = [0, 0.1]\n"
    text = f'feeder = "ieee37"\nrepeats = 3\n{sweep}{CHECK}max_error_percent = [1, "none", 3, 4]\n'
    entries = plan(cases(write, text))
    assert [entry.check.max_error_percent for entry in entries] == [1, None, 3, 4]
    assert len({trial.capture_key for entry in entries for trial in entry.trials}) == 2 * 3
    assert [case.scenario.check[0].max_error_percent for case in cases(write, text, **{"time.days": 6})] == [3, 4]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"[sweep]\nseed = {list(range(200))}\nrepeats = {list(range(1, 200))}", "past the limit of 10,000"),
        ('[time]\ndays = 3000\nstep = "1min"', "limits are 2 and 2,000,000"),
        ("format = 2", "Upgrade"),
        ("seed = ", "not valid TOML"),
    ],
)
def test_limits_and_unreadable_files(write, text, cause):
    with pytest.raises(FeederproofError, match=cause):
        cases(write, f'feeder = "ieee37"\n{text}\n{CHECK}')


def test_the_hash_follows_what_decides_the_metrics(write):
    def hashed(top="", limit=""):
        return plan(cases(write, f'feeder = "ieee37"\n{top}\n{CHECK}{limit}'))[0].scenario_hash

    assert hashed() == hashed('description = "x"\ntime.days = 60', "max_error_percent = 1") != hashed("seed = 2")


def test_a_word_in_the_description_is_not_taken_for_the_faulty_key(write):
    with pytest.raises(FeederproofError, match="line 4: seed"):
        cases(write, f'description = """Any\nseed."""\nfeeder = "ieee37"\nseed = -1\n{CHECK}')
