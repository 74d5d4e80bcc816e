"""Simulate one seed of a scenario: the power flow, the ground truth, and what the meters read.

A solved power flow is stored in a cache, where it is called a *capture*. A feeder that changes during the period needs
one for each of its states. A recorded feeder needs none, because its stored readings take that place.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from feederproof.estimators.contract import Readings
from feederproof.harness.files.fingerprint import code_digest, digest
from feederproof.harness.scenario.schema import Scenario
from feederproof.harness.simulation.changes import apply_changes, with_bad_joints
from feederproof.harness.simulation.feeder.circuit import Circuit
from feederproof.harness.simulation.feeder.model import Model
from feederproof.harness.simulation.feeder.truth import Truth
from feederproof.harness.simulation.injections.measured import Profiles
from feederproof.harness.simulation.meters.answer_key import AnswerKey, InjectedError
from feederproof.harness.simulation.meters.foreign import with_foreign_meters
from feederproof.harness.simulation.meters.head import head_readings
from feederproof.harness.simulation.meters.metering import MeteredFeeder, meter_power_flows
from feederproof.harness.simulation.meters.perfect import FeederState
from feederproof.harness.simulation.powerflow.cache import cached_capture
from feederproof.harness.simulation.powerflow.capture import Capture
from feederproof.harness.simulation.recorded import SurveyedExport, meter_recorded_feeder

Progress = Callable[[float], None]  # It is called with the share of a power flow that is done.
_FOREIGN_SEED_OFFSET = 2**40  # far beyond the repeats of any run
# A change to any of these files makes the cached power flows stale.
_POWER_FLOW_SOURCES = (
    "simulation/feeder/*.py",
    "simulation/injections/*.py",
    "simulation/powerflow/*.py",
    "simulation/randomness.py",
)


@dataclass(frozen=True, eq=False)
class SimulationSetup:
    """A setup holds all that a simulation depends on."""

    scenario: Scenario
    model: Model | SurveyedExport
    profiles: Profiles | None  # of measured homes; None for simulated households
    seed: int

    @cached_property
    def capture_key(self) -> str:
        """A hash of all that the power flow depends on. Setups with the same hash share a capture."""
        profiles_digest = self.profiles.digest if self.profiles else None
        source_digest = code_digest(*_POWER_FLOW_SOURCES)
        return digest(source_digest, self.model.digest, self.scenario.power_flow_settings(), profiles_digest, self.seed)

    @cached_property
    def readings_key(self) -> str:
        """A hash of all that the readings depend on. Setups with the same hash give the same readings."""
        return digest(self.capture_key, self.scenario.metering_settings())


@dataclass(frozen=True, eq=False)
class SimulatedFeeder:
    """This is the result of a simulation. An estimator gets the readings, and only the scorer sees the rest."""

    circuit: Circuit  # at the start of the period
    truth: Truth
    readings: Readings
    key: AnswerKey
    seconds: dict[str, float]  # that each stage took


def observe(
    setup: SimulationSetup, threads: int = 1, progress: Progress = lambda share: None, scratch: Path | None = None
) -> SimulatedFeeder:
    """Simulate a setup.

    Args:
        setup: What to simulate.
        threads: How many threads a power flow may use. The result does not depend on it.
        progress: Called as each power flow advances.
        scratch: A folder that holds the power flows in place of the cache.
    """
    seconds = {"power_flow": 0.0}
    if setup.model.recorded:
        with timed(seconds, "meters"):
            circuit, metered = meter_recorded_feeder(setup.model, setup.scenario, setup.seed)
        return SimulatedFeeder(circuit, metered.truth, metered.readings, metered.key, seconds)

    scenario = setup.scenario
    model, bad_joints = _model_with_bad_joints(setup.model, scenario, setup.seed)
    with ExitStack() as open_captures:

        def solve(day: float, model: Model, scenario: Scenario, seed: int) -> FeederState:
            capture = open_capture(
                SimulationSetup(scenario, model, setup.profiles, seed), threads, progress, seconds, scratch
            )
            return FeederState(day, model, scenario, open_captures.enter_context(capture))

        states = [solve(0, model, scenario, setup.seed)]
        circuit = states[0].capture.layout.circuit
        for day, later_model, later_scenario in apply_changes(model, scenario, circuit, setup.seed):
            states.append(solve(day, later_model, later_scenario, setup.seed))
        foreign_feeder = None
        if scenario.meters.foreign_percent:
            # The other feeder is the same model with other homes and another source, under the same weather.
            # It has none of this feeder's bad joints.
            foreign_feeder = solve(0, setup.model, scenario, setup.seed + _FOREIGN_SEED_OFFSET)
        with timed(seconds, "meters"):
            truth, readings, key = _read_all_meters(states, foreign_feeder, setup.seed)

    joint_errors = {("resistance", bus): InjectedError(None) for bus in bad_joints if bus in truth.metered}
    return SimulatedFeeder(circuit, truth, readings, replace(key, injected=key.injected | joint_errors), seconds)


def _model_with_bad_joints(model: Model, scenario: Scenario, seed: int) -> tuple[Model, list[str]]:
    if not scenario.meters.bad_joints:
        return model, []
    from feederproof.harness.simulation.feeder.extraction import circuit_of_model  # OpenDSS takes a second to load.

    return with_bad_joints(model, scenario.meters, circuit_of_model(model), seed)


def _read_all_meters(states: list[FeederState], foreign_feeder: FeederState | None, seed: int) -> MeteredFeeder:
    metered = meter_power_flows(states, seed)
    if foreign_feeder:
        metered = with_foreign_meters(metered, foreign_feeder, seed)
    if states[0].scenario.meters.head:
        head = head_readings(states, metered.truth, seed)
        metered = metered._replace(readings=replace(metered.readings, head=head))
    return metered


def open_capture(
    setup: SimulationSetup,
    threads: int = 1,
    progress: Progress = lambda share: None,
    seconds: dict[str, float] | None = None,
    scratch: Path | None = None,
) -> Capture:
    """Open the power flow of a setup, and solve it first if the cache does not hold it.

    The time of a solution is added to `seconds`. The other arguments are those of `observe`.
    """
    model = setup.model
    assert isinstance(model, Model)

    def solve(folder: Path) -> None:
        # OpenDSS and pvlib take a second to load.
        from feederproof.harness.simulation.powerflow.time_series import solve_time_series

        with timed({} if seconds is None else seconds, "power_flow"):
            solve_time_series(model, setup.scenario, setup.profiles, setup.seed, folder, threads, progress)

    return cached_capture(setup.capture_key, solve, scratch)


@contextmanager
def timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    """Add the time that the block takes to `seconds[stage]`."""
    start = time.perf_counter()
    yield
    seconds[stage] = seconds.get(stage, 0) + time.perf_counter() - start
