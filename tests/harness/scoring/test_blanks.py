import pytest

from feederproof import Finding
from feederproof.harness.scoring.blanks import blank_metrics


def filled(kind, **value_of_meter):
    return [Finding(kind, meter, None, value, 1) for meter, value in value_of_meter.items()]


def test_the_shares_of_blank_phases_that_are_filled_and_of_values_that_are_right(key_of):
    blank = {"a": {"?": "a"}, "b": {"?2": "a", "?1": "c"}, "c": {"?1": "b", "?2": "b"}, "d": {"?": "c"}}
    labelled = {"e": {"a": "a"}, "f": {"?": "a", "b": "b"}}
    key = key_of("abcdef", phases=blank | labelled)
    first_values = filled("phase", A="a", B="c a", C="b1", E="a")
    second_values = filled("phase", A="a", C=None)
    metrics = blank_metrics([*first_values, *second_values], key)
    assert metrics == {"phase_filled_percent": 75, "phase_filled_right_percent": 50}
    assert blank_metrics([], key) == {"phase_filled_percent": 0}


def test_a_transformer_with_no_other_meter_is_not_asked_for(key_of):
    services = {"a": "x", "b": "x", "c": "y", "d": "y", "e": "z"}
    key = key_of("abcde", transformer_of=services, blank_transformers={"a": "T1", "c": "T2", "d": "T2", "e": "T3"})
    assert blank_metrics(filled("transformer", A="T1", B="T1", C="T1", E="T3"), key) == {
        "transformer_filled_percent": pytest.approx(200 / 3),
        "transformer_filled_right_percent": 50,
    }
