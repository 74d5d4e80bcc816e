"""What the impedance of an edge is likely to be, learned from the feeder's other edges (empirical Bayes).

An edge has eight parameters, the coefficients of `SHAPES`. Their prior is Gaussian, with one mean and covariance for
edges on one phase and another for the rest, fitted by expectation maximisation. One linear function of them is the
edge's length, whose Gaussian prior is then replaced by a positive, long-tailed one.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from feederproof.estimators.contract import Bools, Floats

_TURN = np.roll(np.eye(3), 1, axis=1)
_ZERO = np.zeros((3, 3))
_SIN_120, _COS_120 = 3**0.5 / 2, -0.5
_REACTIVE_LENGTH = 0.5  # the weight of reactance in a length, beside resistance, which kW measures better
_START_SPREAD = 2  # times the first guess of an impedance, which makes the first prior almost flat
_MIN_EDGES, _MAX_EDGES = 4, 200  # to learn from. The latest are used, which lie nearest.
_OUTLIER = 5  # times the median length. A few transformers or very long lines should not set what is typical.
_MIN_MEAN_LENGTH = 0.05  # of the last prior's. Under this the fit has collapsed, and is passed over.
_LENGTH_FLOOR, _SHAPE_FLOOR = 0.3, 0.01  # the least variance along the mean and across it, relative to its square
_ANYTHING_AT_ALL = -9.0  # the log of the prior density left to any length, negative ones included
_ANYTHING_SCALE = 5.0  # typical lengths, of that Cauchy tail


def _shapes() -> Floats:
    """(parameters, 6 flows, 3 phases): how the real and reactive flow on each phase can move each voltage.

    Own phase first, then the next and the previous phase, which covers any balanced line in wye or
    delta. The last two let the mutual reactances differ, as they do on a line that is not transposed.
    """
    shapes = [np.vstack(pair) for c in (np.eye(3), _TURN, _TURN.T) for pair in ((c, _ZERO), (_ZERO, c))]
    for uneven in (np.array([1, -1, 0]), np.array([1, 1, -2]) / 3**0.5):
        mutual = np.diag(uneven) @ _TURN
        shapes.append(np.vstack([_SIN_120 * (mutual.T - mutual), _COS_120 * (mutual + mutual.T)]))
    return np.array(shapes)


SHAPES = _shapes()
SIZE = len(SHAPES)


class Gaussians(NamedTuple):
    """One prior for each of several edges, along the first axes."""

    mean: Floats
    precision: Floats
    constant: Floats  # of the log density
    length: Floats  # `length @ parameters` is the edge's length; 1 is typical
    variance: Floats  # of that length

    def of(self, index: np.ndarray) -> "Gaussians":
        return Gaussians(*(part[index] for part in self))


class LinePrior:
    """`kinds` holds the prior of an edge on one phase, and that of any other."""

    def __init__(self, scale: float, reactive: bool) -> None:
        self._reactive, self._edges = reactive, dict[int, tuple[bool, Floats, Floats]]()
        start = self._gaussian(np.where(np.arange(SIZE) < 2, scale, 0.0), (_START_SPREAD * scale) ** 2 * np.eye(SIZE))
        self._kinds = [start, start]

    @property
    def kinds(self) -> Gaussians:
        return Gaussians(*map(np.array, zip(*self._kinds, strict=True)))

    def learn(self, buses: list[int], several: Bools, means: Floats, covariances: Floats) -> None:
        """One step of expectation maximisation, with these posteriors in place of earlier ones for the same buses."""
        for bus, *posterior in zip(buses, several.tolist(), means, covariances, strict=True):
            self._edges.pop(bus, None)
            self._edges[bus] = (posterior[0], posterior[1], posterior[2])
        latest = list(self._edges.values())[-_MAX_EDGES:]
        for kind, old in enumerate(self._kinds):
            if len(edges := [edge for edge in latest if edge[0] == kind]) < _MIN_EDGES:
                continue
            values = np.array([mean for _, mean, _ in edges])
            lengths = np.abs(values @ old.length)
            values = values / np.maximum(lengths / (_OUTLIER * np.median(lengths)), 1)[:, None]
            mean = values.mean(axis=0)
            spread = np.cov(values.T) + np.mean([covariance for *_, covariance in edges], axis=0)
            if mean @ old.length > _MIN_MEAN_LENGTH:
                across = _SHAPE_FLOOR * (mean @ mean) / len(edges) ** 0.5 * np.eye(SIZE)
                self._kinds[kind] = self._gaussian(mean, spread + _LENGTH_FLOOR * np.outer(mean, mean) + across)

    def _gaussian(self, mean: Floats, covariance: Floats) -> Gaussians:
        length = np.zeros(SIZE)
        length[:2] = 1, _REACTIVE_LENGTH * self._reactive
        length /= length @ mean
        precision = np.linalg.inv(covariance).astype(float)
        constant = 0.5 * (np.linalg.slogdet(precision)[1] - mean @ precision @ mean)
        return Gaussians(mean, precision, constant, length, length @ covariance @ length)


def line_like(mean: Floats, variance: Floats, wide: Floats) -> Floats:
    """The change in log-likelihood when each length's Gaussian prior gives way to a positive, long-tailed one.

    `mean` and `variance` are the lengths' posteriors and `wide` the Gaussian's variance. The other
    prior is a gamma of shape 2 and mean 1, with a small share left to anything at all.
    """
    variance = np.clip(variance, 1e-12, 0.99 * wide)
    spread = 1 / (1 / variance - 1 / wide)
    centre = spread * (mean / variance - 1 / wide)
    gaussian = -0.5 * ((centre - 1) ** 2 / (spread + wide) + np.log(2 * np.pi * (spread + wide)))
    z = (centre - 2 * spread) / np.sqrt(spread)
    tail = log_ndtr(z)
    mills = np.exp(np.minimum(-0.5 * (z**2 + np.log(2 * np.pi)) - tail, 50))
    gamma = np.log(4 * np.sqrt(spread) * np.maximum(z + mills, 1e-9)) + 2 * (spread - centre) + tail
    return np.logaddexp(gamma, _ANYTHING_AT_ALL - np.log1p((centre / _ANYTHING_SCALE) ** 2)) - gaussian
