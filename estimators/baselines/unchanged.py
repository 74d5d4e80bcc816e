"""The baseline that every method should beat: believe the records."""

from dataclasses import dataclass

from feederproof.estimators.contract import Estimate, Readings
from feederproof.estimators.labels import phase_index, without_leg


@dataclass(frozen=True)
class Unchanged:
    """The estimator `unchanged`, which answers the phases and transformers as they are recorded.

    A blank record gets no answer. The edges are those that the prior knows, and usually there are none.
    """

    def __call__(self, readings: Readings) -> Estimate:
        return Estimate(
            root=readings.root,
            edges=list(readings.prior.known_edges),
            phases=_recorded_phases(readings),
            transformers=_recorded_transformers(readings) or None,
            findings=[],
        )


def _recorded_phases(readings: Readings) -> dict[str, dict[str, str]]:
    phases: dict[str, dict[str, str]] = {}
    for meter, label in zip(readings.buses, readings.labels, strict=True):
        if phase_index(label) >= 0:
            phases.setdefault(meter, {})[label] = without_leg(label)
    return phases


def _recorded_transformers(readings: Readings) -> list[list[str]]:
    if readings.records is None:
        return []
    members: dict[str, list[str]] = {}
    for meter in readings.channels:
        record = readings.records.meters.get(meter)
        if record is not None and record.transformer:
            members.setdefault(record.transformer, []).append(meter)
    return list(members.values())
