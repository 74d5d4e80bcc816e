"""The Gaussian part of each move's gain, and the edges' lengths after it, without a new fit.

A move replaces up to four edges. As in stepwise regression, it first adds the new edges' regressors and then drops the
old edges'. Each step needs only a small matrix S and a vector r.

To add, S is the precision of the new parameters: their regressors' products, less what the present regressors explain
of them, plus the prior precision (a Schur complement). r is their right-hand side, less what the present fit explains.

    gain  =  ( r' S^-1 r - log det S ) / 2

To drop is to set the old parameters to zero. S is their covariance after the first step, and r is their mean.

    gain  =  ( -r' S^-1 r - log det S ) / 2

Any other quantity, such as a length, has a column u of *loadings* on the parameters of a step. Adding raises its mean
by u' S^-1 r and its variance by u' S^-1 u. Dropping lowers both by the same expressions.

With the Cholesky factor L of S, these are plain dot products of L^-1 u and L^-1 r. To *whiten* is to multiply by L^-1.
"""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.compiled import compile_loop
from feederproof.estimators.wiring.noisy.impedance_prior import GaussianPriors
from feederproof.estimators.wiring.noisy.normal_equations import NormalEquations
from feederproof.estimators.wiring.noisy.posterior import ImpedancePosterior, length_weights, right_hand_side


class MoveOutcomes(NamedTuple):
    """In the arrays of (moves, edges), each new edge has the column of an edge that it replaces."""

    gain: Floats  # (moves,), without the priors' constants. NaN where rounding has cost a matrix its rank.
    kind: Ints  # (moves, edges)
    length_mean: Floats  # (moves, edges)
    length_variance: Floats  # (moves, edges)


class _NewEdges(NamedTuple):
    """The edges that any of the moves adds. `new` counts all their parameters, and `present` the tree's."""

    kind: Ints  # (new edges,)
    start: Ints  # (new edges + 1,), of their parameters
    edge: Ints  # (new,)
    pattern: Ints  # (new,)
    cross: Floats  # (new, present): the products of the regressors
    slopes: Floats  # (new, present): of each new regressor on the present ones
    length_slopes: Floats  # (new, present edges): those slopes, combined as each edge's length combines them
    residual_products: Floats  # (new,): r
    length_weights: Floats  # (new,)


class _OldParameters(NamedTuple):
    """The posterior of the parameters that one move drops."""

    parameters: Ints  # (old,), among the present parameters
    mean: Floats  # (old,)
    covariance: Floats  # (old, old)
    covariance_with_length: Floats  # (old, edges)


def move_outcomes(
    equations: NormalEquations, posterior: ImpedancePosterior, priors: GaussianPriors, removed: Ints, added: Ints
) -> MoveOutcomes:
    """Of each move on its own. `removed` and `added` are (moves, any): its subtrees, and then zeros."""
    is_used = added != 0
    new_subtrees = np.unique(added[is_used])
    added_edges = np.where(is_used, np.searchsorted(new_subtrees, added), -1)
    removed_edges = (removed[..., None] == equations.subtrees).argmax(axis=2)

    regressors = equations.regressors_of(new_subtrees)
    cross = equations.gram_with(regressors)
    new = _NewEdges(
        kind=regressors.kind,
        start=regressors.start,
        edge=regressors.edge,
        pattern=regressors.pattern,
        cross=cross,
        slopes=cross @ posterior.covariance,
        length_slopes=cross @ posterior.covariance_with_length,
        residual_products=right_hand_side(regressors, priors) - cross @ posterior.mean,
        length_weights=length_weights(regressors, priors),
    )
    grams = equations.grams_within(regressors, added_edges)

    each_move = (len(added), 1)
    outcomes = MoveOutcomes(
        gain=np.zeros(len(added)),
        kind=np.tile(equations.regressors.kind, each_move),
        length_mean=np.tile(posterior.length_mean, each_move),
        length_variance=np.tile(posterior.length_variance, each_move),
    )
    edge_counts = is_used.sum(axis=1)
    start = equations.regressors.start
    _apply_moves(outcomes, removed_edges, added_edges, edge_counts, grams, new, start, posterior, priors.precision)
    return outcomes


