"""The log-likelihood ratio that two sets of segments are one group, against their being two.

Pooled over all pairs between the two sets, a coupling is near the expected one if they are one group, and near zero if
they are not. The expected coupling is what the sets' own members share, or else the usual part of their own impedance.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feederproof.estimators.audit.assignment import Assignment
from feederproof.estimators.audit.data.additive import Additive
from feederproof.estimators.audit.data.name_sums import NameSums
from feederproof.estimators.audit.data.records import SegmentRecords
from feederproof.estimators.audit.likelihood.couplings import Couplings
from feederproof.estimators.audit.likelihood.joins import JoinSums, JoinTree, Pooled
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.numerics.division import finite_log
from feederproof.estimators.numerics.partitions import part_sizes
from feederproof.estimators.numerics.rows import same_group, sum_by_group, transposed_copy

_FAR_STANDARD_ERRORS = 3  # Past this, and past the largest multiple, a coupling says no more.
_CLEAR_STANDARD_ERRORS = 2
_MIN_WEIGHT = 1e-12  # over the expected coupling squared, for two sets without a common sample
_MIN_USUAL = 1e-3
_FIRST_GUESS_WEIGHT = 2  # segments that `usual_shared` counts for in the feeder's median


@dataclass(frozen=True, eq=False)
class Sides(Additive):
    """Sums over the segments on one side of each join."""

    size: Floats
    line_to_line: Floats  # the segments that lie between two phases
    log_own: Floats  # (joins, kinds of coupling): the sum of the logarithms of their own couplings
    records: NameSums  # the segments with each transformer on record

    def share_a_record(self, other: "Sides") -> Bools:
        """(joins,): whether any transformer is on record on both this side and the other."""
        records = self.records
        in_common = records.values * other.records.at(records.row, records.name)
        return np.bincount(records.row, in_common[:, 0], len(self.size)) > 0


class _Joins(NamedTuple):
    """What is known of each join, beside the couplings across it."""

    size: Floats  # the segments on its larger side
    log_own: Floats  # the smaller of the two sides' mean log own couplings
    share_a_record: Bools  # whether any transformer is on record on both sides
    line_to_line: Floats  # the chance that a segment of each side lies between two phases


def member_log_ratio(
    value: Floats,
    variance: Floats,
    expected: Floats,
    non_member_spread: Floats,
    parameters: Parameters,
    transformer_share: Floats | float = 1,
    neighbour: tuple[Floats, Floats] | None = None,
) -> Floats:
    """log p(value | member) - log p(value | non-member).

    A member's coupling follows a mixture of normals about multiples of `expected`. A non-member's follows Student's t
    about zero. The two densities' constants, which nearly cancel, are left out.

    Args:
        transformer_share: Half of the members may share only the transformer, which is this share of `expected`.
        neighbour: The chance that a non-member is on the next pole of a long line, and the spread of what it shares.
    """
    levels = [expected, expected * transformer_share] if np.any(transformer_share != 1) else [expected]
    centres = np.concatenate([np.array(parameters.member_multiples)[:, None] * level for level in levels])
    # Far out on either side, a value counts as at the limit, so that each tail speaks for its own side.
    value = np.clip(value, 0, np.maximum(centres.max(axis=0), _FAR_STANDARD_ERRORS * np.sqrt(variance)))

    log_weights = np.log(np.tile(parameters.member_weights, len(levels)) / len(levels))[:, None]
    member_variance = variance + (parameters.member_spread * centres) ** 2
    member = np.logaddexp.reduce(log_weights + _log_normal(value - centres, member_variance), axis=0)

    dof = parameters.non_member_dof
    scale = variance + non_member_spread**2 * transformer_share
    non_member = -(dof + 1) / 2 * np.log1p(value**2 / scale / dof) - np.log(scale) / 2
    if neighbour is not None:
        chance, spread = neighbour
        next_pole = _log_normal(value, variance + spread**2)
        non_member = np.logaddexp(non_member + np.log1p(-chance), next_pole + finite_log(chance))
    return member - non_member


def _log_normal(deviation: Floats, variance: Floats) -> Floats:
    """Without the constant."""
    return -(deviation**2 / variance + np.log(variance)) / 2


class _Scale:
    """How large one kind of coupling is on this feeder. `assignment` is the one that it was fitted with."""

    def __init__(
        self,
        couplings: Couplings,
        assignment: Assignment,
        min_usual: float,
        records: SegmentRecords,
        parameters: Parameters,
    ) -> None:
        self.couplings = couplings
        self._parameters = parameters
        own_coupling = np.abs(couplings.own)
        self.typical_own = np.nanmedian(own_coupling) if (own_coupling > 0).any() else 1.0
        # An own coupling that is lost in its error is shrunk to the typical one.
        squared_error = _CLEAR_STANDARD_ERRORS**2 * couplings.own_variance
        trust = self.typical_own**2 / (self.typical_own**2 + squared_error) * (own_coupling > 0)
        self.log_own = np.log(trust * np.nan_to_num(own_coupling) + (1 - trust) * self.typical_own)
        self.usual = self._usual_share(assignment.group, min_usual)
        self._calibrate(assignment, records)

    def _calibrate(self, assignment: Assignment, records: SegmentRecords) -> None:
        raise NotImplementedError

    def _usual_share(self, group: Ints, min_usual: float) -> float:
        """The median share of its own coupling that a segment has with its group.

        `min_usual` is its lower limit. That is 0 for a second kind of coupling, of which members need not share any.
        """
        parameters = self._parameters
        i, j = same_group(group).nonzero()
        matrices = self.couplings.weighted, self.couplings.weight
        with_group = Pooled(*(np.bincount(i, matrix[i, j] + matrix[j, i]).astype(float) for matrix in matrices))
        share = with_group.estimate / np.exp(self.log_own)
        # Where most meters are alone, the few recorded pairs may all be wrong. So a small group counts only if it
        # does share something.
        other_count = part_sizes(group) - 1
        is_telling = (with_group.weight > 0) & ((share > min_usual) | (other_count >= parameters.min_telling_group))
        first_guess = [parameters.usual_shared if min_usual else 0] * _FIRST_GUESS_WEIGHT
        return float(
            np.clip(np.median([*share[is_telling], *first_guess]), max(min_usual, _MIN_USUAL), parameters.max_shared)
        )

    def expected(self, sums: JoinSums, joins: _Joins) -> Floats:
        """(joins,): the coupling across each if its sides are one group.

        It is what the sides share within themselves, if one is large enough to show that. Otherwise it is the usual
        part of their own coupling.
        """
        parameters = self._parameters
        own_coupling = np.exp(joins.log_own)
        usual_coupling = self.usual * own_coupling
        within_sides = np.clip(
            sums.within.estimate,
            parameters.min_expected_of_usual * usual_coupling,
            parameters.max_shared * own_coupling,
        )
        return np.where(
            (joins.size >= parameters.min_telling_group) & (sums.within.weight > 0), within_sides, usual_coupling
        )

    @staticmethod
    def value_and_variance(pooled: Pooled, expected: Floats) -> tuple[Floats, Floats]:
        weight = np.maximum(pooled.weight, _MIN_WEIGHT / expected**2)
        return pooled.weighted / weight, 1 / weight

    def log_ratios(self, sums: JoinSums, joins: _Joins, group_count: float) -> tuple[Floats, Floats]:
        """Two (joins,) log-likelihood ratios: from both directions together, and from the weaker direction alone.

        The two directions are each side's voltages against the other side's loads.
        """
        raise NotImplementedError


class _ImpedanceScale(_Scale):
    def _calibrate(self, assignment: Assignment, records: SegmentRecords) -> None:
        # Without records, the far cables of one network could not be told from neighbours on the primary, nor a
        # large transformer's small impedance from the primary's.
        self._pole_segments = self._parameters.pole_transformer_segments if records.names else np.inf
        self._neighbourly_share = self._share_with_a_neighbour(assignment) if records.names else 0.0

    def _share_with_a_neighbour(self, assignment: Assignment) -> float:
        """Of the groups, those that clearly share something with another transformer. A short primary has none."""
        group = assignment.group
        one_way = (
            sum_by_group(group, sum_by_group(group, by_segment).T)
            for by_segment in (self.couplings.weighted, self.couplings.weight)
        )
        weighted, weight = ((matrix + transposed_copy(matrix)).astype(float) for matrix in one_way)
        own_impedance = np.exp(np.bincount(group, self.log_own) / np.bincount(group))
        min_shared = self._parameters.neighbour_shared / 2 * self.usual * np.minimum.outer(own_impedance, own_impedance)
        has_shared_impedance = weighted > min_shared * weight + _CLEAR_STANDARD_ERRORS * np.sqrt(np.abs(weight))
        has_shared_impedance &= assignment.group_transformer[:, None] != assignment.group_transformer
        return float((has_shared_impedance.any(axis=1).sum() + 1) / (assignment.group_count + 1))

    def log_ratios(self, sums: JoinSums, joins: _Joins, group_count: float) -> tuple[Floats, Floats]:
        parameters = self._parameters
        expected = self.expected(sums, joins)
        # What the primary adds does not shrink with a small transformer's impedance.
        spread = parameters.non_member_shared * np.maximum(expected, self.usual * self.typical_own / 2)
        transformer_share = np.minimum(self._pole_segments / joins.size, 1)
        neighbour_chance = self._neighbourly_share * (~joins.share_a_record / group_count)
        neighbour = neighbour_chance, parameters.neighbour_shared * expected * np.sqrt(transformer_share)

        def log_ratio(pooled: Pooled, spread: Floats) -> Floats:
            value, variance = self.value_and_variance(pooled, expected)
            return member_log_ratio(value, variance, expected, spread, parameters, transformer_share, neighbour)

        # Two line-to-line groups of one transformer have a conductor in common, and may share some in both directions.
        in_common = joins.share_a_record * joins.line_to_line * parameters.line_to_line_shared * expected
        one_way_spread = np.maximum(spread, in_common)
        weaker = np.minimum(log_ratio(sums.forward, one_way_spread), log_ratio(sums.backward, one_way_spread))
        return log_ratio(sums.between, spread), weaker


class _CovarianceScale(_Scale):
    def _calibrate(self, assignment: Assignment, records: SegmentRecords) -> None:
        # Where each meter's load is spread over several phases, less of it sets one phase apart.
        usual_phase_count = np.median(np.bincount(records.segments.meter_interval))
        self._spread = self._parameters.non_member_covariance / usual_phase_count

    def log_ratios(self, sums: JoinSums, joins: _Joins, group_count: float) -> tuple[Floats, Floats]:
        """A covariance has no direction, so it gives no weaker one."""
        expected = self.expected(sums, joins)
        value, variance = self.value_and_variance(sums.between, expected)
        log_ratio = member_log_ratio(value, variance, expected, self._spread * np.exp(joins.log_own), self._parameters)
        return np.maximum(log_ratio, self._parameters.min_covariance_log_ratio), np.full(len(value), np.inf)


class Membership:
    """The evidence of every kind of coupling for a join."""

    def __init__(
        self, couplings: Sequence[Couplings], assignment: Assignment, records: SegmentRecords, parameters: Parameters
    ) -> None:
        """The groups of `assignment` show how much members usually share."""
        self._parameters = parameters
        self.segments = records.segments
        self.all_couplings = couplings
        kinds = {"impedance": _ImpedanceScale, "covariance": _CovarianceScale}
        first, *others = couplings
        scales = [kinds[first.kind](first, assignment, parameters.min_shared, records, parameters)]
        scales += [kinds[other.kind](other, assignment, 0, records, parameters) for other in others]
        # A further kind of which members share too little could tell no one apart.
        self._scales = [scale for scale in scales if scale.usual >= parameters.min_shared]
        self.couplings = [scale.couplings for scale in self._scales]
        self._group_count = records.likely_group_count(parameters)
        with_record = np.flatnonzero(records.transformer >= 0)
        self._each_alone = Sides(
            size=np.ones(len(self.segments)),
            line_to_line=self.segments.is_line_to_line.astype(float),
            log_own=np.column_stack([scale.log_own for scale in self._scales]),
            records=NameSums.of(with_record, records.transformer[with_record], np.ones((len(with_record), 1))),
        )

    def sides(self, part: Ints) -> Sides:
        """The sums for each part of a partition of the segments."""
        return self._each_alone.summed(part)

    def log_ratio_of_tree(self, tree: JoinTree) -> Floats:
        """(joins,): `log_ratio` for each join of this tree."""
        if not tree.first.shape[0]:
            return np.zeros(0)
        sums = [tree.sums(couplings) for couplings in self.couplings]
        first, second = (
            self._each_alone.take(segment).summed(join) for join, segment in map(np.nonzero, (tree.first, tree.second))
        )
        return self.log_ratio(sums, first, second)

    def log_ratio(self, sums: Sequence[JoinSums], first: Sides, second: Sides) -> Floats:
        """(joins,): that the two sides are one group, against two. `sums` has an entry for each of `couplings`."""
        size = np.maximum(first.size, second.size)
        log_own = np.minimum(first.log_own / first.size[:, None], second.log_own / second.size[:, None])
        share_a_record = first.share_a_record(second)
        both_line_to_line = first.line_to_line / first.size * second.line_to_line / second.size
        by_kind = [
            scale.log_ratios(
                kind_sums, _Joins(size, kind_log_own, share_a_record, both_line_to_line), self._group_count
            )
            for scale, kind_sums, kind_log_own in zip(self._scales, sums, log_own.T, strict=True)
        ]
        together = np.sum([both for both, _ in by_kind], axis=0)
        weaker = np.min([weaker for _, weaker in by_kind], axis=0)

        # A non-member may be on another phase of the same transformer, and then share much in one direction. Only
        # the weaker direction speaks against that.
        to_neutral, line_to_line = self._parameters.one_way_shares
        same_transformer = np.where(share_a_record, 1, 1 / self._group_count)
        one_way_chance = same_transformer * (to_neutral + both_line_to_line * (line_to_line - to_neutral))
        return -np.logaddexp(np.log1p(-one_way_chance) - together, np.log(one_way_chance) - weaker)
