"""The prior, on records that can be worked by hand. Unless a test says otherwise, 5% of records are wrong."""

from itertools import permutations, product

import numpy as np
import pytest

from feederproof.estimators.audit.assignment import UNRECORDED, Assignment
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.audit.prior.distances import distance_log_ratio, nearest_transformers
from feederproof.estimators.audit.prior.labels import SHIFTS, Labels
from feederproof.estimators.contract import MeterRecord, Records

PARAMETERS = Parameters()
OTHERS = list(range(3, 20))  # With the names 0 to 2 there are 20, so a wrong record names one of 3 neighbours.
WRONG = 0.05 / 0.95
ARRIVAL = 0.75 / 20 * 1.5
IN_A_ROW = [MeterRecord(f"t{k}", None, None, (100.0 * k, 30.0), (100.0 * k, 0.0)) for k in range(30)]


def terms_of_first(prior, size, name, phase=()):
    """Of a transformer with the first `size` meters."""
    count = len(prior.records.segments)
    phases = np.append(phase, np.zeros(count - len(phase))).astype(int)
    tally = prior.tally((np.arange(count) >= size).astype(int), phases).take(np.array([0]))
    return np.exp(np.ravel(prior.terms(tally, np.array([name]))))


@pytest.mark.parametrize(
    ("records", "name", "odds"),
    [
        ([0, 0, 0], 0, 1 / 0.4),
        ([0, 0, 1], 0, 1 / 0.4 * WRONG * ARRIVAL),
        ([0, 1, 1], 0, 1 / 0.4 * WRONG * ARRIVAL * WRONG / 3),
        ([0, 1, 2], 0, 1 / 0.4 * (WRONG * ARRIVAL) ** 2),
        ([0, 0, -1], 0, 1 / 0.4 * ARRIVAL),
        ([0], UNRECORDED, WRONG * 0.25 * 1.5 + 0.02),
        ([0, 0], UNRECORDED, WRONG * 0.25 * 1.5 * WRONG / 3 + 0.02),
    ],
)
def test_the_prior_of_a_transformers_records(prior_from, records, name, odds):
    prior = prior_from([*records, 0, 1, 2, *OTHERS])
    assert terms_of_first(prior, len(records), name)[0] == pytest.approx(odds)


def test_a_meter_is_likelier_on_a_transformer_near_it(linear, prior_of):
    records = Records(meters={f"m{k}": record for k, record in enumerate(IN_A_ROW)})
    # If every pole is misplaced on the map, the centre of the two meters says nothing.
    prior = prior_of(linear(np.eye(30) / 1000, samples=50, records=records), misplaced_transformer_share=1)

    def odds_with_first_meter_on(number):
        tally = prior.tally(np.arange(30))
        together = tally.take(np.array([0])) + tally.take(np.array([number]))
        return np.exp(prior.transformer_records_term(together, prior.records.transformer[[number]]))

    assert odds_with_first_meter_on(3) / odds_with_first_meter_on(20) == pytest.approx(1 + 30 / 8)


def test_a_verified_record_is_far_less_likely_wrong(prior_from):
    records = [0, 1, 2, *OTHERS]
    plain = terms_of_first(prior_from(records), 2, name=0)[0]
    verified = terms_of_first(prior_from(records, verified=[("transformer", "m1")]), 2, name=0)[0]
    assert verified / plain == pytest.approx(np.exp(-9))


@pytest.mark.parametrize(
    ("labels", "phases", "phase_count", "likelihood"),
    [
        ("aa", [0, 0], 0.96, (0.95**2 + 2 * 0.025**2) / 3),
        ("ab", [0, 0], 0.96, (2 * 0.95 * 0.025 + 0.025**2) / 3),
        ("ab", [0, 2], 0.02, (0.95**2 + 2 * 0.95 * 0.025 + 3 * 0.025**2) / 6),
        ("a?", [0, 0], 0.96, 1 / 9),
    ],
)
def test_the_prior_of_a_transformers_phases(prior_from, labels, phases, phase_count, likelihood):
    terms = terms_of_first(prior_from([0, 0, 1], labels + "c"), 2, name=0, phase=phases)
    assert terms[1:] == pytest.approx([phase_count, likelihood])


