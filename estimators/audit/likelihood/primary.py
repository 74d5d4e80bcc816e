"""The groups as the primary sees them: their voltages less their own drops, their loads, and a reference voltage.

The source's own swings are far larger than any drop along the primary, so each regression is on the difference from a
reference. The best reference lies near the source, where it follows no load and sees no line regulator's taps.
"""

from functools import cached_property

import numpy as np

from feederproof.estimators.audit.assignment import Assignment
from feederproof.estimators.audit.data.head import head_of
from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.audit.likelihood.drops import Drops, mean_square
from feederproof.estimators.audit.likelihood.head import head_evidence
from feederproof.estimators.audit.likelihood.regression import slope
from feederproof.estimators.audit.likelihood.sensitivities import (
    CONNECTIONS,
    Sensitivities,
    current_weights,
    fit_sensitivities,
    sequence_currents,
)
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Bools, Floats
from feederproof.estimators.numerics.division import precision_of, ratio
from feederproof.estimators.numerics.rows import Rows, dot, sum_by_group
from feederproof.estimators.numerics.threads import map_in_threads

_NOISE_FLOOR = 1e-14  # per unit squared, so that noise-free readings have a finite weight
_MIN_REFERENCE_WEIGHT = 1e-5  # of the largest, under which the other transformers give no reference
_MIN_IN_REFERENCE = 4  # groups. The reference's weights are capped at that of the one with this rank.
_MODE_SEEKING_ROUNDS = 5
_TRANSFORMERS_AT_ONCE = 64  # whose regressions stay in the processor's cache
_LATERAL_COUNT_BOUNDS = (6, 30)  # on a feeder
_MAX_EXPONENT = 50  # Far smaller similarities would be subnormal numbers, which are slow.