@compile_loop
def _apply_moves(
    outcomes: MoveOutcomes,
    removed_edges: Ints,
    added_edges: Ints,
    edge_counts: Ints,
    grams: Floats,
    new: _NewEdges,
    present_start: Ints,
    posterior: ImpedancePosterior,
    prior_precision: Floats,
) -> None:
    """Update each row of `outcomes`, which starts as the present tree's."""
    for move, count in enumerate(edge_counts):
        removed = removed_edges[move, :count]
        added = added_edges[move, :count]
        length_mean = outcomes.length_mean[move]
        length_variance = outcomes.length_variance[move]
        for k in range(count):
            outcomes.kind[move, removed[k]] = new.kind[added[k]]
            length_mean[removed[k]] = 0
            length_variance[removed[k]] = 0
        old = _old_posterior(posterior, _parameters_of(removed, present_start), removed)
        precision = _new_precision(new, added, grams[move], prior_precision)
        outcomes.gain[move] += _add_new(new, added, removed, precision, old, length_mean, length_variance)
        outcomes.gain[move] += _drop_old(old, length_mean, length_variance)


@compile_loop
def _add_new(
    new: _NewEdges,
    added: Ints,
    removed: Ints,
    precision: Floats,
    old: _OldParameters,
    length_mean: Floats,
    length_variance: Floats,
) -> float:
    """Take the first step. Update the old parameters and the lengths, and return the gain."""
    parameters = _parameters_of(added, new.start)
    residual = np.empty(len(parameters))
    loadings_on_old = np.empty((len(parameters), len(old.parameters)))
    for i, parameter in enumerate(parameters):
        residual[i] = new.residual_products[parameter]
        for j, old_parameter in enumerate(old.parameters):
            loadings_on_old[i, j] = -new.slopes[parameter, old_parameter]
    loadings_on_lengths = _length_loadings(new, parameters, added, removed)

    factor, log_determinant = _cholesky(precision)
    _whiten_vector(factor, residual)
    _whiten(factor, loadings_on_old)
    _whiten(factor, loadings_on_lengths)

    _update_lengths(length_mean, length_variance, loadings_on_lengths, residual, 1.0)
    _update_old(old, loadings_on_old, loadings_on_lengths, residual)
    return (_sum_of_squares(residual) - log_determinant) / 2


@compile_loop
def _drop_old(old: _OldParameters, length_mean: Floats, length_variance: Floats) -> float:
    """Take the second step, which uses `old` up. Update the lengths, and return the gain."""
    factor, log_determinant = _cholesky(old.covariance)
    _whiten_vector(factor, old.mean)
    _whiten(factor, old.covariance_with_length)
    _update_lengths(length_mean, length_variance, old.covariance_with_length, old.mean, -1.0)
    return (-_sum_of_squares(old.mean) - log_determinant) / 2


# What the two steps start from.


@compile_loop
def _parameters_of(edges: Ints, start: Ints) -> Ints:
    count = 0
    for edge in edges:
        count += start[edge + 1] - start[edge]
    parameters: np.ndarray = np.empty(count, np.uintp)  # An unsigned index spares the loops a test of its sign.
    filled = 0
    for edge in edges:
        for parameter in range(start[edge], start[edge + 1]):
            parameters[filled] = parameter
            filled += 1
    return parameters


@compile_loop
def _old_posterior(posterior: ImpedancePosterior, parameters: Ints, removed: Ints) -> _OldParameters:
    edge_count = len(posterior.length_mean)
    mean = np.empty(len(parameters))
    covariance = np.empty((len(parameters), len(parameters)))
    covariance_with_length = np.empty((len(parameters), edge_count))
    for i, parameter in enumerate(parameters):
        mean[i] = posterior.mean[parameter]
        for j, other in enumerate(parameters):
            covariance[i, j] = posterior.covariance[parameter, other]
        for edge in range(edge_count):
            covariance_with_length[i, edge] = posterior.covariance_with_length[parameter, edge]
        for edge in removed:  # These columns pass to the new edges, which are not yet in the fit.
            covariance_with_length[i, edge] = 0
    return _OldParameters(parameters, mean, covariance, covariance_with_length)


