"""Weigh each group's evidence for a connection to the primary against its meters' labels.

A transformer's groups take different phases, in one of six *orders*. Its labels may be wrong one by one, or all
together. It may also *shift* the primary's voltages by 30 degrees, as a delta-wye transformer passes on line-to-line
voltages under the names a, b and c. The shares of these cases are learned from the feeder by the EM algorithm.

A *bank* is a transformer with several groups, and a *low-voltage network* is a bank with more segments than groups.
"""

from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import expit, softmax

from feederproof.estimators.audit.assignment import UNRECORDED, Assignment
from feederproof.estimators.audit.likelihood.sensitivities import CONNECTIONS
from feederproof.estimators.audit.prior.records import RecordPrior
from feederproof.estimators.audit.prior.tally import Tally
from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.division import finite_log
from feederproof.estimators.numerics.naming import ORDERS
from feederproof.estimators.numerics.partitions import best_of_each, first_members, part_sizes, partition_by
from feederproof.estimators.numerics.rows import sum_by_group

_A, _B, _C, _AB, _BC, _CA = range(CONNECTIONS)
# The connection to the primary under each of a transformer's three phase names, for each shift: none, or 30 degrees to
# either side. A reversed voltage has the same magnitude, so ca stands for ac too.
# The axes are (kinds of label, shifts, phase names).
SHIFTS = np.array(
    [
        [[_A, _B, _C], [_AB, _BC, _CA], [_CA, _AB, _BC]],  # for the labels a, b and c
        [[_AB, _BC, _CA], [_A, _B, _C], [_B, _C, _A]],  # for the labels ab, bc and ca
    ]
)
# (orders, connections): each connection's name once the phases are renamed. A pair follows the phase that it lacks.
RENAMED_CONNECTION = np.hstack([ORDERS, _AB + (ORDERS[:, [_C, _A, _B]] + 1) % 3])
_CERTAIN_LOG_ODDS = 300.0
_MIN_ORDER_PROBABILITY = 1e-290
_FLAT = 1e-9  # Probabilities that differ by less come from blank labels.


class PhaseBelief(NamedTuple):
    """The posterior of each group, given its evidence and the labels."""

    phase: Floats  # (groups, 3): the probability of each name
    connection: Floats  # (groups, connections): that of each connection to the primary
    log_marginal: Floats  # (groups,): log p(its transformer's evidence | the labels), split among its groups


class Labels:
    """The prior of the groups' connections that their labels give. `belief` combines it with the readings' evidence.

    It mixes two cases for each transformer. Its groups may really share it (*together*), or be misassigned meters that
    only share its name (*apart*).
    """

    def __init__(self, assignment: Assignment, prior: RecordPrior, head_evidence: Floats | float = 0) -> None:
        """`head_evidence` is (groups, connections), and is added to the evidence of every belief."""
        self._head_evidence = head_evidence
        self._transformer = assignment.group_transformer
        self._phase_count = assignment.phase_count
        each_alone = Assignment.of_separate_groups(assignment.group)
        several_phases_share = float(np.mean(self._phase_count > 1))
        self.is_line_to_line = _is_line_to_line(assignment, prior, head_evidence)
        self._together = _Transformers(assignment, prior, self.is_line_to_line, several_phases_share, as_banks=True)
        self._apart = _Transformers(each_alone, prior, self.is_line_to_line, several_phases_share, as_banks=False)
        by_labels = self._together.labels_log_marginal - np.bincount(self._transformer, self._apart.labels_log_marginal)
        self._together_log_odds = _together_log_odds(assignment, prior) + by_labels
        is_network = (self._phase_count > 1) & (np.bincount(assignment.transformer) > self._phase_count)
        # A network's evidence hangs on its shift, and a mistake would flag every meter. So its range is limited.
        self._max_evidence = np.where(is_network[self._transformer], prior.parameters.max_network_evidence, np.inf)

    def without_shared_mistakes(self) -> "Labels":
        """A copy for a caller that sums over the mistakes of whole transformers itself.

        A small share of such mistakes stays, for misassigned groups.
        """
        labels = copy(self)
        labels._apart = copy(self._apart)
        labels._apart.mislabelled_share = self._apart.parameters.min_mislabelled_share
        labels._together = copy(self._together)
        labels._together.mislabelled_share = 0  # Only crossed phases make all the labels of a bank wrong together.
        return labels

    def belief(self, evidence: Floats, learn: bool = False, mistake: int = 0) -> PhaseBelief:
        """The E step, from (groups, connections) log-likelihoods. With `learn`, the M step follows.

        `mistake` is one that all the labels share, as in `mistakes.py`.
        """
        evidence = np.maximum(evidence, (evidence.max(axis=1) - self._max_evidence)[:, None]) + self._head_evidence
        together = self._together.posterior(evidence, mistake)
        apart = self._apart.posterior(evidence, mistake)
        if_together = self._together_log_odds + together.log_marginal
        if_apart = np.bincount(self._transformer, apart.log_marginal)
        log_marginal = np.logaddexp(if_together, if_apart) - np.logaddexp(self._together_log_odds, 0)
        p_together = expit(if_together - if_apart)
        group_is_together = p_together[self._transformer, None]
        if learn:
            self._together.learn_shift_shares(together, p_together)
            self._apart.learn_mislabelled_share(apart, 1 - group_is_together[:, 0])
        return PhaseBelief(
            phase=group_is_together * together.phase + (1 - group_is_together) * apart.phase,
            connection=group_is_together * together.connection + (1 - group_is_together) * apart.connection,
            log_marginal=(log_marginal / self._phase_count)[self._transformer],
        )


