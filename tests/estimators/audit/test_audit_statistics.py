from dataclasses import replace

import numpy as np
import pytest

from feederproof import estimate
from feederproof.estimators.audit.dating import phase_changes
from feederproof.estimators.audit.membership import check_membership
from feederproof.estimators.audit.places import stray_log_odds
from feederproof.estimators.audit.switches import check_switches
from feederproof.estimators.audit.transformer_names import renamed, with_rival_names
from feederproof.estimators.contract import Line, MeterRecord, Records
from feederproof.estimators.customers.coupling import Couplings
from feederproof.estimators.customers.phasing import Phases
from feederproof.estimators.customers.services import Services


def test_a_place_speaks_by_the_ratio_of_two_densities():
    # Transformers stand 100 apart in a row, and homes 30 from them. Of the last two, one is 100 off and one unplaced.
    poles = [(100.0 * k, 0.0) for k in range(30)]
    records = [MeterRecord(f"t{k}", None, None, (x, 30.0), (x, y)) for k, (x, y) in enumerate(poles)]
    odds = stray_log_odds([*records, records[15]._replace(position=(1500.0, 100.0)), MeterRecord("t1")])

    def density(distance, median):
        return (1 + (2**0.5 - 1) * (distance / median) ** 2) ** -3 / median**2

    for found, distance in ((odds[15], 30), (odds[30], 100)):
        stray = np.mean([density(distance, np.hypot(apart, 30)) for apart in (100, 200, 300)])
        assert found == pytest.approx(np.log(stray / density(distance, 30)))
    assert odds[31] == 0 and not stray_log_odds(records[:19]).any()


def test_a_group_takes_the_name_that_keeps_the_most_records():
    assert renamed(np.array([1, 1, 1, 0, 0]), np.array([0, 0, 1, 1, 1]), np.zeros(5)).tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize(("stray", "wanted"), [(0, [0.5, 0.5]), (np.log(3), [0.25, 0.75])])
def test_of_two_lone_meters_on_one_record_either_may_be_the_stray(stray, wanted):
    wrong, either = with_rival_names(np.array([0.0, 1]), np.array([0, 2]), np.array([0, 0]), np.array([0, stray]))
    assert wrong == pytest.approx(wanted, abs=1e-5) and either.tolist() == [1, 1]


def test_a_stray_meter_is_sent_home_and_casts_no_doubt_on_the_others(town):
    readings, group, phase = town()
    recorded = np.where(np.arange(72) == 5, 4, group)
    found = check_membership(Couplings(Services.of(readings)), recorded, phase[:, None] == np.arange(3), np.zeros(72))
    assert found.group.tolist() == group.tolist() and min(found.p_wrong[5], found.p_group[5]) > 0.99
    assert np.delete(found.p_wrong, 5).max() < 0.01


def test_without_evidence_a_record_is_as_likely_wrong_as_the_prior_says(town):
    readings, group, phase = town()
    readings.voltage[:, 5] = np.nan
    found = check_membership(Couplings(Services.of(readings)), group, phase[:, None] == np.arange(3), np.zeros(72))
    # It is right, or on a transformer that has no other meter: 0.95 against a quarter of 0.05.
    assert found.p_wrong[5] == pytest.approx(0.0125 / 0.9625, rel=0.02)


def test_a_change_of_phase_is_dated(town):
    readings, _, phase = town(primary=6e-4)
    readings.voltage[900:, 0] = readings.voltage[900:, 4] + 1e-3 * (readings.kw[900:, 4] - readings.kw[900:, 0])
    phases = Phases(phase, np.ones(72), np.full(72, -1), True)
    ((service, now, sample, confidence),) = phase_changes(Services.of(readings), phases)
    assert (service, now) == (0, 1) and abs(sample - 900) < 12 and confidence > 0.999


def test_a_tie_and_a_switch_the_other_way_round(linear, path_matrix):
    # On record s - 0 - 1 -/- 2 - 3 - 4, with a tie from 4 to 5 - s. In truth 2, 3 and 4 are fed through the tie.
    order = [0, 1, 5, 4, 3, 2]
    resistance = path_matrix([-1, 0, -1, 2, 3, 4], np.full(6, 1e-3))
    lines = [Line(f"l{a}{b}", a, b, 1, 0) for a, b in ("s0", "01", "23", "34", "s5")]
    lines += [Line("switch", "1", "2", 1, 0, switch=True), Line("tie", "4", "5", 1, 0, switch=True, closed=False)]
    records = Records(
        meters={f"m{k}": MeterRecord(bus=str(bus)) for k, bus in enumerate(order)}, lines=lines, source="s"
    )
    services = Services.of(linear(resistance, noise=1e-4))
    found = {f.subject: (f.found, f.confidence) for f, _ in check_switches(services, np.zeros(6, int), records)}
    assert found == {"switch": ("open", 0.999), "tie": ("closed", 0.999)}
    right = [line._replace(closed=line.name != "switch") for line in lines]
    assert check_switches(services, np.zeros(6, int), replace(records, lines=right)) == []


def test_the_audit_lists_each_wrong_record_and_no_other(town):
    readings, group, _ = town(labels={8: "a"})
    meters = {f"m{k}": MeterRecord(f"t{4 if k == 5 else number}") for k, number in enumerate(group)}
    found = estimate(replace(readings, records=Records(meters=meters)), "audit").findings
    assert sorted(finding[:4] for finding in found) == [("phase", "m8", "a", "c"), ("transformer", "m5", "t4", "t1")]
