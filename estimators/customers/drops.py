"""Part each service's voltage into the primary's, and the drops that the loads of its own transformer cause.

    v_i  =  g_i . u_i  -  z_i . s_i  -  sum_w z_iw . S_w  +  residual

s_i is its own load, and S_w the summed load of the other services on each winding w of its transformer. u_i stands for
the primary: the mean of all other windings' voltages less their drops, and a mean of the nearest of them. So taps,
inverters and the source, which no load model predicts, stay out of the residual. The two fits alternate (backfitting).
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.fft import rfft

from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.customers.services import Services
from feederproof.estimators.numerics.series import STRIP, Rows, dot, summed_by

_ROUNDS = 3
# Windings in the nearest mean, of which each service takes the best. Few may lie behind one phase of a regulator.
_PEERS = (2, 6, 20)
# Services in it, where no fit takes a transformer's own drop out: its others must then be a small part of the mean.
_BROAD_PEERS, _MAX_PEER_SHARE = 80, 1 / 6  # the second so that all can lie on one phase
_MIN_OUTSIDE = 3  # windings of other transformers. With fewer, a transformer's other phases must show the source.
_STEEPNESS = 2  # The last of those windings has e^-2 of the nearest's weight.
_REACTANCE = 1.3  # k: the X/R of a distribution transformer is 1 to 4, and of its secondaries less
_SAMPLED = 100  # series, for their usual spectrum
_RIDGE = 1e-5  # of each regressor's sum of squares, for kvar that is a multiple of kW


@dataclass(frozen=True, eq=False)
class Drops:
    """By service."""

    winding: Ints  # three times the number of its transformer, plus 0, 1 or 2
    primary: Rows  # its voltage less the drops
    residual: Rows
    impedance: Floats  # (services, 4, kW and kvar): for its own load, its winding's, and the next two windings'
    own: Floats  # the fall in its voltage with its own kW, and the kvar that goes with it; NaN if unknown
    own_variance: Floats
    variance: Floats  # of the residual, as it acts on a product with a load


def fit_drops(services: Services, winding: Ints, grouped: bool = True, start: Drops | None = None) -> Drops:
    """`grouped` says whether the windings are more than a guess. An earlier fit as the `start` saves a round."""
    voltage, loads, seen = services.voltage, services.loads, services.seen
    sums = np.zeros((len(loads), 3 * (winding.max() // 3 + 1), voltage.shape[1]), np.float32)
    for total, load in zip(sums, loads, strict=True):
        total[: winding.max() + 1] = summed_by(winding, load)
    others = winding[:, None] // 3 * 3 + (winding[:, None] + np.arange(3)) % 3
    several = np.isin(others[:, 1:], winding).any(axis=1) | (np.bincount(services.meter)[services.meter] > 1)
    # Where meters have all three phases, each phase surely has a third of the services.
    share = 1 / 3 if np.median(np.bincount(services.meter)) == 3 else _MAX_PEER_SHARE
    fellows = _fellows(services.meter, winding // 3)
    primary, impedance = voltage.copy(), np.zeros((len(voltage), 4, len(loads)))
    predicted = np.tile(voltage.sum(axis=0) / np.maximum(seen.sum(axis=0), 1, dtype=np.float32), (len(voltage), 1))
    if start:
        primary, predicted = start.primary.copy(), np.where(seen, start.primary - start.residual, predicted)
    for number in range(bool(start), _ROUNDS) if len(loads) else [0]:
        peers = _Peers(primary, predicted, seen, winding, bool(grouped and number), share)
        for width, chosen in ((1, np.flatnonzero(~several)), (3, np.flatnonzero(several))):
            for rows in (chosen[low : low + STRIP] for low in range(0, len(chosen), STRIP)):
                own, shared, means = loads[:, rows], sums[:, others[rows, :width].T], peers.means(rows)
                shared[:, 0] -= own
                # A meter's other phases may carry the same load as this one, which its own term then stands for.
                for row, fellow in zip(*np.nonzero(fellows[rows].toarray()) if width > 1 else ((), ()), strict=True):
                    shared[:, (winding[fellow] - winding[rows[row]]) % 3, row] -= loads[:, fellow]
                terms = (np.concatenate([own, *shared.swapaxes(0, 1), means]) * seen[rows]).swapaxes(0, 1)
                slopes = regressed(voltage[rows], terms).astype(np.float32)
                primary[rows] = voltage[rows] - (slopes[:, None, :-2] @ terms[:, :-2])[:, 0]
                predicted[rows] = np.einsum("ik,kit->it", slopes[:, -2:], means)
                impedance[rows, : width + 1] = -slopes[:, :-2].reshape(len(rows), width + 1, -1)
    residual = (primary - predicted) * seen
    variance, own, size = (
        dot(residual, residual) / np.maximum(seen.sum(axis=1), 1),
        np.zeros(len(seen)),
        np.zeros(len(seen)),
    )
    if len(loads):
        variance *= lingering(residual, loads[0])
        size, own = dot(loads[0], loads[0] * seen), np.einsum("ik,ki->i", impedance[:, 0], parts_of(services, loads[0]))
    return Drops(
        winding, primary, residual, impedance, np.where(size > 0, own, np.nan), variance / (size + 1e-30), variance
    )


def _fellows(meter: Ints, transformer: Ints) -> sparse.csr_array:
    """(services, services): the pairs of one meter and one transformer."""
    number = np.unique(meter * (transformer.max() + 1) + transformer, return_inverse=True)[1]
    member = sparse.csr_array((np.ones(len(meter)), (np.arange(len(meter)), number)))
    return sparse.csr_array(member @ member.T - sparse.eye_array(len(meter)))


def combined(services: Services) -> Rows:
    """kW + k kvar, to which a transformer's drop is about proportional."""
    return np.tensordot(np.array([1, _REACTANCE], np.float32)[: len(services.loads)], services.loads, 1)


