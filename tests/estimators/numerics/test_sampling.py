import numpy as np

from feederproof.estimators.numerics.sampling import date_of, random_subset, step_of


def test_a_subset_of_the_samples_spans_the_period():
    count_by_quarter, _ = np.histogram(random_subset(np.arange(10_000)), bins=4, range=(0, 10_000))
    assert count_by_quarter.min() > 100


def test_gaps_do_not_lengthen_the_usual_step(readings_of):
    times = np.datetime64("2024-02-10T20") + np.array([0, 1, 2, 5, 9, 15], "timedelta64[h]")
    readings = readings_of(np.ones((1, 6)), times=times)
    assert step_of(readings) == 3600
    assert date_of(readings, 3) == "2024-02-11"