def _is_line_to_line(assignment: Assignment, prior: RecordPrior, head_evidence: Floats | float) -> Ints:
    """(groups,): 1 or 0, as most of its labels say. Without any labels, a head meter tells for pole transformers."""
    group = assignment.group
    records = prior.records
    is_line_to_line = 2 * np.bincount(group, records.segments.is_line_to_line) > np.bincount(group)
    if np.any(head_evidence) and (records.phase < 0).all():
        has_one_phase = assignment.phase_count[assignment.group_transformer] == 1
        is_line_to_line = has_one_phase & (np.argmax(head_evidence, axis=1) >= _AB)
    return is_line_to_line.astype(int)


def _together_log_odds(assignment: Assignment, prior: RecordPrior) -> Floats:
    """(transformers,): that it has this many phases, against that all its groups but the surest are misassigned."""

    def without_labels(tally: Tally, name: Ints) -> Floats:
        terms = prior.terms(tally, name)
        return terms.transformer_records + terms.phase_count

    transformer = assignment.group_transformer
    groups = prior.tally(assignment.group)
    misassigned = without_labels(groups, np.full(len(transformer), UNRECORDED))
    gain_by_name = without_labels(groups, assignment.name[transformer]) - misassigned
    apart = np.bincount(transformer, misassigned) + gain_by_name[best_of_each(transformer, gain_by_name)]
    log_odds = without_labels(prior.tally(assignment.transformer, assignment.phase), assignment.name) - apart
    log_odds[assignment.transformer[prior.records.segments.meter_phase_count > 1]] = _CERTAIN_LOG_ODDS
    log_odds[assignment.phase_count == 1] = -np.inf
    return log_odds


class _Posterior(NamedTuple):
    phase: Floats  # (groups, 3)
    connection: Floats  # (groups, connections)
    log_marginal: Floats  # (transformers,)
    mislabelled: Floats  # (transformers,): the probability that its labels follow a random order
    shift: Floats  # (transformers, 3)