@compile_loop
def _new_precision(new: _NewEdges, added: Ints, gram: Floats, prior_precision: Floats) -> Floats:
    """The lower triangle of the first step's S."""
    parameters = _parameters_of(added, new.start)
    precision = np.empty((len(parameters), len(parameters)))
    for i, parameter in enumerate(parameters):
        edge = new.edge[parameter]
        for j in range(i + 1):
            other = parameters[j]
            explained = 0.0
            for present in range(new.cross.shape[1]):
                explained += new.slopes[parameter, present] * new.cross[other, present]
            precision[i, j] = gram[i, j] - explained
            if new.edge[other] == edge:
                precision[i, j] += prior_precision[new.kind[edge], new.pattern[parameter], new.pattern[other]]
    return precision


@compile_loop
def _length_loadings(new: _NewEdges, parameters: Ints, added: Ints, removed: Ints) -> Floats:
    """(parameters, edges): the change in each length per unit of each new parameter."""
    edge_count = new.length_slopes.shape[1]
    loadings = np.empty((len(parameters), edge_count))
    for i, parameter in enumerate(parameters):
        for edge in range(edge_count):
            loadings[i, edge] = -new.length_slopes[parameter, edge]
        for k, column in enumerate(removed):
            is_own_edge = new.edge[parameter] == added[k]
            loadings[i, column] = new.length_weights[parameter] if is_own_edge else 0
    return loadings


# The updates, from whitened loadings and a whitened r.


@compile_loop
def _update_lengths(mean: Floats, variance: Floats, loadings: Floats, r: Floats, sign: float) -> None:
    for i in range(len(r)):
        for edge in range(len(mean)):
            mean[edge] += sign * loadings[i, edge] * r[i]
            variance[edge] += sign * loadings[i, edge] ** 2


@compile_loop
def _update_old(old: _OldParameters, loadings_on_old: Floats, loadings_on_lengths: Floats, r: Floats) -> None:
    """Only the lower triangle of the covariance is kept up."""
    for i in range(len(r)):
        for j in range(len(old.mean)):
            loading = loadings_on_old[i, j]
            old.mean[j] += loading * r[i]
            for k in range(j + 1):
                old.covariance[j, k] += loading * loadings_on_old[i, k]
            for edge in range(loadings_on_lengths.shape[1]):
                old.covariance_with_length[j, edge] += loading * loadings_on_lengths[i, edge]


# Textbook linear algebra, in place. On matrices this small, a call to LAPACK would cost more than the work.


@compile_loop
def _cholesky(matrix: Floats) -> tuple[Floats, float]:
    """L, which overwrites the lower triangle, and the matrix's log determinant."""
    log_determinant = 0.0
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = np.sqrt(rest) if i == j else rest / matrix[j, j]
        log_determinant += 2 * np.log(matrix[i, i])
    return matrix, log_determinant


@compile_loop
def _whiten(factor: Floats, columns: Floats) -> None:
    for i in range(len(factor)):
        for k in range(i):
            multiple = factor[i, k]
            for column in range(columns.shape[1]):
                columns[i, column] -= multiple * columns[k, column]
        scale = 1 / factor[i, i]
        for column in range(columns.shape[1]):
            columns[i, column] *= scale


@compile_loop
def _whiten_vector(factor: Floats, vector: Floats) -> None:
    for i in range(len(factor)):
        rest = vector[i]
        for k in range(i):
            rest -= factor[i, k] * vector[k]
        vector[i] = rest / factor[i, i]


@compile_loop
def _sum_of_squares(vector: Floats) -> float:
    total = 0.0
    for value in vector:
        total += value**2
    return total
