"""The other windings' voltages that stand for the primary at each service."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from feederproof.estimators.contract import Bools, Ints
from feederproof.estimators.customers.services import Services
from feederproof.estimators.numerics.series import STRIP, Rows, dot, summed_by
from feederproof.estimators.numerics.subspace import leading

# Windings in the nearest mean, of which each service takes the best. Few may lie behind one phase of a regulator.
_PEERS = (2, 6, 20)
# Services in it, where no fit takes a transformer's own drop out: its others must then be a small part of the mean.
_BROAD_PEERS, _MAX_PEER_SHARE = 80, 1 / 6  # the second so that all can lie on one phase
_MIN_OUTSIDE = 3  # windings of other transformers. With fewer, a transformer's other phases must show the source.
_STEEPNESS = 2  # The last of those windings has e^-2 of the nearest's weight.
_REACH = 8  # times as far as that one, past which a weight is lost in single precision
_KIN = 0.25  # of a service's own impedance. A transformer is a third or more, and even a long primary is less.


class Peers:
    """Means of other windings' voltages, with weights that fall exponentially with the mean square difference."""

    def __init__(self, services: Services, primary: Rows, predicted: Rows, winding: Ints, narrow: bool) -> None:
        self._services, seen = services, services.seen
        live, filled = seen.any(axis=1), np.where(seen, primary, predicted)
        self._own, (self._numbers, group) = winding, np.unique(winding[live], return_inverse=True)
        weight = seen[live] + np.float32(1e-3)  # A gap is filled in only where the whole winding has it.
        means = summed_by(group, filled[live] * weight) / summed_by(group, weight) if live.any() else filled[:0]
        self._centre = means.sum(axis=0) / max(len(means), 1)
        self._means, self._rows = means - self._centre, (filled - self._centre) * seen
        self._gram, self._share = self._means @ self._means.T, seen.mean(axis=1, dtype=np.float32)
        self._precision = 1 / (self._gram.diagonal() + (np.median(self._gram.diagonal()) if live.any() else 0) + 1e-20)
        self._total = self._precision @ self._means
        # Where meters have all three phases, each phase surely has a third of the services.
        share = 1 / 3 if np.median(np.bincount(services.meter)) == 3 else _MAX_PEER_SHARE
        broad = min(_BROAD_PEERS, share * live.sum()) * len(means) / max(live.sum(), 1)
        self._narrow = narrow  # A broad mean is flat, so that no one winding is much of it.
        self._counts = _PEERS if narrow else (max(round(broad) - 2, 0),)

    def strips(self, kinds: Sequence[Ints]) -> list[Ints]:
        """A few of one kind at a time. Those of like voltages go together, so that few windings are near any."""
        if max(map(len, kinds)) > STRIP and len(self._means) > 1:
            angle = np.arctan2(*leading(self._means, 2, rounds=1)[1] @ self._rows.T)
            kinds = [rows[np.argsort(angle[rows])] if len(rows) > STRIP else rows for rows in kinds]
        return [rows[low : low + STRIP] for rows in kinds for low in range(0, len(rows), STRIP)]

    def _kin(self, rows: Ints) -> Bools:
        """(rows, windings): those that answer its load as its own transformer's would, whatever the records say.

        Their mean would take the shared drop with it, and so confirm that they are apart.
        """
        if not len(self._services.loads):
            return np.zeros((len(rows), len(self._numbers)), bool)
        load, seen = self._services.loads[0, rows], self._services.seen[rows]
        own = -dot(self._services.voltage[rows] - self._centre, load * seen) / (dot(load, load * seen) + 1e-30)
        size = dot(load, load)[:, None] + 1e-30
        error = np.sqrt(self._gram.diagonal() / load.shape[1] / size)
        return -(load @ self._means.T) / size > _KIN * np.abs(own[:, None]) + error

    def means(self, rows: Ints) -> Rows:
        """(2, rows, samples): that of all, and what that of the nearest adds to it."""
        own = self._own[rows, None]
        outside = own // 3 != self._numbers // 3
        apart = outside & ~self._kin(rows)
        outside = np.where(apart.any(axis=1, keepdims=True), apart, outside)
        outside |= (own != self._numbers) & (outside.sum(axis=1, keepdims=True) < _MIN_OUTSIDE)
        if not outside.any():
            return np.zeros((2, len(rows), len(self._centre)), np.float32)
        # Few windings are not outside, so it is quicker to take those from the sum of all.
        total = self._total - sparse.csr_array(~outside * self._precision) @ self._means
        anyone = outside.any(axis=1, keepdims=True)
        everyone = total * (anyone / (np.sum(outside * self._precision, 1, keepdims=True) + 1e-30))
        return np.array([everyone + self._centre * anyone, self._nearest(rows, outside) - everyone])

    def _nearest(self, rows: Ints, outside: Bools) -> Rows:
        """The mean that comes closest to each one's voltage."""
        cross, share = self._rows[rows] @ self._means.T, self._share[rows, None]
        distance = np.where(outside, share * self._gram.diagonal() - 2 * cross, np.float32(1e9))
        distance -= distance.min(axis=1, keepdims=True)
        ranks = np.minimum(self._counts, outside.sum(axis=1, keepdims=True) - 1).clip(0)
        widths = np.take_along_axis(np.sort(np.partition(distance, ranks.max())[:, : ranks.max() + 1]), ranks, 1)
        reach = _REACH if self._narrow else 1
        used = np.flatnonzero((outside & (distance <= reach * widths[:, -1:])).any(axis=0))
        outside, cross, distance = (own.take(used, axis=1) for own in (outside, cross, distance))
        if not self._narrow:
            flat = (outside & (distance <= widths)).astype(np.float32)
            return flat / (flat.sum(axis=1, keepdims=True) + 1e-30) @ self._means[used]
        gram, best, least = self._gram[used].take(used, axis=1), np.zeros_like(distance), np.full(len(rows), np.inf)
        for width in widths.T[..., None]:
            weight = np.exp(-_STEEPNESS * np.minimum(distance / (width + 1e-20), reach))
            weight *= outside & (distance <= reach * width)
            weight /= weight.sum(axis=1, keepdims=True) + 1e-30
            error = dot(weight, share * (weight @ gram) - 2 * cross)
            best[error < least], least = weight[error < least], np.minimum(error, least)
        return best @ self._means[used]