class Primary:
    """The groups' series on the primary, and the regressions on them. Every array has a row for each group.

    `connection` is always (groups, connections), the probability of each.

    This class works by voltage alone. The groups' drops against the reference then stand for their loads.
    `LoadedPrimary` is for readings with kW.
    """

    def __init__(self, segments: Segments, assignment: Assignment, drops: Drops, parameters: Parameters) -> None:
        self.assignment = assignment
        self.transformer = assignment.group_transformer
        self.parameters = parameters
        self.consecutive = segments.readings.consecutive
        weight = precision_of(mean_square(drops.residual, segments), _NOISE_FLOOR).astype(np.float32)[:, None]
        total_weight = sum_by_group(assignment.group, weight * segments.is_read)
        self.is_read: Bools = total_weight > 0  # (groups, samples)
        self.has_voltage: Bools = np.asarray(self.is_read.any(axis=1))
        self.voltage: Rows = ratio(sum_by_group(assignment.group, weight * drops.primary), total_weight)
        residual = ratio(sum_by_group(assignment.group, weight * drops.residual), total_weight)
        self._noise_squares = dot(residual, residual)  # what the proxy for the primary does not explain
        self.head = head_of(segments)
        # (groups, connections). It needs kW both at the head and at the customers.
        self.head_evidence: Floats = np.zeros((len(self), CONNECTIONS))

    def __len__(self) -> int:
        return len(self.transformer)

    @cached_property
    def is_one_phase(self) -> Bools:
        """Whether it is its transformer's only group."""
        return self.assignment.phase_count[self.transformer] == 1

    @cached_property
    def load_squares(self) -> Floats:
        """The sum of squares of its kW. By voltage alone, all count the same."""
        return np.ones(len(self))

    def reference(self, weight: Floats) -> Rows:
        """(groups, samples): the weighted mean of the voltages of the other transformers."""
        scaled = ratio(weight, weight.max()).astype(np.float32)[:, None]
        sums = sum_by_group(self.transformer, scaled * self.voltage)
        weights = sum_by_group(self.transformer, scaled * self.is_read)
        others_weight = np.maximum(weights.sum(axis=0) - weights, _MIN_REFERENCE_WEIGHT)
        return ((sums.sum(axis=0) - sums) / others_weight)[self.transformer]

    @cached_property
    def voltage_distance(self) -> Floats:
        """(groups, groups): the mean square difference of two voltages, less their noise. Infinite if unknown."""
        centred = (self.voltage - self.reference(self.has_voltage.astype(float))) * self.is_read
        gram = (centred @ centred.T).astype(float)
        squares = gram.diagonal() - self._noise_squares
        distance = np.where(np.outer(self.has_voltage, self.has_voltage), squares + squares[:, None] - 2 * gram, np.inf)
        np.fill_diagonal(distance, np.inf)
        return distance / centred.shape[1]

    @cached_property
    def similarity(self) -> Floats:
        """(groups, groups): 1 for a group itself, and falling over its nearest, which are likely on its lateral."""
        count_with_voltage = int(self.has_voltage.sum())
        fewest_laterals, most_laterals = _LATERAL_COUNT_BOUNDS
        usual_size = min(self.parameters.lateral_groups, count_with_voltage / fewest_laterals)
        lateral_size = round(max(usual_size, count_with_voltage / most_laterals))
        similarity = np.zeros((len(self), len(self)))
        if lateral_size > 1:
            distance = np.minimum(self.voltage_distance, 1)
            distance -= distance.min(axis=1, keepdims=True)
            width = np.sort(distance, axis=1)[:, [min(lateral_size, len(self) - 1)]]
            is_near = np.isfinite(self.voltage_distance) & ((width > 0) | (distance == 0))
            similarity = np.exp(-np.minimum(ratio(distance, width) ** 2, _MAX_EXPONENT)) * is_near
        np.fill_diagonal(similarity, 1)
        return similarity

    @cached_property
    def group_weight(self) -> Floats:
        """Similar groups share their errors, so that under these weights a lateral counts about once."""
        return 1 / self.similarity.sum(axis=1)

    def even_weights(self, connection: Floats) -> Floats:
        """Reference weights under which each connection counts the same."""
        with_voltage = connection * self.has_voltage[:, None]
        return (with_voltage / np.maximum(with_voltage.sum(axis=0), 1)).sum(axis=1)

    def first_weights(self, connection: Floats) -> Floats:
        """The reference weights before any sensitivity is known."""
        return self.even_weights(connection)

    def next_weights(self, sensitivities: Sensitivities, connection: Floats) -> Floats:
        """The reference weights for the next pass. By voltage alone they stay even."""
        return self.even_weights(connection)

    def extra_variance(self, sensitivities: Sensitivities) -> Floats | float:
        """For `log_likelihood`. The phases' mean voltages are no true currents, so what they leave may mimic one."""
        return self.parameters.unexplained_share * sensitivities.residual_squares

    def sensitivities(self, connection: Floats, reference: Rows, phase_sequence: int) -> Sensitivities:
        """Regress each group's drop against the (groups, samples) reference on the other transformers' currents."""
        drop = (reference - self.voltage) * self.is_read
        as_kw = drop * self.even_weights(connection).astype(np.float32)[:, None]
        weights = current_weights(connection, phase_sequence)
        weights[:, 4:] = 0  # These terms are I1. The reference has taken the positive sequence with it.
        return self._regress(drop, weights, np.stack([as_kw, np.zeros_like(as_kw)], axis=1))

    def _regress(self, drop: Rows, weights: Rows, load: Rows) -> Sensitivities:
        currents = sequence_currents(weights, load)
        batch, place_in_batch = np.divmod(self.transformer, _TRANSFORMERS_AT_ONCE)

        def fit_batch(number: int) -> Sensitivities:
            rows = np.flatnonzero(batch == number)
            transformer = place_in_batch[rows]
            contributions = (weights[rows] @ load[rows]).reshape(len(rows), -1)
            own_currents = sum_by_group(transformer, contributions)[transformer].reshape(-1, *currents.shape)
            return fit_sensitivities(
                drop[rows], currents - own_currents, self.consecutive, self.parameters.residual_dof
            )

        parts = map_in_threads(fit_batch, np.unique(batch).tolist())
        # The parts are in the order of the batches. This puts their rows back in that of the groups.
        place_in_parts = np.argsort(np.argsort(batch, kind="stable"))
        return Sensitivities(*(np.concatenate(arrays)[place_in_parts] for arrays in zip(*parts, strict=True)))


