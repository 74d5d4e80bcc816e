from dataclasses import replace

import numpy as np
import pytest

from feederproof import FeederproofError
from feederproof.estimators.contract import Branch, MeterRecord, Prior, Records

PRIOR = Prior(
    known_edges=(("p", "q"), ("q", "r")),
    forbidden_edges=(("p", "r"),),
    heads=("p", "r"),
    parts=(("p", "r"), ("q",)),
    branches=(Branch("p", "q", 0.1, False), Branch("q", "r", 0.2, True)),
)


@pytest.fixture
def readings(readings_of):
    voltage = np.array([[1, 2, 4], [10, 20, 40], [5, 5, 5], [0, 1, 0]])
    return readings_of(voltage, "p.a q.a q.b r.a", root="r", prior=PRIOR)


def test_some_buses_keep_only_what_the_prior_says_of_them(readings):
    subset = readings.of_buses({"p", "q"})
    assert subset.channels == {"p": [0], "q": [1, 2]}
    assert subset.root is None
    assert subset.prior == Prior(
        known_edges=(("p", "q"),), heads=("p",), parts=(("p",), ("q",)), branches=PRIOR.branches[:1]
    )


def test_new_names_reach_the_root_the_prior_and_the_records(readings):
    records = Records(meters={"p": MeterRecord("t1"), "unread": MeterRecord("t2")}, verified={("phase", "q")})
    renamed = replace(readings, records=records).renamed({"p": "P", "q": "Q", "r": "R"})
    assert renamed.root == "R"
    assert renamed.prior.buses() == {"P", "Q", "R"}
    assert renamed.records == Records(meters={"P": MeterRecord("t1")}, verified={("phase", "Q")})


def test_an_increment_across_a_gap_or_a_break_is_missing(readings_of):
    hours = np.array([0, 1, 2, 5, 6], "datetime64[h]")
    readings = readings_of(np.array([[1, 2, 4, 8, 16]]), times=hours).with_breaks(np.array([True, False, False, False]))
    np.testing.assert_array_equal(readings.increments()[:, 0], [np.nan, 2, np.nan, 8])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"labels": ("a",)}, "one bus and one label per column"),
        ({"kvar": np.ones((3, 1))}, "kvar has shape"),
        ({"labels": ("a", "a", "a", "a")}, "carry the same label"),
        ({"root": "x"}, 'The root "x" is not a metered bus'),
        ({"prior": Prior(heads=("y", "x"))}, 'The prior names "x"'),
    ],
)
def test_readings_that_contradict_themselves_are_refused(readings, fields, message):
    with pytest.raises(FeederproofError, match=message):
        replace(readings, **fields)
