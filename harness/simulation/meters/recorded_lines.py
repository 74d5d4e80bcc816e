"""The lines and switches of the utility's model on record, with wrong impedances and wrong states of switches."""

from collections.abc import Sequence

from feederproof.errors import FeederproofError, did_you_mean
from feederproof.estimators.contract import Line
from feederproof.harness.scenario.schema import Scenario
from feederproof.harness.simulation.meters.answer_key import InjectedError, InjectedErrors
from feederproof.harness.simulation.randomness import random_stream


def recorded_lines(
    lines: Sequence[Line], bus_name: dict[str, str], scenario: Scenario, seed: int
) -> tuple[tuple[Line, ...], InjectedErrors]:
    """Return the lines on record, and the switches whose recorded state is wrong at the end of the period.

    Args:
        lines: The true lines at the start of the period.
        bus_name: The opaque name of each bus. Lines get opaque names too, but switches keep their own.
        scenario: It must have a [records] table.
        seed: The seed of the simulation.
    """
    spec = scenario.records
    assert spec
    wrong_switches = _line_names(spec.switches)
    switches = {line.name for line in lines if line.switch}
    unknown = sorted(wrong_switches - switches)
    if unknown:
        name = unknown[0]
        raise FeederproofError(f'records.switches: the model has no switch "{name}".{did_you_mean(name, switches)}')

    rng = random_stream(seed, "wrong lines")
    numbers = rng.permutation(len(lines)) + 1
    on_record = []
    errors = InjectedErrors()
    for line, number in zip(lines, numbers, strict=True):
        impedance_factor = 1 + rng.choice((-1, 1)) * spec.impedance_percent / 100
        start, end = sorted((bus_name[line.start], bus_name[line.end]))  # Their order would show the flow.
        recorded = line._replace(
            name=line.name if line.switch else f"l{number}",
            start=start,
            end=end,
            resistance=impedance_factor * line.resistance,
            reactance=impedance_factor * line.reactance,
            closed=not line.closed if line.name in wrong_switches else line.closed,
        )
        on_record.append(recorded)
        if line.switch:
            is_closed, since = _final_state(line, scenario)
            if is_closed != recorded.closed:
                errors["switch", line.name] = InjectedError("closed" if is_closed else "open", since)
    return tuple(sorted(on_record)), errors


def _final_state(switch: Line, scenario: Scenario) -> tuple[bool, str | None]:
    """Return whether a switch is closed at the end of the period, and the date on which it last moved, if any."""
    is_closed = switch.closed
    since = None
    for change in scenario.timeline():
        if switch.name in _line_names(change.open if is_closed else change.close):
            is_closed = not is_closed
            since = scenario.time.date_of(change.day)
    return is_closed, since


def _line_names(names: Sequence[str]) -> set[str]:
    """A scenario may write a switch as "line.sw1" or as "sw1"."""
    return {name.removeprefix("line.") for name in names}
