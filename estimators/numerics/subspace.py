"""The low-rank signal in noisy voltages: its principal components, and the missing readings that it implies.

The components follow the spiked covariance model (Johnstone 2001; Paul 2007). With c = channels / samples and unit
noise, a component of true variance s shows as the eigenvalue (1 + s)(1 + c / s), above the Marchenko-Pastur edge
(1 + sqrt(c))^2. The squared cosine between its sample vector and the true one is (1 - c / s^2) / (1 + c / s).
"""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Bools, Floats

_MAX_DECOMPOSED = 2000  # channels, whose whole covariance is decomposed in a second or two
_MAX_COMPONENTS = 400  # of more channels than that. Meters with noise show fewer.
_JUST_ABOVE_EDGE = 1.01  # times the edge: the least that the first eigenvalue counts as, so that one component is left
_SPARE_DIRECTIONS = 10  # of a random projection, as Halko et al. advise
_FILLING_COMPONENTS = 30
_FILLING_ROUNDS = 3  # With a few percent missing, each round cuts the error tenfold.
# The ridge of each round. It starts large, which keeps the first, rough guesses from confirming themselves.
_FILLING_RIDGES = [max(0.1 * 0.1**step, 1e-7) for step in range(8)]
_TINY = 1e-300  # keeps the Gram matrix invertible if a column is constant


class Components(NamedTuple):
    """The principal components that stand out of the noise. There is at least one, and the strongest is the last."""

    vectors: Floats  # (channels, components)
    strength: Floats  # (components,): the true variance s, in units of the noise's variance
    squared_cosine: Floats  # (components,): between each vector and the true one


def components_of(series: Floats, noise: float) -> Components:
    """The components of (samples, channels) series with zero means, and white noise of this standard deviation."""
    sample_count, channel_count = series.shape
    if channel_count <= _MAX_DECOMPOSED:
        return components_of_gram(series.T @ series, sample_count, noise)
    # In single precision, the weak components and so the tree would differ from one processor to the next.
    singular_values, vectors = truncated_svd(series, min(_MAX_COMPONENTS, sample_count), rounds=3)
    return _components_above_noise(singular_values[::-1] ** 2, vectors[::-1].T, sample_count, noise)


def components_of_gram(gram: Floats, sample_count: int, noise: float) -> Components:
    """The components of a (channels, channels) Gram matrix, under white noise of this standard deviation."""
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    return _components_above_noise(eigenvalues, eigenvectors, sample_count, noise)


def _components_above_noise(gram_eigenvalues: Floats, vectors: Floats, sample_count: int, noise: float) -> Components:
    """The eigenvalues are in rising order. The symbols c and s are those at the top of this module."""
    eigenvalues = gram_eigenvalues / (sample_count * noise**2)
    c = len(vectors) / sample_count
    noise_edge = (1 + np.sqrt(c)) ** 2
    eigenvalues[-1] = max(eigenvalues[-1], _JUST_ABOVE_EDGE * noise_edge)
    is_signal = eigenvalues > noise_edge
    eigenvalues = eigenvalues[is_signal]
    # eigenvalue = (1 + s)(1 + c / s) is a quadratic in 1 + s, and this is its larger root.
    sum_of_roots = eigenvalues + 1 - c
    s = (sum_of_roots + np.sqrt(sum_of_roots**2 - 4 * eigenvalues)) / 2 - 1
    return Components(vectors[:, is_signal], strength=s, squared_cosine=(1 - c / s**2) / (1 + c / s))


def truncated_svd(matrix: np.ndarray, count: int, rounds: int = 2) -> tuple[np.ndarray, np.ndarray]:
    """A truncated singular value decomposition, by random projection (Halko et al. 2011).

    scikit-learn has the same, and takes longer to load than this takes to run.

    Args:
        matrix: (rows, columns).
        rounds: the number of power iterations.

    Returns:
        (count,), the largest singular values in falling order; and (count, columns), their right singular vectors.
    """
    is_wide = len(matrix) < matrix.shape[1]
    tall = matrix.T if is_wide else matrix
    basis = np.random.RandomState(0).normal(size=(tall.shape[1], count + _SPARE_DIRECTIONS)).astype(matrix.dtype)
    for _ in range(rounds):
        basis = np.linalg.qr(tall @ basis).Q
        basis = np.linalg.qr(tall.T @ basis).Q
    basis = np.linalg.qr(tall @ basis).Q
    left, singular_values, right = np.linalg.svd(basis.T @ tall, full_matrices=False)
    vectors = (basis @ left).T if is_wide else right
    return singular_values[:count], vectors[:count]


def fill_gaps(series: Floats) -> Floats:
    """The (samples, columns) series, with each NaN replaced by its conditional mean given the rest of its sample."""
    is_missing = np.isnan(series)
    if not is_missing.any():
        return series
    mean = np.nanmean(series, axis=0)
    centred = series - mean
    _fill_by_interpolation(centred, is_missing)
    sample_count, column_count = series.shape
    if column_count > min(_MAX_DECOMPOSED, sample_count // 2):  # They are too many to invert their covariance.
        _refill_from_components(centred, is_missing)
    else:
        _refill_with_conditional_means(centred, is_missing)
    return centred + mean


def _fill_by_interpolation(series: Floats, is_missing: Bools) -> None:
    for column, is_gap in zip(series.T, is_missing.T, strict=True):
        column[is_gap] = np.interp(np.flatnonzero(is_gap), np.flatnonzero(~is_gap), column[~is_gap])


def _refill_with_conditional_means(series: Floats, is_missing: Bools) -> None:
    """With P the inverse covariance, the conditional mean of a sample x makes P x zero in the missing columns."""
    incomplete_samples = np.flatnonzero(is_missing.any(axis=1))
    for ridge in _FILLING_RIDGES:
        gram = series.T @ series
        precision = np.linalg.inv(gram + np.diag(gram.diagonal() * ridge + _TINY))
        gradients = series[incomplete_samples] @ precision
        for sample, gradient in zip(incomplete_samples, gradients, strict=True):
            missing = np.flatnonzero(is_missing[sample])
            series[sample, missing] -= np.linalg.solve(precision[np.ix_(missing, missing)], gradient[missing])


def _refill_from_components(series: Floats, is_missing: Bools) -> None:
    component_count = min(_FILLING_COMPONENTS, min(series.shape) // 4 + 1)
    for _ in range(_FILLING_ROUNDS):
        _, vectors = truncated_svd(series, component_count)
        series[is_missing] = (series @ vectors.T @ vectors)[is_missing]
