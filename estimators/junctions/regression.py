"""One regression of every voltage on every load, whose coefficients are the impedances that they share."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats, Ints

_RIDGE = 1e-6  # of each regressor's sum of squares
_COMMON_NOISE = 10  # times the median eigenvalue. A larger eigenvalue of the residuals is a wandering source.
_MIN_SUM_OF_SQUARES = 1e-30  # keeps the Gram matrix invertible if a load is zero
_MIN_VARIANCE = 1e-24  # per unit squared, for a voltage that is fitted exactly
_TINY_VARIANCE = 1e-100


@dataclass(frozen=True, eq=False)
class LeafSeries:
    """The detrended readings at the leaves of a tree, which are meters or whole transformers.

    Every array has a row for each phase of each leaf.
    """

    voltage: Floats  # (rows, samples), per unit and zero where missing
    loads: list[Floats]  # kW, and kvar if there is any, in the same shape. They are scaled to 1 per unit of voltage.
    phase: Ints  # (rows,): the phase index
    leaf: Ints  # (rows,): the number of the leaf, from 0


class RowPairs(NamedTuple):
    """Some of a regression's coefficients. Each array is (pairs,)."""

    voltage_row: Ints
    load_row: Ints
    weight: Floats  # the inverse variance of the coefficient of kW


@dataclass(frozen=True, eq=False)
class LoadRegression:
    """The regression on one `LeafSeries`. The *quantities* are kW, and kvar if there is any."""

    coefficient: Floats  # (voltage rows, load rows, quantities): the fall in voltage, per unit per kW or kvar
    residual_variance: Floats  # (voltage rows,)
    covariance: Floats  # (load rows, quantities, quantities): of the coefficients, if the residual's variance is 1
    phase_shift: Ints  # (voltage rows, load rows): 0, 1 or 2 if the load is on the same, the next or the previous phase
    leaf: Ints  # (rows,)

    @property
    def quantity_count(self) -> int:
        """2 if the loads have kvar, and otherwise 1."""
        return self.coefficient.shape[2]

    def kw_variance(self, voltage_row: Ints, load_row: Ints) -> Floats:
        """The variance of the coefficient of kW, for each of these pairs of rows."""
        return self.residual_variance[voltage_row] * self.covariance[load_row, 0, 0]

    def pairs(self, phase_shift: int) -> RowPairs:
        """The pairs of rows with this phase shift. Those within one leaf are left out, unless there are no others."""
        has_shift = self.phase_shift == phase_shift
        between_leaves = has_shift & (self.leaf[:, None] != self.leaf)
        voltage_row, load_row = np.nonzero(between_leaves if between_leaves.any() else has_shift)
        return RowPairs(voltage_row, load_row, 1 / (self.kw_variance(voltage_row, load_row) + _TINY_VARIANCE))


def regress_on_loads(series: LeafSeries, upstream_voltages: list[Floats]) -> LoadRegression:
    """Fit every voltage to all the loads, by ridge regression.

    Args:
        upstream_voltages: further regressors, each (samples,), which stand for the grid above these leaves.
    """
    row_count = len(series.phase)
    quantity_count = len(series.loads)
    regressors = np.vstack([*series.loads, *upstream_voltages])
    regressor_count, sample_count = regressors.shape

    gram = regressors @ regressors.T
    ridge = _RIDGE + (regressor_count / sample_count) ** 4  # It grows where loads are nearly as many as samples.
    inverse_gram = np.linalg.inv(gram + np.diag(ridge * gram.diagonal() + _MIN_SUM_OF_SQUARES))
    slopes = series.voltage @ regressors.T @ inverse_gram
    residual = (series.voltage - slopes @ regressors) * (series.voltage != 0)

    load_slopes = slopes[:, : quantity_count * row_count].reshape(row_count, quantity_count, row_count)
    coefficient = -load_slopes.transpose(0, 2, 1)
    phase_shift = (series.phase - series.phase[:, None]) % 3
    if row_count > 3 and _has_common_noise(residual):
        coefficient -= _bias_of_each_load(coefficient, phase_shift)
        residual -= residual.mean(axis=0)
    degrees_of_freedom = max(sample_count - regressor_count, 1)
    residual_variance = (residual**2).sum(axis=1) / degrees_of_freedom + _MIN_VARIANCE

    regressors_of_row = np.arange(row_count)[:, None] + row_count * np.arange(quantity_count)
    covariance = inverse_gram[regressors_of_row[:, :, None], regressors_of_row[:, None]]
    return LoadRegression(coefficient, residual_variance, covariance, phase_shift, series.leaf)


def _has_common_noise(residual: Floats) -> bool:
    eigenvalues = np.linalg.eigvalsh(residual @ residual.T)
    return bool(eigenvalues[-1] > _COMMON_NOISE * np.median(eigenvalues))


def _bias_of_each_load(coefficient: Floats, phase_shift: Ints) -> Floats:
    """(load rows, quantities): what a load's chance correlation with the source adds to all of its coefficients.

    Shared impedances on one phase are reciprocal, so the mean asymmetry of the coefficients shows it.
    """
    is_same_phase = (phase_shift == 0)[..., None]
    asymmetry = coefficient - coefficient.transpose(1, 0, 2)
    return (asymmetry * is_same_phase).sum(axis=0) / is_same_phase.sum(axis=0)
