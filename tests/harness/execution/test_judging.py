from feederproof.harness.execution.judging import PlanOutcomes
from feederproof.harness.execution.plan import plan_checks
from feederproof.harness.files.results import Outcome, VoltageRange

CHOW_LIU = '[[check]]\nestimator = "chow-liu"\n'
TRACK = f'rank_by = "error_percent"\nrepeats = 2\n{CHOW_LIU}'
CRASH = Outcome(status="crashed", message="It died.")


def error_of(percent):
    voltage = VoltageRange(min_pu=1, max_pu=1, within_percent=100)
    return Outcome(metrics={"error_percent": percent}, weights={"error_percent": 4}, voltage=voltage)


def outcomes_of(checks, *outcomes):
    """The outcomes are those of the first check's trials, then those of the second's, and so on."""
    trials = []
    for planned in checks:
        trials += planned.trials
    return PlanOutcomes(checks, dict(zip(trials, outcomes, strict=True)))


def test_a_check_is_judged_against_its_rival_in_the_same_case(cases_of):
    against_chow_liu = '[[check]]\nestimator = "robust"\nrelative_to = "chow-liu"\nmax_error_ratio = 1\n'
    checks = plan_checks(cases_of(f"sweep.time.days = [2, 3]\n{CHOW_LIU}{against_chow_liu}"))
    results, _ = outcomes_of(checks, error_of(30), error_of(20), error_of(10), error_of(20)).results()
    assert [result.status for result in results] == ["passed", "passed", "passed", "failed"]
    assert [result.point["time.days"] for result in results] == [2, 2, 3, 3]


def test_a_refused_check_is_an_error_without_hashes(cases_of):
    (result,), drawings = outcomes_of(plan_checks(cases_of('[[check]]\nestimator = "nobody"\n'))).results()
    assert result.status == "error"
    assert 'No estimator "nobody"' in result.message
    assert (result.scenario_hash, result.model_hash) == (None, None)
    assert drawings == {}


def test_on_a_track_a_crash_is_scored_as_no_change(cases_of):
    outcomes = outcomes_of(plan_checks(cases_of(TRACK)), error_of(0), CRASH, error_of(100), error_of(100))
    (chow_liu, _), _ = outcomes.results()
    assert chow_liu.status == "unanswered"
    rows = [(row.estimator, row.metrics["error_percent"], row.unanswered) for row in outcomes.leaderboard()]
    assert rows == [("chow-liu", 50, 1), ("unchanged", 100, 0)]


def test_a_track_with_a_trial_that_could_not_be_simulated_has_no_leaderboard(cases_of):
    outcomes = outcomes_of(plan_checks(cases_of(TRACK)), error_of(0), CRASH, error_of(100), CRASH)
    assert outcomes.leaderboard() == []
