import pytest

from feederproof import FeederproofError
from feederproof.estimators.contract import Line
from feederproof.harness.simulation.meters.recorded_lines import recorded_lines

BUS_NAME = {"x": "n3", "y": "n2", "z": "n1"}
LINES = [
    Line("cable", "x", "y", 2, 4, phases=1),
    Line("section", "y", "z", 0, 0, switch=True),
    Line("tie", "z", "x", 0, 0, switch=True, closed=False),
]


@pytest.fixture
def lines_with(make_scenario):
    def make(seed=0, change=(), **errors):
        return recorded_lines(LINES, BUS_NAME, make_scenario(records=errors, change=list(change)), seed)

    return make


def test_lines_get_opaque_names_and_sorted_ends_and_switches_keep_their_names(lines_with):
    (cable, section, tie), errors = lines_with()
    assert cable == Line(cable.name, "n2", "n3", 2, 4, phases=1)
    assert section == Line("section", "n1", "n2", 0, 0, switch=True)
    assert tie == Line("tie", "n1", "n3", 0, 0, switch=True, closed=False)
    assert errors == {}
    assert {lines_with(seed)[0][0].name for seed in range(10)} == {"l1", "l2", "l3"}


def test_an_impedance_is_too_high_or_too_low_by_the_percentage(lines_with):
    cables = [lines_with(seed, impedance_percent=50)[0][0] for seed in range(8)]
    assert {(cable.resistance, cable.reactance) for cable in cables} == {(1, 2), (3, 6)}
    assert cables[0].resistance == 1  # Stored results depend on the sign that a seed draws.


def test_a_wrong_switch_is_recorded_in_the_other_state(lines_with):
    (_, section, tie), errors = lines_with(switches=["line.section", "tie"])
    assert (section.closed, tie.closed) == (False, True)
    assert errors == {("switch", "section"): ("closed", None), ("switch", "tie"): ("open", None)}


def test_a_switching_makes_the_record_wrong_unless_it_is_undone_or_the_record_was_wrong(lines_with):
    switching = {"day": 3, "open": ["section"], "close": ["line.tie"]}
    _, errors = lines_with(change=[switching])
    assert errors == {("switch", "section"): ("open", "2023-01-04"), ("switch", "tie"): ("closed", "2023-01-04")}
    assert lines_with(change=[switching | {"days": 2}])[1] == {}
    assert lines_with(change=[switching], switches=["section", "tie"])[1] == {}


def test_closing_a_closed_switch_changes_nothing(lines_with):
    assert lines_with(change=[{"day": 3, "close": ["section"], "open": ["tie"]}])[1] == {}


def test_a_line_that_is_no_switch_is_never_listed(lines_with):
    assert lines_with(change=[{"day": 3, "open": ["cable"]}])[1] == {}


def test_an_unknown_switch_is_refused(lines_with):
    with pytest.raises(FeederproofError) as refusal:
        lines_with(switches=["tier"])
    assert str(refusal.value) == 'records.switches: the model has no switch "tier". Did you mean "tie"?'
    with pytest.raises(FeederproofError, match='no switch "cable"'):
        lines_with(switches=["cable"])
