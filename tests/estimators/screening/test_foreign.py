from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from feederproof.estimators.screening.foreign import find_outsiders
from feederproof.estimators.screening.local_drop import LocalDrops, concentration_left
from feederproof.estimators.screening.noise import Noise

NOISE = 1e-4


@pytest.fixture
def trunk(path_matrix):
    """A chain of this many three-phase buses, at the impedance of a primary."""
    return lambda buses: np.kron(path_matrix(np.arange(buses) - 1, np.full(buses, 1.5e-4 / buses)), np.eye(3))


def three_phase(buses):
    return " ".join(f"m{k}.{phase}" for k in range(buses) for phase in "abc")


def outsiders(readings):
    found = find_outsiders(readings, Noise(NOISE))
    return [sorted(int(name[1:]) for name in names) for names in found]


def test_of_two_feeders_the_root_says_which_is_meant_and_only_power_can_prove_it(linear, trunk):
    readings = linear(block_diag(trunk(20), trunk(30)), three_phase(50), noise=NOISE, root="m0")
    assert outsiders(readings) == [list(range(20, 50)), []]
    assert outsiders(replace(readings, root="m20")) == [list(range(20)), []]
    assert outsiders(replace(readings, kw=None)) == [[], list(range(20, 50))]


def test_another_feeder_shows_in_a_sample_of_a_large_one(linear, trunk):
    readings = linear(block_diag(trunk(650), trunk(30)), three_phase(680), samples=2400, noise=NOISE, root="m0")
    assert outsiders(readings) == [list(range(650, 680)), []]


@pytest.mark.parametrize("customers", [1, 20])
def test_customers_behind_a_transformer_at_the_source_are_not_foreign(linear, trunk, customers):
    service = np.kron(3e-4 + 1e-3 * np.eye(customers), np.eye(3))
    readings = linear(block_diag(trunk(40), service), three_phase(40 + customers), noise=NOISE, root="m0")
    assert outsiders(readings) == [[], []] and outsiders(replace(readings, kw=None))[0] == []


def test_the_share_that_a_local_drop_leaves(linear, trunk, rng):
    readings = linear(block_diag(trunk(20), [[3e-3]]), three_phase(20) + " m20.a", noise=NOISE)
    readings.voltage[:, -1] += rng.normal(0, 4e-3, 1500)  # 4^2 of 3^2 + 4^2
    last = np.arange(21) == 20
    assert LocalDrops(readings, ~last, Noise(NOISE)).of(last) == (pytest.approx(0.64, abs=0.04), True)


def test_a_regulator_that_cancels_the_feeder_is_known_by_its_whole_steps(linear, trunk, rng):
    readings = linear(block_diag(trunk(20), [[1e-4]]), three_phase(20) + " m20.a", noise=NOISE)
    last, upstream = np.arange(21) == 20, readings.voltage[:, 57]
    for taps, share in ((rng.integers(-2, 3, 1500), 0), (rng.uniform(-2, 2, 1500), 0.95)):
        readings.voltage[:, -1] = upstream * (1 + 0.00625 * taps) - 1e-4 * readings.kw[:, -1]
        assert LocalDrops(readings, ~last, Noise(NOISE)).of(last).share == pytest.approx(share, abs=0.05)


@pytest.mark.parametrize(("noise", "hidden"), [(1.3e-3, False), (1.7e-3, True)])
def test_meters_too_coarse_to_show_a_regulators_steps_are_not_called_foreign(linear, trunk, noise, hidden):
    """1,499 exp(-4 pi^2 s^2 / 0.00625^2) falls to its level of chance at s = 0.15%."""
    readings = linear(block_diag(trunk(20), trunk(30)), three_phase(50), noise=noise, root="m0")
    first = np.arange(50) < 20
    assert LocalDrops(readings, first, Noise(noise)).of(~first).may_be_hidden == hidden


def test_the_concentration_that_noise_and_a_drop_leave():
    step = 0.00625
    assert concentration_left((step / np.pi) ** 2, np.zeros(1)) == pytest.approx(np.exp(-2))
    assert concentration_left(0, np.array([-step, 0, 2 * step])) == pytest.approx(1)
    assert concentration_left(0, np.array([0, 0, 0, step / 2])) == pytest.approx(0.5)


@pytest.mark.parametrize(("service", "hidden"), [(1e-3, False), (2e-3, True)])
def test_the_drop_along_services_hides_a_regulators_steps_as_noise_does(linear, trunk, service, hidden):
    """Under loads of unit variance, the drop is 0.1% or 0.2%: on either side of the same 0.15%."""
    readings = linear(block_diag(trunk(20), trunk(30) + service * np.eye(90)), three_phase(50), noise=NOISE, root="m0")
    first = np.arange(50) < 20
    assert LocalDrops(readings, first, Noise(NOISE)).of(~first).may_be_hidden == hidden
