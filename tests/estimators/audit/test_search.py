from dataclasses import replace

import numpy as np
import pytest

from feederproof.estimators.audit.assignment import UNRECORDED
from feederproof.estimators.audit.search.changes import RunningSlope, sharpest_change
from feederproof.estimators.audit.search.groups import better_groups
from feederproof.estimators.audit.search.naming import over_namings
from feederproof.estimators.audit.search.phases import find_phases
from feederproof.estimators.audit.search.transformers import assign_transformers
from feederproof.estimators.wiring.one_network import is_one_network


def same_partition(first, second):
    return np.array_equal(first == first[:, None], second == second[:, None])


@pytest.mark.parametrize("has_power", [True, False])
def test_transformers_are_found_without_records(town, fitted, has_power):
    readings, transformer, _ = town()
    fit = fitted(readings if has_power else replace(readings, kw=None))
    assert same_partition(fit.transformer, transformer)
    assert not is_one_network(fit, find_phases(fit).phase)


def test_transformers_are_found_when_every_recorded_one_mixes_two(town, recorded, fitted):
    readings, transformer, _ = town()
    two_homes_further_on = (np.arange(72) + 10 * (np.arange(72) % 4 > 1)) % 72 // 4
    assert same_partition(fitted(recorded(readings, two_homes_further_on)).group, transformer)


def test_each_part_of_the_feeder_keeps_the_better_of_two_results(town, recorded, fitted):
    readings, transformer, _ = town()
    fit = fitted(recorded(readings, transformer))
    wrong_at_first = assign_transformers(np.where(np.arange(72) == 0, 3, transformer), fit.prior)
    wrong_at_last = assign_transformers(np.where(np.arange(72) == 71, 14, transformer), fit.prior)
    assert better_groups(wrong_at_first, wrong_at_last, fit.joins.membership, fit.prior).tolist() == list(transformer)


def test_a_lone_network_is_one_transformer(linear, fitted):
    phase = np.arange(12) % 3
    mutual = np.array([1, 0.15, -0.35])[(phase - phase[:, None]) % 3]
    fit = fitted(linear(1e-3 * (mutual + np.eye(12)), " ".join(f"m{k}.?" for k in range(12)), noise=1e-4))
    phases = find_phases(fit)
    assert same_partition(phases.phase, phase) and is_one_network(fit, phases.phase)


def test_a_reversed_meter_is_turned_round_and_keeps_its_group(town, recorded, fitted):
    readings, transformer, _ = town()
    readings.kw[:, 7] *= -1
    fit = fitted(recorded(readings, transformer))
    assert np.flatnonzero(fit.segments.sign < 0).tolist() == [7]
    assert same_partition(fit.group, transformer)


def test_apartments_on_two_phases_of_a_rising_main_share_one_way_only_and_stay_apart(linear, recorded, fitted):
    transformer = np.repeat(np.arange(12), 6)
    phase = np.tile([0, 0, 0, 1, 1, 1], 12)
    # One pair's load lowers the next pair's voltage nearly as much as its own, and the other way round not at all.
    shared = np.array([[1, 0.9], [0, 1]])[phase[:, None], phase] * (transformer == transformer[:, None])
    channels = " ".join(f"m{k}.{'ab' if k % 6 != 4 else 'bc'}" for k in range(72))
    fit = fitted(recorded(linear(1e-3 * (shared + np.eye(72)), channels, noise=3e-4), transformer))
    assert same_partition(fit.group, 2 * transformer + phase)


def test_the_names_keep_the_most_records_of_all_transformers_together(prior_from):
    assignment = assign_transformers(np.array([0, 0, 0, 1, 1]), prior_from([1, 1, 0, 1, 1]))
    assert assignment.transformer_name.tolist() == [0, 0, 0, 1, 1]


@pytest.mark.parametrize(
    ("group", "labels", "names"),
    [
        ([0, 0, 0, 1, 1, 1], "aaabbb", [0] * 6),
        ([0, 0, 1, 1, 2, 2], "aabbcc", [0] * 6),
        ([0, 0, 0, 0, 0, 1], "aaaaaa", [0] * 5 + [UNRECORDED]),
    ],
)
def test_groups_with_one_name_are_one_transformer_only_on_unlike_phases(prior_from, group, labels, names):
    assignment = assign_transformers(np.array(group), prior_from([0] * 6, labels))
    assert assignment.transformer_name.tolist() == names
    assert "".join("abc"[phase] for phase in assignment.phase) == labels


