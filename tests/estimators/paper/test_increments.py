import numpy as np
import pytest

from feederproof.estimators.paper.increments import bus_increments


def test_algorithm_2_gets_the_signed_increments_of_each_magnitude(readings_of):
    readings = readings_of(np.array([[1, 3, 2], [5, 5, 9], [7, 6, 6]]), "p.a q.a p.b")
    of_p, of_q = bus_increments(readings)
    assert of_p.tolist() == [[2, -1], [-1, 0]]
    assert of_q.tolist() == [[0, 4]]


def test_algorithm_1_gets_the_increment_of_an_angle_that_passes_180_degrees(readings_of):
    readings = readings_of(np.array([[1, 2]]), angle=np.array([[179.0], [-179]]))
    (increments,) = bus_increments(readings)
    highest_magnitude = 2
    assert increments[:, 0] == pytest.approx([1, np.radians(2) * highest_magnitude])


def test_algorithm_3_sees_only_a_positive_sequence_in_a_balanced_rise(readings_of):
    angle = np.array([[120.0, 0, -120]] * 2)
    readings = readings_of(np.array([[1, 1.5]] * 3), "p.c p.a p.b", angle=angle)
    (increments,) = bus_increments(readings, sequence=True, polar=False)
    # The real parts of the positive, negative and zero sequence, and then their imaginary parts.
    assert increments[:, 0] == pytest.approx([0.5, 0, 0, 0, 0, 0])
