"""Which name on record each transformer has, and how sure that is.

Here a *naming* gives each name on record to at most one transformer. It has nothing to do with the naming of phases.
Each transformer gains some prior by each name that its meters have on record, so the best naming solves a linear
assignment problem. When a recorded transformer falls into equal parts, such as two lone meters, two namings tie, and
only the coordinates can decide.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import expit

from feederproof.estimators.audit.assignment import UNRECORDED, Assignment
from feederproof.estimators.audit.prior.records import RecordPrior
from feederproof.estimators.audit.prior.tally import Tally
from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.partitions import members_of_parts, union_of_partitions


class _Claims(NamedTuple):
    """A row for each name that a transformer could have."""

    transformer: Ints
    name: Ints
    gain: Floats  # in the log prior, over being unrecorded

    @classmethod
    def of(cls, tally: Tally, prior: RecordPrior) -> "_Claims":
        votes = tally.votes
        unrecorded = prior.transformer_records_term(tally, np.full(len(tally.size), UNRECORDED))
        named = prior.transformer_records_term(tally.take(votes.transformer), votes.name)
        return cls(votes.transformer, votes.name, np.maximum(named - unrecorded[votes.transformer], 0))

    def disputes(self) -> Iterator["_Dispute"]:
        """Claims that share no transformer and no name with others are in no dispute."""
        if not len(self.name):
            return
        dispute = union_of_partitions(self.transformer, self.name)
        for rows in members_of_parts(dispute):
            if len(rows) > 1:
                transformers, row = np.unique(self.transformer[rows], return_inverse=True)
                names, column = np.unique(self.name[rows], return_inverse=True)
                gain = np.zeros((len(transformers), len(names)))
                gain[row, column] = self.gain[rows]
                yield _Dispute(transformers, names, row, column, gain)


class _Dispute(NamedTuple):
    """Transformers that contend for the same names."""

    transformers: Ints
    names: Ints
    row: Ints  # of each claim in `gain`
    column: Ints
    gain: Floats  # (transformers, names)


def best_names(tally: Tally, prior: RecordPrior) -> Ints:
    """(transformers,): the names with the highest prior, as in `Assignment.name`."""
    claims = _Claims.of(tally, prior)
    name = np.full(len(tally.size), UNRECORDED)
    name[claims.transformer[claims.gain > 0]] = claims.name[claims.gain > 0]
    for dispute in claims.disputes():
        rows, columns = linear_sum_assignment(dispute.gain, maximize=True)
        gains = dispute.gain[rows, columns] > 0
        name[dispute.transformers] = UNRECORDED
        name[dispute.transformers[rows[gains]]] = dispute.names[columns[gains]]
    return name


class NamingProbabilities(NamedTuple):
    """Probabilities over all namings of the transformers. Each is (segments,)."""

    record_wrong: Floats
    either_wrong: Floats  # that its record or a rival's is wrong
    name_right: Floats  # that its transformer has the right name


def over_namings(record_wrong: Floats, assignment: Assignment, prior: RecordPrior) -> NamingProbabilities:
    """Allow for the other namings. `record_wrong` is the probability that each record is wrong, given this one.

    A record that this naming makes wrong is right if its transformer has that name after all. A record that it keeps is
    wrong if the name belongs to a *rival*: a segment with that name elsewhere, or one here with another name. The two
    then exchange their probabilities of being wrong, so that of either being wrong is the larger one.
    """
    probabilities = NamingProbabilities(record_wrong.copy(), record_wrong.copy(), np.ones(len(record_wrong)))
    recorded = prior.records.transformer
    claims = _Claims.of(prior.tally(assignment.transformer, assignment.phase), prior)
    for dispute in claims.disputes():
        for row, column in zip(dispute.row, dispute.column, strict=True):
            transformer = dispute.transformers[row]
            name = dispute.names[column]
            is_on_it = assignment.transformer == transformer
            records_this_name = recorded == name
            is_claimant = is_on_it & records_this_name
            other_name_probability = _probability_of_another_name(dispute.gain, row, column)
            if assignment.name[transformer] != name:
                probabilities.record_wrong[is_claimant] = record_wrong[is_claimant] * other_name_probability
                continue
            is_rival = (is_on_it != records_this_name) & (recorded >= 0)
            probabilities.name_right[is_on_it] = 1 - other_name_probability
            probabilities.either_wrong[is_claimant] = np.maximum(
                record_wrong[is_claimant], record_wrong[is_rival].max(initial=0)
            )
            probabilities.record_wrong[is_claimant] = np.maximum(
                record_wrong[is_claimant], probabilities.either_wrong[is_claimant] * other_name_probability
            )
    return probabilities


def _probability_of_another_name(gain: Floats, row: int, column: int) -> float:
    """From the best naming that gives this transformer this name, and the best that does not."""
    barred = gain.copy()
    barred[row, column] = 0
    other_claims = np.delete(np.delete(gain, row, axis=0), column, axis=1)
    return float(expit(_best_total(barred) - gain[row, column] - _best_total(other_claims)))


def _best_total(gain: Floats) -> float:
    return float(gain[linear_sum_assignment(gain, maximize=True)].sum())