def test_the_shares_of_wrong_records_are_learned_from_an_assignment(prior_from):
    prior = prior_from([0] * 16 + [1] * 4 + [1] * 10, "a" * 28 + "bb")
    transformer = np.repeat([0, 1], [20, 10])
    learned = prior.learned(Assignment(transformer, 0 * transformer, np.array([0, 1])))
    assert learned.wrong_transformer_share == pytest.approx((4 + 0.5) / (30 + 10))
    assert learned.one_phase_errors == pytest.approx(((2 + 0.5) / (30 + 10), 0, 0), rel=0.07)
    assert learned.phase_count_shares == pytest.approx(np.array([2 + 9.6, 0.2, 0.2]) / 12)


def test_a_position_speaks_by_the_ratio_of_two_densities():
    # Transformers stand 100 apart, and homes 30 from them. Of the last two homes, one is 100 off and one unplaced.
    far = IN_A_ROW[15]._replace(position=(1500.0, 100.0))
    log_ratio = distance_log_ratio([*IN_A_ROW, far, MeterRecord("t1")], PARAMETERS)

    def density(distance, median):
        return (1 + (2**0.5 - 1) * (distance / median) ** 2) ** -3 / median**2

    for meter, distance, reach in ((14, 30, 30), (30, 100, 30 * 2**0.5)):
        if_wrong = np.mean([density(distance, np.hypot(apart, reach)) for apart in (100, 200, 300)])
        assert log_ratio[meter] == pytest.approx(np.log(if_wrong / density(distance, reach)))
    assert log_ratio[31] == 0


def test_a_transformer_with_more_meters_reaches_further():
    far = IN_A_ROW[15]._replace(position=(1500.0, 150.0))
    alone, among_many = (distance_log_ratio([*IN_A_ROW, *[far] * count], PARAMETERS)[-1] for count in (1, 99))
    assert among_many < 0 and alone > 1.5


def test_the_nearest_transformers_are_unknown_for_a_meter_without_a_position():
    nearest = nearest_transformers([*IN_A_ROW, MeterRecord("t1")], [f"t{k}" for k in range(30)], PARAMETERS)
    assert nearest[0].tolist() == list(range(8))
    assert (nearest[30] == -1).all()


@pytest.mark.parametrize(("labels_are_line_to_line", "shift"), list(product((0, 1), (0, 1, 2))))
def test_a_shift_turns_all_three_phasors_by_the_same_30_degrees(labels_are_line_to_line, shift):
    a, b, c = np.exp(-2j * np.pi / 3 * np.arange(3))
    phasors = np.array([a, b, c, a - b, b - c, c - a])
    labelled = phasors[3:] if labels_are_line_to_line else phasors[:3]
    degrees = np.degrees(np.angle(phasors[SHIFTS[labels_are_line_to_line, shift]] / labelled))
    modulo_reversal = (degrees + 90) % 180 - 90
    expected = [0, -30, 30] if labels_are_line_to_line else [0, 30, -30]
    assert modulo_reversal == pytest.approx([expected[shift]] * 3, abs=1e-9)


def test_a_groups_phase_follows_bayes_rule_with_its_labels_wrong_singly_or_together(prior_from):
    prior = prior_from([0, 0], "aa")
    evidence = np.array([[0, 3, -1, -99, -99, -99.0]])
    belief = Labels(Assignment(np.zeros(2, int), np.zeros(2, int), np.array([0])), prior).belief(evidence)
    singly = np.array([0.95, 0.025, 0.025]) ** 2
    joint = (0.95 * singly / singly.sum() + 0.05 / 3) * np.exp(evidence[0, :3])
    assert belief.phase[0] == pytest.approx(joint / joint.sum())
    assert belief.log_marginal[0] == pytest.approx(np.log(joint.sum()), abs=1e-3)


def test_the_phases_of_a_three_phase_meter_are_weighed_as_one_order(linear, prior_of, rng):
    prior = prior_of(linear(np.eye(3) / 1000, "m.a m.b m.c", samples=50), bank_shift_shares=(1, 0, 0))
    evidence = rng.normal(size=(3, 6))
    belief = Labels(Assignment(np.zeros(3, int), np.arange(3), np.array([UNRECORDED])), prior).belief(evidence)
    expected = np.zeros((3, 3))
    for order in permutations(range(3)):
        by_labels = 15 / 16 if order == (0, 1, 2) else 1 / 16 / 5  # 5% of the labels are 1/16 of the meters.
        by_labels = 0.95 * by_labels + 0.05 / 6  # Crossed phases may have put them all in another order.
        expected[range(3), order] += by_labels * np.exp(evidence[range(3), order].sum())
    assert belief.phase == pytest.approx(expected / expected[0].sum())
    assert belief.log_marginal.sum() == pytest.approx(np.log(expected[0].sum()))
