import numpy as np
import pytest
from scipy.special import softmax

from feederproof.estimators.customers.near_source import lateral_evidence
from feederproof.estimators.customers.response import Response, _around_the_third, mixing, respond
from feederproof.estimators.customers.template import DEPTHS, log_likelihood, refitted, turns, usual_line

Z0, Z1 = 3 + 9j, 1 + 2j
Z = np.array([Z0.real, Z0.imag, Z1.real, Z1.imag, Z1.real, Z1.imag]) / 3
ACROSS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0], [0, 1, -1], [-1, 0, 1]])


@pytest.mark.parametrize("rotation", [1, -1])
def test_the_sequences_give_the_drops_of_ohms_law_on_a_three_phase_line(rotation):
    line = (Z0 - Z1) / 3 + Z1 * np.eye(3)
    volts = ACROSS @ np.exp(-2j * np.pi / 3 * rotation * np.arange(3))
    currents = ACROSS.T * np.conj((2 + 1j) / volts)  # of 2 kW and 1 kvar on each connection in turn
    drops = (ACROSS @ line @ currents / volts[:, None]).real
    assert turns(rotation) @ Z @ (mixing(np.eye(6), rotation) @ [2, 1]).T == pytest.approx(drops, abs=1e-5)


def test_a_response_is_found_under_taps_and_its_errors_are_honest(rng):
    terms = rng.normal(size=(60, 6, 1200)).astype(np.float32)
    taps = np.cumsum(50 * rng.choice([-1, 0, 1], (60, 1200), p=[0.1, 0.8, 0.1]), axis=1)
    for steps, most in ((0, 0.04), (taps, 0.08)):
        found = respond(
            (Z @ terms + steps + rng.normal(size=(60, 1200))).astype(np.float32), terms, np.ones(1199, bool)
        )
        assert np.std((found.inverse @ found.score[..., None])[..., 0] - Z) < most
        assert (
            found.less(np.tile(Z, (60, 1))).chi_square.mean() == pytest.approx(6, rel=0.3) and (found.rank == 6).all()
        )


def test_the_template_finds_the_source_behind_a_reference_that_lies_far_out(rng):
    connection, depth = np.arange(90) % 3, rng.uniform(0.2, 1.5, 90)
    offset = -turns(1)[0] @ Z
    slopes = depth[:, None] * (turns(1) @ Z)[connection] + offset + 0.1 * rng.normal(size=(90, 6))
    eye = np.tile(np.eye(6), (90, 1, 1))
    response, given = Response(100 * eye, 100 * slopes, eye / 100, np.zeros(90)), np.eye(6)[connection]
    prior = usual_line(response, given, 1)
    template = prior.template(90, 1)
    for _ in range(5):
        belief = given[..., None] * softmax(log_likelihood(response, template), axis=2)
        template = refitted(response, template, prior, belief, np.eye(90))
    assert template.offset[0] == pytest.approx(offset, abs=0.2)
    likelihood = log_likelihood(response, template)
    assert likelihood.max(axis=2).argmax(axis=1).tolist() == connection.tolist()
    assert np.corrcoef(DEPTHS[likelihood.max(axis=1).argmax(axis=1)], depth)[0, 1] > 0.9


def test_a_laterals_other_windings_speak_for_each_but_never_beyond_the_chance_that_it_is_apart():
    assert lateral_evidence(np.zeros((4, 3))) == pytest.approx(0)
    assert lateral_evidence(np.array([[0.0, 9, 0]]))[0] == pytest.approx(0)  # No one else is there to speak.
    sure = lateral_evidence(np.array([[0.0, 50, 0]] * 9 + [[0, 0, 0]]))[-1]
    assert np.exp(sure) == pytest.approx([0.2, 0.8 / 0.05 + 0.2, 0.2])


def test_gaps_leave_the_lower_third_that_of_the_other_samples():
    rng = np.random.default_rng(0)
    values, seen = rng.random((40, 50)), rng.random((40, 50)) < np.linspace(0.2, 1, 40)[:, None]
    found = np.sort(values + _around_the_third(seen))[:, 50 // 3]
    assert found.tolist() == [np.sort(row[own])[own.sum() // 3] for row, own in zip(values, seen, strict=True)]
