"""One trial: one check of one case on one seed, from the model to the score."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

from feederproof.estimators.contract import Estimate, Readings
from feederproof.harness.cache import cached_capture
from feederproof.harness.capture import Capture
from feederproof.harness.estimating import ExternalCommand, ask, loaded
from feederproof.harness.feeder.circuit import Circuit
from feederproof.harness.feeder.drawing import draw_feeder
from feederproof.harness.feeder.model import Model
from feederproof.harness.feeder.recorded import replay
from feederproof.harness.feeder.truth import Truth, read_truth
from feederproof.harness.fingerprint import code_digest, digest
from feederproof.harness.injections.measured import Profiles
from feederproof.harness.meters.metering import Key, read_capture
from feederproof.harness.results import FeederSize, Outcome
from feederproof.harness.scenario.schema import Check, Scenario
from feederproof.harness.score import score

Progress = Callable[[float], None]


@dataclass(frozen=True, eq=False)
class Trial:
    scenario: Scenario
    model: Model
    profiles: Profiles | None
    seed: int
    check: Check
    folder: Path  # of the scenario file
    draw: bool = False

    @cached_property
    def capture_key(self) -> str:
        """Trials with one key share a power flow."""
        code = code_digest("feeder/*.py", "injections/*.py", "powerflow.py", "capture.py", "seeds.py")
        return digest(
            code, self.model.digest, self.scenario.physics(), self.profiles and self.profiles.digest, self.seed
        )


@dataclass(frozen=True, eq=False)
class Observed:
    """All that a trial holds before an estimator is asked."""

    circuit: Circuit
    truth: Truth
    readings: Readings
    key: Key
    seconds: dict[str, float]


def observe(trial: Trial, threads: int = 1, progress: Progress = lambda share: None) -> Observed:
    seconds = {"power_flow": 0.0}
    with open_capture(trial, threads, progress, seconds) as capture, _timed(seconds, "meters"):
        truth = read_truth(capture.layout.circuit, trial.scenario.meters.buses)
        readings, key = read_capture(capture, truth, trial.scenario, trial.seed)
    return Observed(capture.layout.circuit, truth, readings, key, seconds)


def run_trial(trial: Trial, threads: int = 1, progress: Progress = lambda share: None) -> Outcome:
    seen = observe(trial, threads, progress)
    estimate = _estimate(trial, seen.readings, seen.seconds)
    with _timed(seen.seconds, "score"):
        marks = score(estimate, seen.truth, seen.key, trial.seed)
    return Outcome(
        metrics=marks.metrics,
        mistakes=marks.mistakes,
        calibration=marks.calibration,
        seconds=seen.seconds,
        voltage=seen.key.voltage,
        feeder=FeederSize(
            name=trial.model.name,
            metered_buses=len(seen.truth.metered),
            merged_buses=len(seen.truth.merged),
            dropped_buses=len(seen.truth.dropped),
            samples=len(seen.readings.voltage),
        ),
        notes=[*seen.truth.notes, *map(seen.key.revealed, estimate.notes)],
        drawing=draw_feeder(seen.circuit, seen.truth) if trial.draw else None,
    )


def open_capture(
    trial: Trial, threads: int = 1, progress: Progress = lambda share: None, seconds: dict[str, float] | None = None
) -> Capture:
    """The trial's power flow, solved now only if the cache does not hold it."""

    def solve(folder: Path) -> None:
        from feederproof.harness.powerflow import simulate  # OpenDSS and pvlib take a second to load.

        with _timed({} if seconds is None else seconds, "power_flow"):
            simulate(trial.model, trial.scenario, trial.profiles, trial.seed, folder, threads, progress)

    recorded = partial(replay, trial.model, trial.scenario.time.samples)
    return cached_capture(trial.capture_key, recorded if trial.model.recorded else solve)


def _estimate(trial: Trial, readings: Readings, seconds: dict[str, float]) -> Estimate:
    check, folder = trial.check, trial.folder
    outside = nullcontext(ExternalCommand(check.command or (), folder))
    with (
        loaded(check.estimator, check.options, folder) if check.estimator else outside as estimator,
        _timed(seconds, "estimate"),
    ):
        return ask(estimator, readings, check.title)


@contextmanager
def _timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    seconds[stage] = time.perf_counter() - start
