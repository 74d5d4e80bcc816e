import numpy as np

from feederproof.estimators.numerics.division import finite_log, precision_of, ratio


def test_a_ratio_to_zero_is_zero():
    assert ratio([1, 2], [4, 0]).tolist() == [0.25, 0]


def test_a_variance_of_zero_gets_no_weight():
    assert precision_of(np.array([3.0, 0]), floor=1).tolist() == [0.25, 0]


def test_the_logarithm_of_zero_is_very_low_but_finite():
    assert finite_log(1) == 0
    assert -np.inf < finite_log(0) < -600
