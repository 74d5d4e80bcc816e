import pytest

from feederproof import Finding
from feederproof.harness.scoring.blanks import blank_metrics


def filled(kind, **values):
    return [Finding(kind, meter, None, value, 1) for meter, value in values.items()]


def test_blank_phases_that_are_filled_and_those_filled_rightly(key_of):
    phases = {"a": {"?": "a"}, "b": {"?2": "a", "?1": "c"}, "c": {"?1": "b", "?2": "b"}, "d": {"?": "c"}}
    key = key_of("abcdef", phases=phases | {"e": {"a": "a"}, "f": {"?": "a", "b": "b"}})
    given = [*filled("phase", A="a", B="c a", C="b1", E="a"), *filled("phase", A="a", C=None)]
    assert blank_metrics(given, key) == {"phase_filled_percent": 75, "phase_filled_right_percent": 50}
    assert blank_metrics([], key) == {"phase_filled_percent": 0}


def test_a_transformer_with_no_other_meter_is_not_asked_for(key_of):
    services = {"a": "x", "b": "x", "c": "y", "d": "y", "e": "z"}
    key = key_of("abcde", services=services, blank_transformers={"a": "T1", "c": "T2", "d": "T2", "e": "T3"})
    assert blank_metrics(filled("transformer", A="T1", B="T1", C="T1", E="T3"), key) == {
        "transformer_filled_percent": pytest.approx(200 / 3),
        "transformer_filled_right_percent": 50,
    }
