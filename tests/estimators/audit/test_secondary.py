"""The likelihood below the transformers. In `town`, a home shares 1e-3 per kW with its group, and has 2e-3 itself."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from feederproof.estimators.audit.assignment import UNRECORDED, Assignment
from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.audit.likelihood.couplings import Couplings, couplings_with_power
from feederproof.estimators.audit.likelihood.drops import effective_load, fit_drops
from feederproof.estimators.audit.likelihood.joins import JoinTree, likeliest_joins
from feederproof.estimators.audit.likelihood.membership import member_log_ratio
from feederproof.estimators.audit.likelihood.own_impedance import own_impedance, reversed_probability
from feederproof.estimators.audit.likelihood.regression import least_squares, variance_inflation
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.numerics.division import ratio

PARAMETERS = Parameters()


def drops_of(readings, group):
    return fit_drops(Segments.of(readings), Assignment.of_separate_groups(group), PARAMETERS, narrow_proxy=True)


def test_each_row_gets_its_own_regression(rng):
    regressors = rng.normal(size=(2, 3, 200)).astype(np.float32)
    regressors[1, 2] = 0
    slopes = np.array([[1, -2, 3], [4, 5, 0]], np.float32)
    assert least_squares(np.einsum("rk,rkt->rt", slopes, regressors), regressors) == pytest.approx(slopes, abs=1e-3)


def test_autocorrelation_inflates_a_variance_by_bartletts_formula(rng):
    white = rng.normal(size=(200, 2000))
    slow = lfilter([1], [1, -0.6], white)
    assert variance_inflation(slow[:100], slow[100:]).mean() == pytest.approx((1 + 0.36) / (1 - 0.36), rel=0.05)
    assert variance_inflation(white[:100], slow[100:]).mean() == pytest.approx(1, abs=0.03)


def test_lagging_kvar_adds_to_the_effective_load(town):
    readings = town()[0]
    segments = Segments.of(replace(readings, kvar=readings.kw / 2))
    assert effective_load(segments, PARAMETERS) == pytest.approx((1 + 1.3 / 2) * segments.loads[0], abs=1e-4)


def test_the_drops_leave_only_noise_even_under_taps(town, rng):
    readings, group, phase = town()
    taps = 0.00625 * rng.integers(-1, 2, (1500, 3))[:, phase] * (group > 8)
    drops = drops_of(replace(readings, voltage=readings.voltage + taps), group)
    assert np.median(drops.own_impedance) == pytest.approx(2e-3, rel=0.1)
    assert np.median(drops.group_impedance[:, 0]) == pytest.approx(1e-3, rel=0.1)
    assert np.median(drops.residual.std(axis=1)) < 1.7 * 3e-4


def test_each_phase_of_a_transformer_gets_its_own_mutual_impedance(linear):
    transformer = np.repeat(np.arange(8), 9)
    phase = np.arange(72) % 3
    mutual = np.array([1, 0.15, -0.35])[(phase - phase[:, None]) % 3] * (transformer == transformer[:, None])
    segments = Segments.of(linear(1e-3 * (mutual + np.eye(72)), noise=1e-4))
    drops = fit_drops(segments, Assignment(transformer, phase, np.full(8, UNRECORDED)), PARAMETERS, narrow_proxy=True)
    assert 1e3 * np.median(drops.group_impedance[..., 0], axis=0) == pytest.approx([1, 0.15, -0.35], abs=0.05)


def test_one_transformers_meters_in_separate_groups_are_not_each_others_primary(town):
    readings, group, _ = town(transformers=9, homes=6, primary=0)
    first_six_apart = np.where(group == 0, np.arange(54), group + 5)
    assert drops_of(readings, first_six_apart).own_per_kw[:6] == pytest.approx(2e-3, rel=0.15)


def test_members_share_their_transformers_impedance_and_others_none(town):
    readings, group, _ = town()
    couplings = couplings_with_power(Segments.of(readings), drops_of(readings, group), PARAMETERS)[0]
    shared = ratio(couplings.weighted, couplings.weight)
    together = group == group[:, None]
    assert shared[together & ~np.eye(72, dtype=bool)].mean() == pytest.approx(1e-3, rel=0.15)
    assert couplings.own.mean() == pytest.approx(2e-3, rel=0.15)
    z_scores = (shared * np.sqrt(couplings.weight))[~together]
    assert z_scores.std() == pytest.approx(1, abs=0.35)


def test_the_likelihood_ratio_is_zero_without_evidence_and_takes_sides_with_it():
    one = np.ones(3)
    values = np.array([0.0, 1, 2])
    assert member_log_ratio(values, 1e6 * one, one, 0.04 * one, PARAMETERS) == pytest.approx(0, abs=0.01)
    at_zero, as_expected, _ = member_log_ratio(values, 1e-4 * one, one, 0.04 * one, PARAMETERS)
    assert at_zero < -8 and as_expected > 20


def test_with_one_multiple_the_likelihood_ratio_is_that_of_two_normals():
    plain = Parameters(member_multiples=(1.0,), member_weights=(1.0,), member_spread=0, non_member_dof=1e9)
    value, variance, expected, spread = np.array([[0.8], [0.25], [1], [0]])
    assert member_log_ratio(value, variance, expected, spread, plain) == pytest.approx((0.8**2 - 0.2**2) / (2 * 0.25))


def test_the_most_strongly_coupled_segments_join_first_and_each_join_pools_the_pairs_across_it():
    shared = np.array([[0, 1, 5, 9], [2, 0, 2, 9], [7, 3, 0, 9], [9, 9, 9, 0]], np.float32)
    weight = 1 - np.eye(4, dtype=np.float32)
    couplings = Couplings("impedance", shared, weight, np.ones(4), np.ones(4))
    sides = likeliest_joins(np.array([0, 0, 0, 1]), couplings)
    assert [(first.tolist(), second.tolist()) for first, second in sides] == [([0], [2]), ([1], [0, 2])]
    sums = JoinTree.of_sides(sides, 4).sums(couplings)
    assert sums.forward.estimate.tolist() == [5, 2]
    assert sums.backward.estimate.tolist() == [7, 2]
    assert sums.within.estimate.tolist() == [0, 6]


def test_a_reversed_meter_has_a_negative_impedance(town):
    readings = town()[0]
    readings.kw[:, 7] *= -1
    impedance, variance = own_impedance(Segments.of(readings))
    assert impedance[[6, 7]] == pytest.approx([2.2e-3, -2.2e-3], rel=0.1)
    probability = reversed_probability(impedance, variance, PARAMETERS)
    assert np.flatnonzero(probability > 1e-3).tolist() == [7] and probability[7] > 0.99
