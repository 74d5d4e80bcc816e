from feederproof.estimators.contract import Estimate, Finding
from feederproof.harness.scoring.phases import confidently_broken_label_count, label_calibration, phase_of, score_phases

EMPTY_BIN = (0, 0, 0)


def test_labels_are_kept_corrected_broken_or_left_unanswered(key_of):
    phases = {
        "p": {"a": "a"},  # kept
        "q": {"a": "b"},  # corrected
        "r": {"?": "c"},  # unknown, and identified
        "s": {"c": "a"},  # left wrong
        "t": {"b": "b", "a": "a"},  # spoilt, on both channels
        "u": {"a": "a", "b": "b"},  # one channel unanswered
        "v": {"a1": "a", "a2": "a"},  # kept
        "w": {"b": "b"},  # unanswered
    }
    answer = {
        "P": {"a": "a"},
        "Q": {"a": "b"},
        "R": {"?": "c"},
        "S": {"c": "c"},
        "T": {"a": "b", "b": "a"},
        "U": {"a": "a"},
        "V": {"a1": "a1", "a2": "a"},
    }
    score = score_phases(answer, key_of(phases, phases=phases))
    assert score.metrics == {"phase_percent": 50, "labels_wrong": 3, "labels_corrected": 2, "labels_broken": 3}
    assert score.corrected_buses == ["q", "r"]
    assert score.wrong_channels == [
        ("s", "c", "c", "a"),
        ("t", "a", "b", "a"),
        ("t", "b", "a", "b"),
        ("u", "b", None, "b"),
        ("w", "b", None, "b"),
    ]


def test_ab_is_not_a(key_of):
    phases = {"p": {"a": "a"}, "q": {"ab": "ab"}, "r": {"a": "ab"}, "s": {"ab": "ab"}}
    answer = {"P": {"a": "ab"}, "Q": {"ab": "a"}, "R": {"a": "a"}, "S": {"ab": "ab"}}
    metrics = score_phases(answer, key_of(phases, phases=phases)).metrics
    assert metrics == {"phase_percent": 25, "labels_wrong": 1, "labels_corrected": 0, "labels_broken": 2}


def test_the_legs_of_a_transformer_across_two_phases_lie_on_the_pair(key_of):
    legs = {"ab1": "ab", "ab2": "ab"}
    phases = {"p": legs, "q": legs, "r": legs, "s": {"bc1": "ca", "bc2": "ca"}}
    answer = {"P": legs, "Q": {"ab1": "ab1", "ab2": "ab2"}, "R": {"ab1": "a", "ab2": "a"}, "S": phases["s"]}
    score = score_phases(answer, key_of(phases, phases=phases))
    assert score.metrics == {"phase_percent": 75, "labels_wrong": 1, "labels_corrected": 1, "labels_broken": 1}
    assert score.wrong_channels == [("r", "ab1", "a", "ab"), ("r", "ab2", "a", "ab")]


def test_only_the_number_of_a_leg_is_dropped():
    assert [phase_of(label) for label in ("A1", "b2", "CA", "x", "aX")] == ["a", "b", "ca", "x", "ax"]


def test_only_changes_with_a_confidence_are_calibrated(key_of):
    phases = {"p": {"a": "b", "b": "a"}, "q": {"a": "a"}, "r": {"a1": "a"}, "s": {"a": "a"}, "t": {"c": "c"}}
    answer = {"P": {"a": "b", "b": "a"}, "Q": {"a": "ab"}, "R": {"a1": "a"}, "T": {"c": "a"}, "X": {"a": "c"}}
    answer["Y"] = {"?": "a"}  # Its true phase is not known.
    confidence = {"P": {"a": 0.99}, "Q": {"a": 0.96}, "R": {"a1": 1}, "S": {"a": 1}, "X": {"a": 0.2}, "Y": {"?": 1}}
    bins = label_calibration(answer, confidence, key_of("pqrstxy", phases=phases, foreign=frozenset("x")))
    assert bins == [(1, 0, 0.2), EMPTY_BIN, EMPTY_BIN, EMPTY_BIN, EMPTY_BIN, (1, 0, 0.96), (1, 1, 0.99)]


def test_a_meter_recorded_only_as_abc_is_right_unchanged_or_in_its_true_order(key_of):
    rotated = {"a": "b", "b": "c", "c": "a"}
    key = key_of("wxyz", phases=dict.fromkeys("wxyz", rotated), unordered=frozenset("wxyz"))
    answer = {"W": rotated, "X": {"a": "a", "b": "b", "c": "c"}, "Y": {"a": "a", "b": "c", "c": "b"}}
    score = score_phases(answer, key)
    assert score.metrics == {"phase_percent": 50, "labels_wrong": 0, "labels_corrected": 0, "labels_broken": 2}


def test_only_a_correct_label_that_is_changed_with_high_confidence_counts_as_broken(key_of):
    true = {"p": {"a1": "a", "a2": "a"}, "q": {"a": "b"}, "r": {"a": "a", "b": "b"}, "s": {"c1": "c"}}
    true |= {"t": {"a": "a"}, "u": {"a": "a"}}
    phases = {
        "P": {"a1": "b", "a2": "b"},  # two, at 0.95
        "Q": {"a": "c"},  # wrong before too
        "R": {"a": "b", "b": "a"},  # one of the two with high confidence
        "S": {"c1": "c"},  # kept
        "T": {"a": "b"},  # with the low confidence of its finding
        "U": {"a": "b"},  # one, with no confidence stated
        "V": {"a": "b"},  # on another feeder
    }
    confidence = {"P": {"a1": 0.95, "a2": 0.95}, "Q": {"a": 1}, "R": {"a": 0.94, "b": 0.99}}
    findings = [Finding("phase", "T", "a", "b", 0.6), Finding("clock", "U", None, None, 0.6)]
    key = key_of("pqrstuv", phases=true)
    assert (
        confidently_broken_label_count(Estimate(phases=phases, phase_confidence=confidence, findings=findings), key)
        == 4
    )
    assert confidently_broken_label_count(Estimate(phases=phases), key) == 6
    assert confidently_broken_label_count(Estimate(), key) == 0