class LoadedPrimary(Primary):
    """The same for readings with kW, whose metered loads give the feeder's currents."""

    def __init__(self, segments: Segments, assignment: Assignment, drops: Drops, parameters: Parameters) -> None:
        super().__init__(segments, assignment, drops, parameters)
        kw = segments.loads[0]
        kvar = segments.loads[1] if len(segments.loads) > 1 else parameters.usual_kvar * kw
        # An inverter's kvar follows the voltage, and so is no cause of it. Only its part that goes with kW is kept.
        exports = np.fmin.reduce(segments.power[0], axis=1) < 0
        kvar = np.where(exports[:, None], slope(kvar, kw)[:, None] * kw, kvar)
        by_group = [sum_by_group(assignment.group, quantity.astype(np.float32)) for quantity in (kw, kvar)]
        self.load: Rows = np.stack(by_group, axis=1)  # (groups, 2, samples)
        if self.head and self.head.load.size:
            # A meter's total that was shared out equally says nothing of which phase carries it.
            metered_by_phase = np.stack([kw, kvar], axis=1) * ~segments.is_share_of_total[:, None, None]
            load = sum_by_group(assignment.group, metered_by_phase.reshape(len(kw), -1)).reshape(self.load.shape)
            self.head_evidence = head_evidence(self.head, load, parameters)

    @cached_property
    def load_squares(self) -> Floats:
        """The sum of squares of each group's kW."""
        return dot(self.load[:, 0], self.load[:, 0])

    def first_weights(self, connection: Floats) -> Floats:
        """Weights that settle on the densest cluster of voltages, which is the groups before the first regulator."""
        has_both = self.is_read[:, 1:] & self.is_read[:, :-1]
        weight = self.even_weights(connection)
        for _ in range(_MODE_SEEKING_ROUNDS):
            change = np.diff(self.voltage - self.reference(weight)) * has_both
            variance = ratio(dot(change, change), has_both.sum(axis=1))
            # The square makes the weights gather on one cluster within a few rounds.
            weight = _balanced(self.has_voltage / (variance + _NOISE_FLOOR) ** 2, connection)
        return weight

    def next_weights(self, sensitivities: Sensitivities, connection: Floats) -> Floats:
        """The inverse of each group's mean squared sensitivity, with its error."""
        return _balanced(ratio(sensitivities.precision, sensitivities.chi_square + sensitivities.rank), connection)

    def extra_variance(self, sensitivities: Sensitivities) -> Floats | float:
        """There is none, since the currents are metered."""
        return 0

    def sensitivities(self, connection: Floats, reference: Rows, phase_sequence: int) -> Sensitivities:
        """As in `Primary`, with the currents summed from the metered kW and kvar."""
        drop = (reference - self.voltage) * self.is_read
        return self._regress(drop, current_weights(connection, phase_sequence), self.load)


def _balanced(weight: Floats, connection: Floats) -> Floats:
    """Give the three phases nearer equal shares of the reference, so that their sensitivities cancel in it.

    The shares are only partly equalised, so that the few groups of a rare phase cannot dominate.
    """
    largest = np.sort(weight)[::-1][:_MIN_IN_REFERENCE]
    weight = np.minimum(weight, largest[-1]) if largest[-1] > 0 else (weight > 0).astype(float)
    between_phases = connection[:, 3:]
    phase = connection[:, :3] + (between_phases + np.roll(between_phases, 1, axis=1)) / 2
    of_phase = weight @ phase
    return weight * (phase @ ratio(1, of_phase + of_phase.mean()))
