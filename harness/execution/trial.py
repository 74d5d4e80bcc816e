"""One trial: one check of one case on one random seed, from the feeder model to the score.

    scenario -> feeder + injections -> powerflow -> meters -> estimation -> scoring -> report
                   |                                                          ^
                   +---------------------- ground truth ----------------------+

`run_trial` follows this line. The estimator is given only the readings, and the ground truth goes only to the scorer.
In the readings the meters have *opaque names*, such as m17, because a model's own names often give away the answer.

A *scenario* is a TOML file that names a feeder, its loads and its meters. It may sweep some of its keys, and a *case*
is the scenario at one point of that sweep. A *check* is one estimator in it, with any limits on its metrics.
"""

import copy
import os
import time
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from feederproof.estimators import BUILT_IN
from feederproof.estimators.contract import Estimate, Estimator, Readings
from feederproof.harness.estimation.command import ExternalCommand
from feederproof.harness.estimation.loading import load_estimator
from feederproof.harness.estimation.running import run_estimator
from feederproof.harness.execution.dependencies import recorder
from feederproof.harness.execution.job import Progress, ignore_progress
from feederproof.harness.files.results import Dependencies, FeederSize, Outcome, PaperChecks
from feederproof.harness.scenario.schema import Check
from feederproof.harness.scoring.diagnostics import diagnostics, paper_checks
from feederproof.harness.scoring.score import Score, score_answer
from feederproof.harness.simulation.feeder.drawing import draw_feeder
from feederproof.harness.simulation.observe import SimulatedFeeder, SimulationSetup, observe, timed


@dataclass(frozen=True, eq=False)
class Trial(SimulationSetup):
    """A simulation's scenario, model, load profiles and seed, with the check to run on its readings."""

    check: Check
    folder: Path  # The paths of a user's estimator start here.
    draw: bool = False  # whether the outcome includes a drawing of the feeder, for the report

    @property
    def runs_users_code(self) -> bool:
        """Whether the check runs a command, or an estimator that is not built in."""
        return self.check.estimator not in BUILT_IN


def run_trial(
    trial: Trial, threads: int = 1, progress: Progress = ignore_progress, record_dependencies: bool = False
) -> Outcome:
    """Simulate the readings, run the estimator on them, and score its estimate against the ground truth.

    Args:
        trial: What to simulate, and which estimator to run.
        threads: How many threads the power flow may use.
        progress: Is called with the share of the power flow that is solved, from 0 to 1.
        record_dependencies: Whether the outcome lists the files that the estimator read. A resumed run needs them.
    """
    # feeder + injections -> powerflow -> meters
    simulation = _simulate(trial, threads, progress)
    readings = simulation.readings
    stage_seconds = simulation.seconds  # wall-clock time by stage, to which the next two stages add their own

    # estimation
    with recorder().recording() if record_dependencies else nullcontext():
        estimate, cpu_seconds = _run_estimator(trial, readings, stage_seconds)
    dependencies = recorder().dependencies() if record_dependencies else None

    # scoring
    answer_key = simulation.key
    with timed(stage_seconds, "score"):
        score = score_answer(estimate, readings, simulation.truth, answer_key, trial.seed)

    # report
    return _outcome(trial, simulation, estimate, score, cpu_seconds, dependencies)


# A worker gets the checks of one case in a row, and they share their readings. This holds at most one simulation.
_latest_simulation: dict[str, SimulatedFeeder] = {}


def _simulate(trial: Trial, threads: int, progress: Progress) -> SimulatedFeeder:
    """Simulate the trial, unless the previous one had the same readings. Those are reused, and count as no time."""
    readings_key = trial.readings_key
    if readings_key in _latest_simulation:
        return replace(_latest_simulation[readings_key], seconds={"power_flow": 0.0, "meters": 0.0})
    _latest_simulation.clear()
    _latest_simulation[readings_key] = observe(trial, threads, progress)
    return _latest_simulation[readings_key]


def _run_estimator(trial: Trial, readings: Readings, stage_seconds: dict[str, float]) -> tuple[Estimate, float]:
    """Return the estimate, and the CPU seconds that it took once the estimator was loaded."""
    # A user's Python code may change the arrays, and the next check needs them. A command gets only files.
    if trial.check.estimator and trial.runs_users_code:
        readings = copy.deepcopy(readings)
    with _load_estimator(trial) as estimator, timed(stage_seconds, "estimate"):
        start = _cpu_seconds()
        estimate = run_estimator(estimator, readings, trial.check.title)
        return estimate, _cpu_seconds() - start


def _load_estimator(trial: Trial) -> AbstractContextManager[Estimator]:
    check = trial.check
    if check.estimator:
        return load_estimator(check.estimator, check.options, trial.folder)
    return nullcontext(ExternalCommand(check.command or (), trial.folder))


def _cpu_seconds() -> float:
    """The CPU time of this process and of the programs that it has waited for. Windows does not report the latter."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def _outcome(
    trial: Trial,
    simulation: SimulatedFeeder,
    estimate: Estimate,
    score: Score,
    cpu_seconds: float,
    dependencies: Dependencies | None,
) -> Outcome:
    """The score, with all else that a report shows of the trial."""
    truth = simulation.truth
    feeder_size = FeederSize(
        name=trial.model.name,
        metered_buses=len(truth.metered),
        merged_buses=len(truth.merged),
        dropped_buses=len(truth.dropped),
        samples=len(simulation.readings.voltage),
    )
    # The estimator knows the meters by opaque names, and the report uses those of the model.
    estimator_notes = [simulation.key.with_bus_names(note) for note in estimate.notes]
    return Outcome(
        metrics=score.metrics,
        weights=score.weights,
        curves=score.curves,
        mistakes=score.mistakes,
        calibration=score.calibration,
        label_calibration=score.label_calibration,
        finding_calibration=score.finding_calibration,
        cpu_seconds=cpu_seconds,
        seconds=simulation.seconds,
        voltage=simulation.key.voltage_range,
        feeder=feeder_size,
        notes=[*truth.notes, *estimator_notes],
        drawing=draw_feeder(simulation.circuit, truth) if trial.draw else None,
        diagnostics=_paper_diagnostics(trial),
        dependencies=dependencies,
    )


def _paper_diagnostics(trial: Trial) -> PaperChecks | None:
    """The statistics that test the assumptions of Liao et al., if the scenario lists their published correlations."""
    correlations = trial.scenario.report.correlations
    if not correlations:
        return None
    return paper_checks(diagnostics(trial), correlations)