def test_the_phases_of_one_meter_join_their_groups_but_never_more_than_three(linear, prior_of):
    prior = prior_of(linear(np.eye(6) / 1000, "p.a p.b p.c q.a q.b q.c", samples=50))
    assignment = assign_transformers(np.array([0, 1, 2, 0, 1, 3]), prior)
    assert assignment.transformer.tolist() == [0, 0, 0, 0, 0, 1]


@pytest.mark.parametrize(("by_distance", "expected"), [(0, [0.5, 0.5]), (np.log(3), [0.25, 0.75])])
def test_of_two_lone_meters_with_one_record_either_may_be_misassigned(prior_from, by_distance, expected):
    prior = replace(prior_from([0, 0], unrecorded_share=1e-12), distance_log_ratio=np.array([0, by_distance]))
    assignment = assign_transformers(np.arange(2), prior)
    result = over_namings((assignment.transformer_name == UNRECORDED).astype(float), assignment, prior)
    assert result.record_wrong == pytest.approx(expected)
    assert result.either_wrong.tolist() == [1, 1]


def test_the_sharpest_change_of_slope_has_its_size_and_date():
    change = sharpest_change(RunningSlope(np.repeat([[1.0, 3.0]], 50, axis=1), np.ones((1, 100))), margin=10)
    standard_error = np.sqrt(1 / 50 + 1 / 50)
    assert np.ravel(change) == pytest.approx([2 / standard_error, 2, 50])


@pytest.mark.parametrize("has_power", [True, False])
def test_wrong_labels_give_way_even_those_of_a_whole_transformer(town, recorded, fitted, has_power):
    readings, transformer, phase = town(transformers=36, labels={5: "c", 0: "b", 1: "b", 2: "b", 3: "b", 9: "?"})
    phases = find_phases(fitted(recorded(readings if has_power else replace(readings, kw=None), transformer)))
    assert phases.phase.tolist() == phase.tolist()
    assert phases.confidence.min() > 0.95 and phases.are_named


def test_where_no_phase_shows_a_transformers_labels_stand(town, recorded, fitted):
    readings, transformer, _ = town(labels={0: "b", 1: "b", 2: "b", 3: "b"}, primary=0)
    fit = fitted(recorded(readings, transformer))
    assert find_phases(fit).phase.tolist() == fit.segments.recorded_phase.tolist()


def test_near_the_source_a_groups_own_load_shows_its_phase(linear, recorded, fitted):
    transformer = np.repeat(np.arange(45), 3)
    phase = transformer % 3
    distance = np.where(transformer < 6, 0.15, 1)
    primary = 3e-4 * np.minimum.outer(distance, distance) * (phase == phase[:, None])
    resistance = primary + 1e-3 * (transformer == transformer[:, None]) + 1e-3 * np.eye(135)
    readings = linear(resistance, " ".join(f"m{k}.{'abc'[p]}" for k, p in enumerate(phase)), noise=3e-4)
    phases = find_phases(fitted(recorded(readings, transformer)))
    by_reciprocity = (phases.evidence - phases.fit.evidence)[:, :3]
    assert by_reciprocity[:6].argmax(axis=1).tolist() == [0, 1, 2, 0, 1, 2]


def test_a_group_without_voltages_gets_its_phase_from_the_effect_of_its_load_on_the_others(linear, recorded, fitted):
    transformer = np.repeat(np.arange(30), 3)
    phase = transformer % 3
    resistance = 3e-4 * (phase == phase[:, None]) + 1e-3 * (transformer == transformer[:, None]) + 1e-3 * np.eye(90)
    labels = np.where(transformer == 4, 0, phase)
    readings = linear(resistance, " ".join(f"m{k}.{'abc'[p]}" for k, p in enumerate(labels)), noise=3e-4)
    readings.voltage[:, transformer == 4] = np.nan
    phases = find_phases(fitted(recorded(readings, transformer)))
    assert phases.phase.tolist() == phase.tolist()
