"""The Gaussian posterior of a tree's impedances, which is the solution of a ridge regression.

With the normal equations of `normal_equations.py`,

    covariance  =  ( X' W X + prior precision )^-1
    mean        =  covariance ( X' W y + prior precision * prior mean )
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.compiled import compile_loop
from feederproof.estimators.wiring.noisy.impedance_prior import GaussianPriors
from feederproof.estimators.wiring.noisy.regressors import EdgeRegressors


class ImpedancePosterior(NamedTuple):
    """Parameters are in per unit of voltage per kW or kvar, and a typical length is 1."""

    mean: Floats  # (parameters,)
    covariance: Floats  # (parameters, parameters)
    covariance_with_length: Floats  # (parameters, edges)
    length_mean: Floats  # (edges,)
    length_variance: Floats  # (edges,)


def impedance_posterior(gram: Floats, regressors: EdgeRegressors, priors: GaussianPriors) -> ImpedancePosterior:
    """Raises `LinAlgError` if the currents are too few or too alike to fit."""
    covariance = _inverse(_posterior_precision(gram, regressors, priors))
    mean = covariance @ right_hand_side(regressors, priors)
    return _with_lengths(mean, covariance, length_weights(regressors, priors), regressors.edge)


def right_hand_side(regressors: EdgeRegressors, priors: GaussianPriors) -> Floats:
    """(parameters,): X' W y + prior precision * prior mean."""
    return regressors.drop_products + priors.right_hand_side[regressors.kind[regressors.edge], regressors.pattern]


def length_weights(regressors: EdgeRegressors, priors: GaussianPriors) -> Floats:
    """(parameters,): the weight of each in the length of its own edge."""
    return priors.length_weights[regressors.kind[regressors.edge], regressors.pattern]


@compile_loop
def _with_lengths(mean: Floats, covariance: Floats, weights: Floats, edge_of: Ints) -> ImpedancePosterior:
    """Each length is a weighted sum of its edge's parameters, and its moments follow from theirs."""
    edge_count = edge_of[-1] + 1
    covariance_with_length = np.zeros((len(mean), edge_count))
    length_mean = np.zeros(edge_count)
    length_variance = np.zeros(edge_count)
    for parameter, edge in enumerate(edge_of):
        for other in range(len(mean)):
            covariance_with_length[other, edge] += weights[parameter] * covariance[parameter, other]
    for parameter, edge in enumerate(edge_of):
        length_mean[edge] += weights[parameter] * mean[parameter]
        length_variance[edge] += weights[parameter] * covariance_with_length[parameter, edge]
    return ImpedancePosterior(mean, covariance, covariance_with_length, length_mean, length_variance)


@compile_loop
def _posterior_precision(gram: Floats, regressors: EdgeRegressors, priors: GaussianPriors) -> Floats:
    precision = gram.copy()
    for edge, kind in enumerate(regressors.kind):
        first = regressors.start[edge]
        count = regressors.start[edge + 1] - first
        for i in range(count):
            for j in range(count):
                precision[first + i, first + j] += priors.precision[kind, i, j]
    return precision


def _inverse(matrix: Floats) -> Floats:
    """Of a positive definite matrix, which is overwritten. LAPACK takes the transpose without a copy."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError
    inverse = lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T
    _mirror_upper_triangle(inverse)
    return inverse


@compile_loop
def _mirror_upper_triangle(matrix: Floats) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j] = matrix[j, i]
