"""The windings as the primary sees them: their voltages less their own drops, their loads, and a reference.

The source's own swings are far larger than any answer to a load, so each regression is on the difference from a
reference voltage. The best one lies near the source, where it answers no load and sees no line regulator's taps.
"""

from functools import cached_property

import numpy as np

from feederproof.estimators.contract import Floats
from feederproof.estimators.customers.connections import Connections
from feederproof.estimators.customers.response import Response, mixing, respond
from feederproof.estimators.numerics.series import Rows, dot, summed_by
from feederproof.estimators.numerics.threads import side_by_side

USUAL_KVAR = 0.4  # per kW, where meters give none
_MIN_IN_REFERENCE = 4  # windings, none of which weighs more than the last
_TRANSFORMERS_AT_ONCE = 64  # whose regressions stay in the processor's cache
_MODE_SEEKING = 5  # rounds
LATERAL = 3  # windings whose errors, and whose labels' errors, go together
_MIN_LATERALS, _MAX_LATERALS = 6, 30  # on a feeder


class Primary:
    """Arrays go by winding."""

    def __init__(self, found: Connections) -> None:
        services, drops, winding = found.services, found.drops, found.winding
        self.transformer, self.slot = np.divmod(found.slots[np.unique(winding, return_index=True)[1]], 3)
        variance = dot(drops.residual, drops.residual) / np.maximum(services.seen.sum(axis=1), 1)
        weight = ((variance > 0) / (variance + 1e-14)).astype(np.float32)[:, None]
        present = summed_by(winding, weight * services.seen)
        self.voltage: Rows = summed_by(winding, weight * drops.primary) / np.maximum(present, 1e-6)
        residual = summed_by(winding, weight * drops.residual) / np.maximum(present, 1e-6)
        self._noise = dot(residual, residual)
        self.seen, self.consecutive = present > 0, services.readings.consecutive
        self.load: Rows | None = None  # (windings, kW and kvar, samples)
        if len(services.loads):
            real = services.loads[0]
            reactive = services.loads[1] if len(services.loads) > 1 else USUAL_KVAR * real
            # An inverter's kvar follows the voltage, and so is no cause of it. Only its part that goes with kW is kept.
            exports = (np.fmin.reduce(services.power[0], axis=1) < 0)[:, None]
            reactive = np.where(exports, (dot(real, reactive) / (dot(real, real) + 1e-30))[:, None] * real, reactive)
            self.load = np.stack([summed_by(winding, part.astype(np.float32)) for part in (real, reactive)], 1)

    @cached_property
    def load_sizes(self) -> Floats:
        """The sum of squares of each one's kW. Without it, all are the same."""
        return np.ones(len(self.slot)) if self.load is None else dot(self.load[:, 0], self.load[:, 0])

    def reference(self, weight: Floats) -> Rows:
        """For each winding, a weighted mean of the other transformers' voltages."""
        weight = (weight / (weight.max() + 1e-300)).astype(np.float32)[:, None]
        sums, counts = (summed_by(self.transformer, weight * rows) for rows in (self.voltage, self.seen))
        return ((sums.sum(axis=0) - sums) / np.maximum(counts.sum(axis=0) - counts, 1e-5))[self.transformer]

    @cached_property
    def distance(self) -> Floats:
        """(windings, windings): the mean square difference of their voltages, less their noise."""
        rows = (self.voltage - self.reference(self.seen.any(axis=1).astype(float))) * self.seen
        gram, live = (rows @ rows.T).astype(float), self.seen.any(axis=1)
        size = gram.diagonal() - self._noise
        found = np.where(np.outer(live, live), size + size[:, None] - 2 * gram, np.inf)
        np.fill_diagonal(found, np.inf)
        return found / rows.shape[1]

    @cached_property
    def alike(self) -> Floats:
        """(windings, windings): 1 for the same, and falling over its nearest, as those of one lateral."""
        live = int(self.seen.any(axis=1).sum())
        count = round(max(min(LATERAL, live / _MIN_LATERALS), live / _MAX_LATERALS))
        distance = np.minimum(self.distance, 1)
        distance -= distance.min(axis=1, keepdims=True)
        width = np.sort(distance, axis=1)[:, [min(count, len(distance) - 1)]]
        found = np.exp(-((distance / (width + 1e-30)) ** 2).clip(max=50)) * np.isfinite(self.distance) * (count > 1)
        np.fill_diagonal(found, 1)
        return found

    def first_weights(self, connection: Floats) -> Floats:
        """They fall on the densest cluster of voltages, which is the windings before the first regulator."""
        live, pairs = self.seen.any(axis=1), self.seen[:, 1:] & self.seen[:, :-1]
        weight = self.even_weights(connection)
        for _ in range(0 if self.load is None else _MODE_SEEKING):
            change = np.diff(self.voltage - self.reference(weight)) * pairs
            weight = _balanced(live / (dot(change, change) / np.maximum(pairs.sum(axis=1), 1) + 1e-14) ** 2, connection)
        return weight

    def even_weights(self, connection: Floats) -> Floats:
        """Each connection counts the same."""
        live = connection * self.seen.any(axis=1, keepdims=True)
        return (live / np.maximum(live.sum(axis=0), 1)).sum(axis=1)

    def next_weights(self, response: Response, connection: Floats) -> Floats:
        """The inverse of each winding's mean squared response, error included."""
        if self.load is None:
            return self.even_weights(connection)
        return _balanced(response.precision / (response.chi_square + response.rank + 1e-30), connection)

    def response(self, connection: Floats, reference: Rows, rotation: int) -> Response:
        """To the load of the other transformers. Without power, their drops against the reference stand for it."""
        load, mix = self.load, mixing(connection, rotation)
        if load is None:
            drop = (reference - self.voltage) * self.seen * self.even_weights(connection).astype(np.float32)[:, None]
            load, mix[:, 4:] = np.stack([drop, 0 * drop], 1), 0
        total, strip = np.tensordot(mix, load, ([0, 2], [0, 1])), self.transformer // _TRANSFORMERS_AT_ONCE

        def of_strip(number: int) -> Response:
            rows = np.flatnonzero(strip == number)
            group = self.transformer[rows] % _TRANSFORMERS_AT_ONCE
            own = summed_by(group, (mix[rows] @ load[rows]).reshape(len(rows), -1))[group].reshape(-1, *total.shape)
            return respond((reference[rows] - self.voltage[rows]) * self.seen[rows], total - own, self.consecutive)

        parts, place = side_by_side(of_strip, np.unique(strip).tolist()), np.argsort(np.argsort(strip, kind="stable"))
        return Response(*(np.concatenate(arrays)[place] for arrays in zip(*parts, strict=True)))


def _balanced(weight: Floats, connection: Floats) -> Floats:
    """The three phases get nearer equal shares, so that their responses cancel in the mean."""
    weight = np.minimum(weight, np.sort(weight)[::-1][:_MIN_IN_REFERENCE][-1] + 1e-300)
    phase = connection[:, :3] + (connection[:, 3:] + np.roll(connection[:, 3:], 1, axis=1)) / 2
    total = weight @ phase
    return weight * (phase @ (1 / (total + total.mean() + 1e-300)))
