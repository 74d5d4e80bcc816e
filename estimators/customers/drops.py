"""Part each service's voltage into the primary's, and the drops that the loads of its own transformer cause.

    v_i  =  g_i . u_i  -  z_i . s_i  -  sum_w z_iw . S_w  +  residual

s_i is its own load, and S_w the summed load of the other services on each winding w of its transformer. u_i stands for
the primary: the mean of all other windings' voltages less their drops, and a mean of the nearest of them. So taps,
inverters and the source, which no load model predicts, stay out of the residual. The two fits alternate (backfitting).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse
from scipy.fft import rfft

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.customers.peers import Peers
from feederproof.estimators.customers.services import Services
from feederproof.estimators.numerics.series import Rows, dot, grams, same_group, summed_by
from feederproof.estimators.numerics.threads import side_by_side

_ROUNDS = 3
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
    fellows = _fellows(services.meter, winding // 3)
    primary, impedance = voltage.copy(), np.zeros((len(voltage), 4, len(loads)))
    predicted = np.tile(voltage.sum(axis=0) / np.maximum(seen.sum(axis=0), 1, dtype=np.float32), (len(voltage), 1))
    if start:
        primary, predicted = start.primary.copy(), np.where(seen, start.primary - start.residual, predicted)

    def refit(peers: Peers, rows: Ints) -> None:
        """These services are all on transformers of one winding, or all on others."""
        width = 3 if several[rows[0]] else 1
        terms = np.empty((len(loads) * (width + 1) + 2, len(rows), voltage.shape[1]), np.float32)
        own, shared = terms[: len(loads)], terms[len(loads) : -2].reshape(width, len(loads), *terms.shape[1:])
        own[:], shared[:], terms[-2:] = (
            loads[:, rows],
            sums[:, others[rows, :width].T].swapaxes(0, 1),
            (means := peers.means(rows)),
        )
        shared[0] -= own
        # A meter's other phases may carry the same load as this one, which its own term then stands for.
        for row, fellow in zip(*fellows[rows].nonzero() if width > 1 else ((), ()), strict=True):
            shared[(winding[fellow] - winding[rows[row]]) % 3, :, row] -= loads[:, fellow]
        terms *= seen[rows]
        slopes = regressed(voltage[rows], terms.swapaxes(0, 1)).astype(np.float32)
        primary[rows] = voltage[rows] - np.einsum("ik,kit->it", slopes[:, :-2], terms[:-2])
        predicted[rows] = np.einsum("ik,kit->it", slopes[:, -2:], means)
        impedance[rows, : width + 1] = -slopes[:, :-2].reshape(len(rows), width + 1, -1)

    kinds = np.flatnonzero(~several), np.flatnonzero(several)
    for number in range(bool(start), _ROUNDS) if len(loads) else [0]:
        peers = Peers(services, primary, predicted, winding, bool(grouped and number))
        side_by_side(partial(refit, peers), peers.strips(kinds))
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
    return sparse.csr_array(same_group(number) - sparse.eye_array(len(meter)))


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
    gram, cross = grams(terms, terms), (terms @ rows[..., None]).astype(float)
    return np.linalg.solve(gram + (_RIDGE * gram + 1e-30) * np.eye(terms.shape[1]), cross)[..., 0]
