import numpy as np
import pytest

from feederproof.estimators.contract import Finding, MeterRecord, Readings, Records
from feederproof.estimators.labels import name_phases, phase_findings, phase_index


def readings_with(channels, **transformer_of_meter):
    buses, labels = zip(*(channel.split(".") for channel in channels.split()), strict=True)
    records = Records(meters={meter: MeterRecord(name) for meter, name in transformer_of_meter.items()})
    return Readings(buses=buses, labels=labels, voltage=np.ones((2, len(buses))), records=records)


def test_a_pair_or_a_leg_has_the_phase_index_of_its_first_letter():
    assert [phase_index(label) for label in ("a", "bc", "ca2", "?1", "")] == [0, 1, 2, -1, -1]


def test_a_finding_names_the_pair_of_two_legs_once():
    readings = readings_with("p.ab1 p.ab2 q.a1 q.a2 r.bc1 r.bc2")
    findings = phase_findings(readings, phase=np.array([2, 2, 2, 2, 1, 1]), confidence=np.ones(6))
    assert findings == [Finding("phase", "p", "ab", "ca", 1), Finding("phase", "q", "a", "c", 1)]


def test_a_finding_has_the_least_confidence_of_the_wrong_channels():
    readings = readings_with("p.c p.a p.b blank.?")
    findings = phase_findings(readings, phase=np.array([1, 0, 2, 1]), confidence=np.array([0.9, 0.1, 0.8, 1]))
    assert findings == [Finding("phase", "p", "a b c", "a c b", 0.8)]


@pytest.mark.parametrize(
    ("transformer", "phases", "names"),
    [("t1", [1, 1], {"b"}), ("t2", [1, 1], {"bc"}), (None, [1, 1], {"bc"}), (None, [1, 2], {"b", "c"})],
)
def test_a_meter_without_labels_is_named_like_the_labelled_meters_most_like_it(transformer, phases, names):
    channels = "x.?1 x.?2 p.b1 p.b2 q.bc1 q.bc2 r.ab1 r.ab2 apartment.a apartment.b"
    readings = readings_with(channels, x=transformer, p="t1", q="t2")
    phases_of_others = [1, 1, 1, 1, 0, 0, 0, 1]
    phase_by_label = name_phases(readings, [*phases, *phases_of_others])["x"]
    assert set(phase_by_label.values()) == names
