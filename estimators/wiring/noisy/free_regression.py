"""The regression of every drop on every current, which assumes no tree.

It serves twice. Its residuals give the covariance of the errors, whose inverse weights the fit of each tree
(generalised least squares). And no tree can explain more than it does, which shows how well the best tree fits.
"""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.subspace import components_of_gram

_SAMPLES_PER_CURRENT = 2  # With fewer, the regression would fit over half of the noise.
_SPARE_SAMPLES_PER_DROP = 1.5  # beyond one for each current, for the residuals' covariance to have its full rank
_RIDGE = 1e-11  # of each current's sum of squares, for kvar that is a multiple of kW
_ZERO_CURRENT_RIDGE = 1e-300  # A current that is all zeros gets a slope of 0.
_MIN_NOISE_VARIANCE = 1e-30  # for an exact fit, whose residual variance may round to under zero
_NOISE_MARGIN = 1.05  # on the noise level, so that the largest eigenvalue of noise alone is taken for no factor
_MIN_OWN_VARIANCE = 0.5  # of the noise variance, for a channel that the factors seem to explain wholly
_UPSTREAM_VARIANCE = 1e7  # noise variances, which leaves the voltage of each phase above the top bus unknown


class FreeRegression(NamedTuple):
    """Products are summed over time."""

    current_products: Floats  # (currents, currents)
    cross_products: Floats  # (currents, drops)
    explained: Floats  # (drops, drops): the products of the fitted drops
    residual_covariance: Floats  # (drops, drops), per unit squared
    degrees_of_freedom: int  # of the residuals
    noise_level: float  # the standard deviation of one meter's error, per unit


def has_enough_samples(drop_count: int, current_count: int, degrees_of_freedom: int) -> bool:
    """Whether the samples suffice to regress so many drops on so many currents, and to estimate their errors."""
    if degrees_of_freedom <= _SAMPLES_PER_CURRENT * current_count:
        return False
    return degrees_of_freedom - current_count > _SPARE_SAMPLES_PER_DROP * drop_count


def free_regression(products: Floats, current_count: int, degrees_of_freedom: int) -> FreeRegression:
    """Least squares from the (currents + drops, currents + drops) sums of products, the currents first."""
    current_products = products[:current_count, :current_count]
    cross_products = products[:current_count, current_count:]
    drop_products = products[current_count:, current_count:]
    ridge = np.diag(_RIDGE * current_products.diagonal() + _ZERO_CURRENT_RIDGE)
    explained = cross_products.T @ np.linalg.solve(current_products + ridge, cross_products)
    residual_freedom = degrees_of_freedom - current_count
    covariance = (drop_products - explained) / residual_freedom
    noise_level = _noise_level(covariance)
    return FreeRegression(current_products, cross_products, explained, covariance, residual_freedom, noise_level)


def _noise_level(residual_covariance: Floats) -> float:
    """From the eigenvalue just under the median, since on a few channels half of them may be common factors."""
    eigenvalues = np.linalg.eigvalsh(residual_covariance)
    variance = eigenvalues[max(len(eigenvalues) - 3, 0) // 2]
    return float(np.sqrt(max(variance, _MIN_NOISE_VARIANCE)))


def error_precision(regression: FreeRegression, phase: Ints) -> Floats:
    """The inverse of the errors' covariance, which is the sum of three parts.

    They are each meter's own noise, the common factors that stand out of the residuals (the spiked covariance model),
    and the unknown voltage upstream, which moves all channels on one phase alike.

    Args:
        phase: (drops,), from 0 to 2.

    Returns:
        (drops, drops), in 1 / per unit squared.
    """
    covariance = regression.residual_covariance
    degrees_of_freedom = regression.degrees_of_freedom
    noise_variance = regression.noise_level**2
    raised_level = _NOISE_MARGIN * regression.noise_level
    factors = components_of_gram(covariance * degrees_of_freedom, degrees_of_freedom, raised_level)
    factor_covariance = (factors.vectors * factors.strength) @ factors.vectors.T * raised_level**2
    meter_variance = np.maximum(
        covariance.diagonal() - factor_covariance.diagonal(), _MIN_OWN_VARIANCE * noise_variance
    )
    upstream_covariance = _UPSTREAM_VARIANCE * noise_variance * np.equal.outer(phase, phase)
    return np.linalg.inv(np.diag(meter_variance) + factor_covariance + upstream_covariance)


class PatchData(NamedTuple):
    """All that the likelihood of a patch's trees needs of the readings. Buses are numbered within the patch."""

    regression: FreeRegression
    weights: Floats  # (drops, drops), from `error_precision`
    current_bus: Ints  # (currents,)
    current_slot: Ints  # (currents,): 0 to 2 for the real current on each phase, and 3 to 5 for the reactive
    drop_bus: Ints  # (drops,)
    drop_phase: Ints  # (drops,)

    @property
    def free_chi_square(self) -> float:
        """The weighted sum of squares that the free regression explains."""
        return float(np.sum(self.weights * self.regression.explained))

    @property
    def chance_chi_square(self) -> float:
        """What it would explain of the errors alone: one for each current and each independent error."""
        error_count = max(float(np.sum(self.weights * self.regression.residual_covariance)), 1.0)
        return len(self.current_bus) * error_count
