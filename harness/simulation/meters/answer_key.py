"""The answer key, which only the scorer sees: the bus behind each opaque name, and every error that was injected."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from feederproof.harness.files.results import VoltageRange

_METER_NAME = re.compile(r"\bm\d+\b")


class InjectedError(NamedTuple):
    """An injected error is a wrong record or a meter fault, which an estimator should find."""

    # The value that the record should have. A meter fault has none, and nor has a meter on an unrecorded transformer.
    right_value: str | None
    since: str | None = None  # the date from which it is wrong, if that lies within the period


# The key is the kind of finding, such as "phase" or "clock", and the bus or switch that it concerns.
InjectedErrors = dict[tuple[str, str], InjectedError]


@dataclass(frozen=True)
class AnswerKey:
    """The answer key holds the truth at the end of the period. It names each meter by its bus in the model."""

    bus_of: dict[str, str]  # opaque name -> bus
    phases: dict[str, dict[str, str]]  # bus -> recorded label -> true phase
    transformer_of: dict[str, str]  # bus -> its service transformer, where it has one
    stuck: frozenset[str]  # the buses whose meters repeat one reading
    voltage_range: VoltageRange | None  # before any meter fault
    injected: InjectedErrors = field(default_factory=dict)
    foreign: frozenset[str] = frozenset()  # buses of another feeder
    # For each [[change]] that operates switches: its first date, and its last if they go back within the period.
    switching_dates: tuple[tuple[str, str | None], ...] = ()
    blank_transformers: dict[str, str] = field(default_factory=dict)  # bus -> the name that its record lacks
    # Three-phase meters whose record says that they have all three phases, but not which terminal is on which. Their
    # labels only number the terminals, and so are never a wrong record. `phases` still gives the true phase of each.
    unordered: frozenset[str] = frozenset()

    def with_bus_names(self, text: str) -> str:
        """Return an estimator's note with the model's bus names in place of the meters' opaque names."""
        return _METER_NAME.sub(lambda match: self.bus_of.get(match[0], match[0]), text)
