from dataclasses import replace

import numpy as np
import pytest

from feederproof import estimate
from feederproof.estimators.audit import audit_records
from feederproof.estimators.audit.changes import _sharpest
from feederproof.estimators.audit.events import Spell, distinct
from feederproof.estimators.audit.feeders import Outline, other_feeders
from feederproof.estimators.audit.switches import check_switches
from feederproof.estimators.contract import Event, Line, MeterRecord, Records
from feederproof.estimators.customers.services import Services
from feederproof.estimators.numerics.statistics import stated

HOURS = np.datetime64("2024-01-01", "s") + np.timedelta64(1, "h") * np.arange(1500)


def recorded(readings, group):
    meters = {f"m{k}": MeterRecord(f"t{number:02}") for k, number in enumerate(group)}
    return replace(readings, records=Records(meters=meters), times=HOURS)


def test_confidence_keeps_the_order_of_the_evidence_and_never_reaches_one():
    assert stated([0.3, 0.95, 1 / (1 + np.exp(1 - np.e) / 100)]) == pytest.approx(
        [0.3, 0.95, 1 / (1 + 0.01 / np.e)], abs=1e-4
    )
    assert stated(1 - 1e-4) < stated(1 - 1e-8) < stated(1) < 1


def test_a_stray_meter_is_sent_home_and_casts_no_doubt_on_the_others(town):
    readings, group, _ = town()
    found = audit_records(recorded(readings, np.where(np.arange(72) == 5, 4, group))).verdicts
    assert found.transformer.tolist() == group.tolist() and min(found.p_wrong[5], found.p_transformer[5]) > 0.99
    assert np.delete(found.p_wrong, 5).max() < 0.01


def test_a_meter_without_voltage_is_placed_by_its_load_and_one_without_readings_keeps_its_record(town):
    readings, group, _ = town()
    readings.voltage[:, [5, 9]] = readings.kw[:, 9] = np.nan
    found = audit_records(recorded(readings, np.where(np.arange(72) == 5, 4, group)))
    assert [finding[:4] for finding in found.findings] == [("transformer", "m5", "t04", "t01")]


def test_a_move_to_another_transformer_and_phase_is_dated(town):
    before, group, phase = town(transformers=36)
    moved = np.where(np.arange(144) == 0, 1, group)
    resistance = 2e-4 * (moved % 3 == moved[:, None] % 3) + 1e-3 * (moved == moved[:, None]) + 1e-3 * np.eye(144)
    was = 2e-4 * (phase == phase[:, None]) + 1e-3 * (group == group[:, None]) + 1e-3 * np.eye(144)
    before.voltage[900:] -= before.kw[900:] @ (resistance - was)
    found = {f.kind: (f.subject, f.found, f.since) for f in estimate(recorded(before, group), "audit").findings}
    assert found == {"phase": ("m0", "b", "2024-02-07"), "transformer": ("m0", "t01", "2024-02-07")}


def test_a_bad_joint_is_found_and_power_that_is_read_too_small_is_not_taken_for_one(town):
    readings, group, _ = town()
    readings.voltage[:, 3] -= 7e-3 * readings.kw[:, 3]
    readings.kw[:, 9] /= 10
    (found,) = (f for f in estimate(recorded(readings, group), "audit").findings if f.kind == "resistance")
    assert found.subject == "m3" and float(found.found.partition("%")[0]) == pytest.approx(0.8, rel=0.1)


def test_a_transformer_is_sent_to_the_feeder_whose_load_it_answers(town):
    (east, group, _), (west, _, _) = town(transformers=36), town(transformers=36)
    east.voltage[:, :4], east.kw[:, :4] = west.voltage[:, :4], west.kw[:, :4]
    parts = {"east": east, "west": west}
    outlines = {name: audit_records(recorded(own, group)).outline for name, own in parts.items()}
    found = other_feeders({name: Outline.from_text(outline.as_text()) for name, outline in outlines.items()})
    assert [row[:3] for row in found] == [(f"m{k}", "east", "west") for k in range(4)] and found[0][3] > 0.99


def test_one_stray_meter_of_another_feeder_does_not_send_its_neighbours_there(town):
    (east, group, _), (west, few, _) = town(transformers=36, primary=0), town(transformers=6, homes=2, primary=1e-3)
    east.voltage[:, :4] -= 3e-3 * west.kw[:, :1]
    outlines = {
        "east": audit_records(recorded(east, group)).outline,
        "west": audit_records(recorded(west, few)).outline,
    }
    assert all(row[3] < 0.9 for row in other_feeders(outlines))


def test_a_section_that_is_fed_from_elsewhere_is_one_event(town, rng):
    readings, group, _ = town(transformers=36)
    section = group >= 24
    readings.voltage[:, section] -= 1e-4 * readings.kw[:, section].sum(axis=1, keepdims=True)
    readings.voltage[480:648, section] += 0.02 + 0.01 * rng.normal(size=(168, 1))
    answer = estimate(recorded(readings, group), "audit")
    assert answer.events == [("switched", "2024-01-21", "2024-01-27", sorted(f"m{k}" for k in range(96, 144)))]
    assert answer.findings == []


def test_of_two_feeders_with_a_spell_on_the_same_days_the_larger_jump_has_the_event():
    week, echo, later = (
        Event("switched", f"2024-01-{a}", f"2024-01-{b}", []) for a, b in ((10, 17), (11, 17), (20, 22))
    )
    assert distinct([[Spell(echo, 0.01), Spell(later, 0.01)], [Spell(week, 0.02)]]) == [[later], [week]]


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


def test_an_export_that_counts_consumption_as_negative_has_only_the_odd_meter_reversed(town):
    readings, group, _ = town()
    readings.kw[:, 8:] *= -1
    readings.kw[:, :7] *= -1
    answer = estimate(recorded(readings, group), "audit")
    assert [finding[:2] for finding in answer.findings] == [("polarity", "m7")]
    assert any("consumption as negative" in note for note in answer.notes)


def test_kvar_without_kw_counts_as_no_power(town):
    readings, group, _ = town(labels={8: "a"})
    without = recorded(replace(readings, kw=None), group)
    assert estimate(replace(without, kvar=readings.kw), "audit") == estimate(without, "audit")


def test_the_sharpest_change_of_slope_has_its_size_and_date():
    z, change, sample = _sharpest(np.repeat([[1.0, 3.0]], 50, axis=1), np.ones((1, 100)), side=10)
    assert (z[0], change[0], sample[0]) == pytest.approx((10, 2, 50))  # The error is the root of 1/50 + 1/50.
