"""How each winding's voltage answers a feeder's load, in symmetrical components (Fortescue 1918).

    - d log v  =  depth * Re( z0 I0 conj(u)  +  z2 I2 conj(u)^2  +  z1 I1 )  +  reference  +  noise
    I0 = sum_j conj(s_j) u_j,        I2 = sum_j conj(s_j) u_j^2,        I1 = sum_j conj(s_j)

u is the unit phasor of a connection's voltage: one of a, b, c, ab, bc, ca. A connection between two phases neither
draws nor sees the zero sequence. So a regression on the three currents has six coefficients. Their size is how far out
the winding lies, and their direction names its connection: see `template.py`.
"""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.numerics.series import Rows, grams

CONNECTIONS = 6  # a, b, c, ab, bc, ca
TERMS = 6  # the real and the imaginary part of I0, I2 and I1
_BLOCKS = 24  # of time, whose scatter gives the error of a coefficient whatever lingers
_TAILS, _REWEIGHTINGS = 3, 3  # Student's degrees of freedom for a residual, since taps are outliers
_LOWER_THIRD = 0.186  # of chi-square with one degree of freedom. It gives the scale while most hours have a tap.
_COLLINEAR = 1e-4  # of the largest eigenvalue, as where kvar is a multiple of kW


def phasors(rotation: int) -> np.ndarray:
    """(sequences, connections): u, u^2 and 1. `rotation` is 1 for abc, and -1 for acb."""
    unit = np.exp(1j * rotation * np.radians([0, -120, 120, 30, -90, 150]))
    return np.array([unit * (np.arange(CONNECTIONS) < 3), unit**2, unit**0])


def mixing(connection: Floats, rotation: int) -> Rows:
    """(windings, TERMS, 2): what kW and kvar add to (Re, -Im) of each current, given each connection's probability."""
    mean = connection @ phasors(rotation).T
    parts = np.array([[mean.real, mean.imag], [-mean.imag, mean.real]], np.float32)
    return parts.transpose(2, 3, 0, 1).reshape(-1, TERMS, 2)


class Response(NamedTuple):
    """By winding, a regression in information form: its coefficients b have the likelihood exp(b.h - b.A.b / 2)."""

    information: Floats  # A
    score: Floats  # h
    inverse: Floats  # of A
    left: Floats  # the residuals' sum of squares, in the same units

    def less(self, offset: Floats) -> "Response":
        return self._replace(score=self.score - (self.information @ offset[..., None])[..., 0])

    @property
    def chi_square(self) -> Floats:
        return np.einsum("wi,wij,wj->w", self.score, self.inverse, self.score)

    @property
    def rank(self) -> Ints:
        return np.einsum("wij,wji->w", self.information, self.inverse).round().astype(int)

    @property
    def precision(self) -> Floats:
        return np.trace(self.information, axis1=1, axis2=2)


def respond(drop: Rows, terms: Rows, consecutive: Bools) -> Response:
    """Regress each of (windings, samples) on its own (terms, samples). Those past the currents are nuisance.

    Levels have less of the meters' noise. In increments, a tap is one outlier. Each winding gets the sharper of them.
    """
    seen = drop != 0
    levels = _robustly(drop, terms, seen)
    increments = _robustly(np.diff(drop), np.diff(terms), seen[:, 1:] & seen[:, :-1] & consecutive)
    sharper = increments.precision > levels.precision
    return Response(*(np.where(sharper, a.T, b.T).T for a, b in zip(increments, levels, strict=True)))


def _around_the_third(seen: Bools) -> Rows:
    """Infinities for the gaps, of such signs that a row's lower third is that of its other samples."""
    (row, sample), found = np.divmod(np.flatnonzero(~seen), seen.shape[1]), np.zeros(seen.shape, np.float32)
    below = seen.shape[1] // 3 - (seen.shape[1] - np.bincount(row)) // 3
    found[row, sample] = np.where(np.arange(len(row)) - np.searchsorted(row, row) < below[row], -np.inf, np.inf)
    return found


def _robustly(rows: Rows, terms: Rows, seen: Bools) -> Response:
    """Student's t by iterated least squares (Lange et al. 1989), with a sandwich variance from blocks of time."""
    weight: Rows = seen.astype(np.float32)
    third, in_gaps = seen.shape[1] // 3, _around_the_third(seen)
    for number in range(1, _REWEIGHTINGS + 1):
        weighted = terms * weight[:, None]
        gram, cross = grams(weighted, terms), (weighted @ rows[..., None]).astype(float)
        gram += (1e-6 * gram + 1e-30) * np.eye(terms.shape[1])
        residual = rows - (np.linalg.solve(gram, cross).swapaxes(1, 2).astype(np.float32) @ terms)[:, 0]
        squares = residual**2
        if number < _REWEIGHTINGS:
            scale = np.partition(squares + in_gaps, third)[:, third, None] / _LOWER_THIRD + np.float32(1e-24)
            weight = seen * np.float32(_TAILS) / (_TAILS + squares / scale)
    slopes = np.linalg.solve(gram[:, TERMS:, TERMS:], gram[:, TERMS:, :TERMS]).swapaxes(1, 2)
    edges = np.unique(np.linspace(0, rows.shape[1], _BLOCKS, endpoint=False).astype(int))
    blocks = np.add.reduceat(weighted * residual[:, None], edges, axis=2).astype(float)
    information, score, blocks = (
        part[:, :TERMS] - slopes @ part[:, TERMS:] for part in (gram[..., :TERMS], cross, blocks)
    )
    inverse, used = (
        np.linalg.pinv(information, _COLLINEAR, hermitian=True),
        np.logical_or.reduceat(seen, edges, 1).sum(1),
    )
    rank = np.maximum(np.einsum("wij,wji->w", information, inverse), 1)
    variance = np.einsum("wib,wib->w", blocks, inverse @ blocks) / rank * used / np.maximum(used - 2, 1)
    # The weights fall with the residuals, which flattens the likelihood.
    curvature = np.clip((weight * (2 * weight - 1)).sum(axis=1) / (weight.sum(axis=1) + 1e-30), 0.2, 1)
    precision = ((used > 2) & (variance > 0)) * curvature**2 / (variance + 1e-300)
    inverse *= np.divide(1, precision, np.zeros_like(precision), where=precision > 0)[:, None, None]
    left = (weight * squares).sum(axis=1) * precision
    return Response(information * precision[:, None, None], score[..., 0] * precision[:, None], inverse, left)