class _Transformers:
    """The posterior over each transformer's order and shift: either as banks, or with each group a transformer."""

    def __init__(
        self,
        assignment: Assignment,
        prior: RecordPrior,
        is_line_to_line: Ints,
        several_phases_share: float,
        as_banks: bool,
    ) -> None:
        parameters = prior.parameters
        records = prior.records
        group = assignment.group
        self._transformer = assignment.group_transformer
        self.parameters = parameters
        self._as_banks = as_banks
        self._phase_in_order = ORDERS[:, assignment.group_phase].T  # (groups, orders)
        self.is_line_to_line = is_line_to_line

        contradicts = (records.phase[:, None] != self._phase_in_order[group]) & (records.phase >= 0)[:, None]
        by_order = self._label_log_likelihood(assignment, prior, contradicts)
        self._order_by_labels = softmax(by_order, axis=1)
        self.labels_log_marginal = np.logaddexp.reduce(by_order, axis=1) - np.log(len(ORDERS))
        against_crew = (contradicts & records.verified_phase[:, None]).astype(float)
        self._by_crews = -parameters.verified_log_odds * sum_by_group(assignment.transformer, against_crew)

        self._shift_shares = np.array(parameters.bank_shift_shares, float)
        self.mislabelled_share = parameters.mislabelled_transformer_share
        if not as_banks:
            # Wrong records may have separated a lone group from its bank, or hidden all three phases of one.
            wrong_share = prior.wrong_transformer_share
            separated_share = wrong_share * several_phases_share
            hidden_share = 3 * wrong_share**3
            from_a_bank = min(separated_share + hidden_share, 0.5)
            self._shift_shares *= from_a_bank
            self._shift_shares += (1 - from_a_bank) * np.array(parameters.one_phase_shift_shares)

    def _label_log_likelihood(self, assignment: Assignment, prior: RecordPrior, contradicts: np.ndarray) -> Floats:
        """(transformers, orders). `contradicts` is (segments, orders), whether the segment's label is then wrong."""
        segments = prior.records.segments
        meter = partition_by(assignment.transformer, segments.meter_interval)
        is_one_phase = part_sizes(meter) == 1
        by_segment = np.take_along_axis(prior.label_log_likelihood, self._phase_in_order[assignment.group], axis=1)
        by_group = sum_by_group(assignment.group, by_segment * is_one_phase[:, None])
        if not self._as_banks:
            return by_group
        # The one-phase meters of a bank's group may be mislabelled together.
        of_one_phase_meters = sum_by_group(
            self._transformer, _or_in_any_order(by_group, self.parameters.mislabelled_group_share)
        )

        # The labels of a meter with several phases are right or wrong as a whole.
        # A wrong order has four fifths of its labels wrong, on average.
        wrong = prior.multi_phase_errors.wrong_share / (4 / 5)
        is_wrong = sum_by_group(meter, contradicts.astype(float)) > 0
        has_labels = np.bincount(meter, (prior.records.phase >= 0) & ~is_one_phase) > 0
        by_meter = np.log(np.where(is_wrong, wrong / (len(ORDERS) - 1), 1 - wrong)) * has_labels[:, None]
        of_other_meters = sum_by_group(assignment.transformer[first_members(meter)], by_meter)
        # Their labels may only number the terminals. So all of them together weigh less than one one-phase record.
        has_one_phase_label = np.bincount(assignment.transformer, is_one_phase & (prior.records.phase >= 0)) > 0
        as_terminals = _or_in_any_order(of_other_meters, self.parameters.unordered_terminals_share)
        return of_one_phase_meters + np.where(has_one_phase_label[:, None], as_terminals, of_other_meters)

    def posterior(self, evidence: Floats, mistake: int) -> _Posterior:
        """The posterior under (groups, connections) log-likelihoods, if all the labels share this mistake."""
        group_count = len(self._transformer)
        # The next arrays are (groups, orders, shifts), once they are broadcast.
        is_line_to_line = self.is_line_to_line[:, None, None]
        as_labelled = SHIFTS[is_line_to_line, np.arange(3), self._phase_in_order[..., None]]
        # The argsort of a permutation is its inverse, so this undoes the mistake.
        connection = np.argsort(RENAMED_CONNECTION[mistake])[as_labelled]
        # Under any one shift, the three phase names follow each other as their connections do.
        phase = (connection - SHIFTS[is_line_to_line, np.arange(3), 0]) % 3
        log_likelihood = sum_by_group(
            self._transformer, np.take_along_axis(evidence, connection.reshape(group_count, -1), 1)
        )
        random_order_prior = self.mislabelled_share / len(ORDERS)
        order_prior = (1 - self.mislabelled_share) * self._order_by_labels + random_order_prior + _MIN_ORDER_PROBABILITY
        log_prior = finite_log(order_prior[..., None] * self._shift_shares) + self._by_crews[..., None]
        log_joint = log_likelihood + log_prior.reshape(len(log_likelihood), -1)
        joint = softmax(log_joint, axis=1).reshape(log_prior.shape)
        order = joint.sum(axis=2)
        return _Posterior(
            phase=_totals(joint[self._transformer], phase, 3),
            connection=_totals(joint[self._transformer], connection, CONNECTIONS),
            log_marginal=np.logaddexp.reduce(log_joint, axis=1),
            mislabelled=(order * random_order_prior / order_prior).sum(axis=1),
            shift=joint.sum(axis=1),
        )

    def learn_mislabelled_share(self, posterior: _Posterior, weight: Floats) -> None:
        """`weight` is (transformers,), the probability that each is one as this assignment has it."""
        parameters = self.parameters
        guess_weight = parameters.label_guess_weights[0]
        with_labels = weight * (np.ptp(self._order_by_labels, axis=1) > _FLAT)
        mislabelled = with_labels @ posterior.mislabelled + guess_weight * parameters.mislabelled_transformer_share
        self.mislabelled_share = float(mislabelled / (with_labels.sum() + guess_weight))

    def learn_shift_shares(self, posterior: _Posterior, weight: Floats) -> None:
        """Only for banks. One group's shift looks too like a wrong label for its share to be learned."""
        parameters = self.parameters
        counts = weight @ posterior.shift + parameters.label_guess_weights[1] * np.array(parameters.bank_shift_shares)
        self._shift_shares = counts / counts.sum()


def _totals(probability: Floats, value: Ints, value_count: int) -> Floats:
    """(groups, values): the probability of each value. Both arrays are (groups, orders, shifts)."""
    cell = value + value_count * np.arange(len(value))[:, None, None]
    return (
        np.bincount(cell.ravel(), probability.ravel(), value_count * len(value)).reshape(-1, value_count).astype(float)
    )


def _or_in_any_order(by_order: Floats, share: float) -> Floats:
    """(rows, orders) log-likelihoods, if this share of rows has labels that follow a random order together."""
    in_any_order = np.logaddexp.reduce(by_order, axis=1)[:, None] + np.log(share / len(ORDERS))
    return np.logaddexp(by_order + np.log(1 - share), in_any_order)


def connection_of(is_line_to_line: Ints, shift: Ints | int) -> Ints:
    """(groups, 3): the connection to the primary under each of the three phase names."""
    return SHIFTS[is_line_to_line, shift]
