import numpy as np
import pytest

from feederproof import estimate
from feederproof.estimators.wiring.answer import accepted_phases, phase_names, shared_transformers
from feederproof.estimators.wiring.phases import Phasing
from feederproof.harness.scoring.phases import score_phases


@pytest.fixture
def labelled(readings_of):
    return lambda channels: readings_of(np.ones((len(channels.split()), 2)), channels)


def accepted(readings, phase, confidence, **fields):
    phasing = Phasing(np.array(phase), np.array(confidence), True, **fields)
    return [values.tolist() for values in accepted_phases(readings, phasing, phasing.confidence)]


def test_a_label_changes_only_if_the_new_phase_is_likelier_than_not_but_a_blank_is_always_filled(labelled):
    assert accepted(labelled("m0.a m1.a m2.?"), [1, 1, 1], [0.6, 0.4, 0.4]) == [[1, 0, 1], [0.6, 1 / 3, 0.4]]


def test_one_weak_change_keeps_all_the_labels_of_its_meter(labelled):
    assert accepted(labelled("m0.a m0.b m0.c"), [1, 0, 2], [0.9, 0.4, 0.8]) == [[0, 1, 2], [1 / 3, 1 / 3, 0.8]]


def test_a_weak_change_is_made_if_it_follows_from_the_root(labelled):
    follows_root = np.array([True, False])
    assert accepted(labelled("m0.a m1.a"), [1, 1], [0.4, 0.4], follows_root=follows_root) == [[1, 0], [0.4, 1 / 3]]


def test_only_a_blank_label_takes_its_kind_from_the_connection(labelled):
    readings = labelled("m0.a m1.? m2.?1 m2.?2 m3.a m4.?")
    names = phase_names(readings, np.array([0, 1, 2, 2, 0, -1]), np.array([False, False, True, True, True]))
    assert names == {"m0": {"a": "a"}, "m1": {"?": "b"}, "m2": {"?1": "ca", "?2": "ca"}, "m3": {"a": "a"}, "m4": {}}


@pytest.mark.parametrize("one_reading", [True, False])
def test_blank_labels_behind_line_to_line_transformers_are_named_after_both_phases(observed, one_reading):
    seen = observed(
        feeder={"kind": "utility", "customers": 20, "line_to_line_percent": 100},
        time__days=20,
        meters__power=True,
        meters__one_reading=one_reading,
        meters__unknown_percent=100,
    )
    assert any("ab" in labels.values() for labels in seen.key.phases.values())
    assert score_phases(estimate(seen.readings).phases, seen.key).wrong_channels == []


def test_only_transformers_with_several_meters_are_listed():
    assert shared_transformers(["e", "d", "c", "b", "a"], np.array([0, 1, 0, 2, 2])) == [["a", "b"], ["c", "e"]]


def test_a_blank_channel_does_not_take_the_phase_of_a_label_that_is_kept(labelled):
    assert accepted(labelled("m0.a m0.?"), [1, 0], [0.4, 0.4]) == [[0, 1], [1 / 3, 1 / 3]]
