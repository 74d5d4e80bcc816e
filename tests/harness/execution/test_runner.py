import pytest

from feederproof.harness.execution import journal, runner
from feederproof.harness.execution.dispatch import JobOutcomes, Workers
from feederproof.harness.execution.plan import find_cases, plan_checks
from feederproof.harness.files.results import Dependencies, Outcome

CHOW_LIU = '[[check]]\nestimator = "chow-liu"\n'
USERS_CHECK = '[[check]]\nestimator = "mine:estimate"\n'


@pytest.fixture
def jobs_of(monkeypatch, tmp_path):
    """The jobs that `run_plan` asks for. None of them is run."""
    monkeypatch.setenv("FEEDERPROOF_CACHE", str(tmp_path / "cache"))

    def collect(cases, **workers):
        all_jobs = []

        def run_jobs(jobs, workers, watch):
            all_jobs.extend(jobs)
            return JobOutcomes({job.key: Outcome(status="crashed") for job in jobs}, resumed=0)

        monkeypatch.setattr(runner, "run_jobs", run_jobs)
        runner.run_plan(plan_checks(cases), Workers(**workers))
        return all_jobs

    return collect


def test_the_longest_trials_go_first_and_those_on_one_power_flow_share_a_batch(cases_of, jobs_of):
    jobs = jobs_of(cases_of(f"sweep.time.days = [2, 9]\n{CHOW_LIU}{USERS_CHECK}"))
    trials = [job.function.args[0] for job in jobs]
    assert [trial.scenario.time.days for trial in trials] == [9, 9, 2, 2]
    assert jobs[0].batch == jobs[1].batch != jobs[2].batch == jobs[3].batch


def test_checks_that_differ_only_in_their_limits_share_their_trials(cases_of, jobs_of):
    assert len(jobs_of(cases_of(f'{CHOW_LIU}{CHOW_LIU}name = "strict"\nmax_error_percent = 0\n'))) == 1


@pytest.mark.parametrize(("in_process", "is_recorded"), [(False, [False, True]), (True, [False, False])])
def test_only_a_worker_records_dependencies_and_only_of_a_users_code(cases_of, jobs_of, in_process, is_recorded):
    jobs = jobs_of(cases_of(CHOW_LIU + USERS_CHECK), in_process=in_process)
    assert [job.function.keywords["record_dependencies"] for job in jobs] == is_recorded


@pytest.mark.parametrize(
    ("dependencies", "in_process", "kept"),
    [
        (Dependencies(since=0, paths=[]), False, ["built-in", "user's"]),
        (Dependencies(since=0, paths=[__file__]), False, ["built-in"]),
        (None, False, ["built-in"]),
        (Dependencies(since=0, paths=[]), True, []),
    ],
    ids=["nothing changed", "a file changed", "unknown dependencies", "debugging"],
)
def test_which_finished_trials_a_rerun_keeps(cases_of, jobs_of, dependencies, in_process, kept):
    cases = cases_of(CHOW_LIU + USERS_CHECK)
    built_in, users = jobs_of(cases)
    journal.remember(built_in.key, Outcome(message="built-in"))
    journal.remember(users.key, Outcome(message="user's", dependencies=dependencies))
    jobs_of(cases, in_process=in_process)
    assert [outcome.message for outcome in journal.recall([built_in.key, users.key]).values()] == kept


def test_identical_models_with_different_names_are_not_one_batch_on_a_cluster(write, jobs_of):
    for name in ("east", "west"):
        write(f"{name}.dss", "new circuit.c bus1=s\nnew line.l bus1=s bus2=a\nnew load.l bus1=a\n")
    scenario = write("both.toml", f'sweep.feeder = ["east.dss", "west.dss"]\n{CHOW_LIU}')
    east, west = jobs_of(find_cases([str(scenario)]), scheduler="never connected to")
    assert east.shared_inputs["model"].digest == west.shared_inputs["model"].digest
    assert east.batch != west.batch