def parts_of(services: Services, load: Rows) -> Floats:
    """(kW and kvar, services): the slope of each on this load."""
    return np.array([dot(part, load) for part in services.loads]) / (dot(load, load) + 1e-30)


def lingering(residual: Rows, series: Rows) -> Floats:
    """By how much autocorrelation widens the variance of each residual's product with a series like these.

    This is Bartlett's formula, by the two spectra.
    """
    own, usual = (np.abs(rfft(rows)) ** 2 for rows in (residual, series[:: max(len(series) // _SAMPLED, 1)]))
    usual = (usual / (usual.mean(axis=1, keepdims=True) + 1e-30)).sum(axis=0)
    return np.maximum(own @ usual / (own.sum(axis=1) * usual.mean() + 1e-30), 1)


def regressed(rows: Rows, terms: Rows) -> Floats:
    """Least squares of each of (rows, samples) on its own (terms, samples)."""
    gram, cross = (terms @ terms.swapaxes(1, 2)).astype(float), (terms @ rows[..., None]).astype(float)
    return np.linalg.solve(gram + (_RIDGE * gram + 1e-30) * np.eye(terms.shape[1]), cross)[..., 0]


class _Peers:
    """Means of other windings' voltages, with weights that fall exponentially with the mean square difference."""

    def __init__(self, primary: Rows, predicted: Rows, seen: Bools, winding: Ints, narrow: bool, share: float) -> None:
        live, filled = seen.any(axis=1), np.where(seen, primary, predicted)
        self._own, (self._numbers, group) = winding, np.unique(winding[live], return_inverse=True)
        weight = seen[live] + np.float32(1e-3)  # A gap is filled in only where the whole winding has it.
        means = summed_by(group, filled[live] * weight) / summed_by(group, weight) if live.any() else filled[:0]
        self._centre = means.sum(axis=0) / max(len(means), 1)
        self._means, self._rows = means - self._centre, (filled - self._centre) * seen
        self._gram, self._share = self._means @ self._means.T, seen.mean(axis=1, dtype=np.float32)
        self._precision = 1 / (self._gram.diagonal() + np.median(self._gram.diagonal()) + 1e-20) if live.any() else 0
        self._seen = seen
        broad = min(_BROAD_PEERS, share * live.sum()) * len(means) / max(live.sum(), 1)
        self._narrow = narrow  # A broad mean is flat, so that no one winding is much of it.
        self._counts = _PEERS if narrow else (max(round(broad) - 2, 0),)

    def means(self, rows: Ints) -> Rows:
        """(2, rows, samples): that of all, and what that of the nearest adds to it."""
        own = self._own[rows, None]
        outside = own // 3 != self._numbers // 3
        outside |= (own != self._numbers) & (outside.sum(axis=1, keepdims=True) < _MIN_OUTSIDE)
        if not outside.any():
            return np.zeros((2, len(rows), len(self._centre)), np.float32)
        cross, share = self._rows[rows] @ self._means.T, self._share[rows, None]
        distance = np.where(outside, share * self._gram.diagonal() - 2 * cross, np.float32(1e9))
        distance -= distance.min(axis=1, keepdims=True)
        ranked, best, least = np.sort(distance, axis=1), np.zeros_like(distance), np.full(len(rows), np.inf)
        for count in self._counts:
            width = np.take_along_axis(ranked, np.minimum(count, outside.sum(axis=1, keepdims=True) - 1), 1)
            nearness = (
                np.exp(-np.minimum(_STEEPNESS * distance / (width + 1e-20), 30)) if self._narrow else distance <= width
            )
            weight = _normalised(outside * nearness)
            error = dot(weight, share * (weight @ self._gram) - 2 * cross) if len(self._counts) > 1 else 0 * share[:, 0]
            best[error < least], least = weight[error < least], np.minimum(error, least)
        everyone = _normalised(outside * self._precision)
        return np.array(
            [everyone @ self._means + self._centre * outside.any(axis=1)[:, None], (best - everyone) @ self._means]
        )


def _normalised(weight: Rows) -> Rows:
    return (weight / (weight.sum(axis=1, keepdims=True) + 1e-30)).astype(np.float32)
