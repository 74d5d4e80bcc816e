"""The sums over a transformer's segments on which its prior depends."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from feederproof.estimators.audit.data.additive import Additive
from feederproof.estimators.audit.data.name_sums import NameSums
from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.naming import ORDERS

_MIN_VOTES = 0.1  # A segment has a third of a vote or more. Less is what rounding leaves of a difference.


class Votes(NamedTuple):
    """Each meter *votes* for the name on its record. There is a row for each name that has votes on a transformer."""

    transformer: Ints  # a row of the tally
    name: Ints
    meter_count: Floats
    suspicion: Floats  # the sum of `RecordPrior.suspicion` over them
    verified_count: Floats


@dataclass(frozen=True, eq=False)
class Tally(Additive):
    """Every field has a row for each transformer, real or proposed.

    A transformer has three *slots*, one for each group that it may have. They are the values of `Assignment.phase`.
    Which slot is which true phase is left open: see `order_log_likelihood`.
    """

    size: Floats  # (rows, 3): the segments in each slot
    label_log_likelihood: Floats  # (rows, 3, 3): for the segments in each slot, if its true phase is a, b or c
    multi_phase: Floats  # the segments of meters with several phases
    blank: Floats  # the segments without a transformer on record
    positions: Floats  # (rows, 4): the sums of `Centres.moments`
    records: NameSums  # by name on record: `meter_count`, `suspicion` and `verified_count` of `Votes`
    nearby: NameSums  # the segments for which this is the recorded name, or that of a transformer near them

    def rotated(self, steps: Ints) -> "Tally":
        """With the segments of each row so many slots further on."""
        source = np.arange(len(steps))[:, None], (np.arange(3) - steps[:, None]) % 3
        return replace(self, size=self.size[source], label_log_likelihood=self.label_log_likelihood[source])

    @property
    def phase_count(self) -> Ints:
        """(rows,): the number of slots that have any segment."""
        return (self.size > 0).sum(axis=1)

    @property
    def votes(self) -> Votes:
        """The entries of `records` that have any meter."""
        has_votes = self.records.values[:, 0] > _MIN_VOTES
        values = self.records.values[has_votes]
        count, suspicion, verified = values.T
        return Votes(self.records.row[has_votes], self.records.name[has_votes], count, suspicion, verified)

    @property
    def order_log_likelihood(self) -> Floats:
        """(rows, orders): of the labels, if the transformer's groups are on the phases of each of ORDERS."""
        return self.label_log_likelihood[:, np.arange(3), ORDERS].sum(axis=2)
