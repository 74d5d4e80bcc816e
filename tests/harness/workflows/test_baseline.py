from feederproof.harness.files.results import Result, Run
from feederproof.harness.workflows.baseline import comparable_part, updated_baseline


def run_of(*names, status="passed"):
    results = []
    for name in names:
        scenario, estimator = name.split()
        results.append(Result(scenario=scenario, estimator=estimator, status=status))
    return Run(results=results)


BASELINE = run_of(
    "quick/ieee37 chow-liu",
    "quick/ieee37 robust",
    "paper/noise chow-liu",
    "my/study chow-liu",
    "properties/wide robust",
    "utilities audit",
    "utilities mine:estimate",
    status="failed",
)
TONIGHT = run_of("quick/ieee37 chow-liu", "utilities audit")


def test_a_night_answers_for_the_scenarios_that_it_ran_and_for_all_that_are_not_shipped():
    names = [result.name for result in comparable_part(BASELINE, TONIGHT).results]
    assert names == ["quick/ieee37 chow-liu", "quick/ieee37 robust", "my/study chow-liu", "utilities audit"]


def test_accepting_a_night_keeps_only_the_old_results_that_it_did_not_ask_for():
    assert [(result.name, result.status) for result in updated_baseline(BASELINE, TONIGHT).results] == [
        ("quick/ieee37 chow-liu", "passed"),
        ("utilities audit", "passed"),
        ("paper/noise chow-liu", "failed"),
        ("properties/wide robust", "failed"),
        ("utilities mine:estimate", "failed"),
    ]
