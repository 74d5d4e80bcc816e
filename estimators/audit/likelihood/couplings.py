"""How strongly each two segments are coupled below the primary.

With kW, the coupling is their shared impedance:

    b_ij  =  - <r_i, a_j> / <a_j, a_j>  +  the impedance that `drops.py` has already fitted for j's group

r_i is segment i's residual, and a_j is segment j's effective load. Within a group, b_ij and b_ji are positive and equal
(reciprocity). Between unlike phases the mutual impedance is rotated by 120 degrees, one way in b_ij and the other way
in b_ji, so that one of the two is about zero or less.

The covariance of two residuals is a second coupling. It shows the load that no reading of kW has.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.audit.likelihood.drops import Drops, effective_load, load_slopes
from feederproof.estimators.audit.likelihood.regression import block_starts, variance_inflation
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.division import precision_of, ratio
from feederproof.estimators.numerics.partitions import members_of_parts, part_sizes
from feederproof.estimators.numerics.rows import Rows, dot, sum_by_group
from feederproof.estimators.numerics.statistics import MAD_TO_SD

_BLOCKS = 48  # of time, in each of which a meter's gaps count as spread evenly
_SCATTER_ROWS = 200  # segments that are sampled for the scatter of the couplings
_MIN_FOR_SCATTER = 40  # segments, for most pairs to be unrelated
# Variances in per unit squared. They keep the weights of noise-free readings within single precision.
_IMPEDANCE_NOISE_FLOOR = 1e-24
_COVARIANCE_NOISE_FLOOR = 1e-12


@dataclass(frozen=True, eq=False)
class Couplings:
    """One kind of coupling between every two segments.

    The estimate for a pair is `weighted / weight`, and that for two sets is the quotient of their sums. An impedance is
    in per unit per kW of effective load, and a covariance in per unit squared.
    """

    kind: Literal["impedance", "covariance"]
    weighted: Rows  # (segments, segments), a row for each voltage and a column for each load: estimate times weight
    weight: Rows  # the inverse of its variance, and 0 on the diagonal. A covariance gives half to each direction.
    own: Floats  # (segments,): with itself, which is its own impedance or its residual's variance; NaN if unknown
    own_variance: Floats


def couplings_with_power(segments: Segments, drops: Drops, parameters: Parameters) -> list[Couplings]:
    """The shared impedances; and the covariances too, if the residuals of a group are correlated."""
    residual = drops.residual
    group = drops.assignment.group
    # The design effect: residuals that the segments of a group have in common do not average out among them.
    design_effect = ratio(dot(residual, sum_by_group(group, residual)[group]), dot(residual, residual))
    couplings = [_shared_impedances(segments, drops, design_effect, parameters)]

    other_count = part_sizes(group) - 1
    is_telling = (other_count > 0) & (design_effect != 0)
    correlation = (design_effect[is_telling] - 1) / other_count[is_telling]
    if is_telling.any() and np.median(correlation) > parameters.min_residual_correlation:
        couplings.append(_covariances(segments, drops))
    return [_calibrated(kind, parameters) for kind in couplings]


def couplings_by_voltage(segments: Segments, drops: Drops, parameters: Parameters) -> list[Couplings]:
    """The covariances, which are the only kind of coupling without kW."""
    return [_calibrated(_covariances(segments, drops), parameters)]


def _shared_impedances(segments: Segments, drops: Drops, design_effect: Floats, parameters: Parameters) -> Couplings:
    load = effective_load(segments, parameters)
    slopes = load_slopes(segments, load)
    variance = drops.variance * np.maximum(design_effect, 1)
    precision = precision_of(variance, _IMPEDANCE_NOISE_FLOOR).astype(np.float32)[:, None]
    squares = _squares_when_read(segments, load)
    weighted = -(drops.residual @ load.T) * precision
    weight = squares * precision

    phase = drops.assignment.phase
    for members in members_of_parts(drops.assignment.transformer):
        if len(members) < 2:
            continue
        block = np.ix_(members, members)
        steps = (phase[members] - phase[members, None]) % 3
        # The residuals lack what `drops.py` has fitted, so that is added back, per unit of j's effective load.
        fitted = np.einsum("ijk,kj->ij", drops.group_impedance[members[:, None], steps], slopes[:, members])
        weighted[block] += fitted * weight[block]
        if steps.any():
            factor = _equalising_factor(weight[block].astype(float), segments, members)
            weighted[block] *= factor
            weight[block] *= factor

    own_squares = squares.diagonal()
    own_impedance = np.where(own_squares > 0, np.einsum("ik,ki->i", drops.own_impedance, slopes), np.nan)
    return Couplings("impedance", weighted, weight, own_impedance, ratio(drops.variance, own_squares))


def _squares_when_read(segments: Segments, load: Rows) -> Rows:
    """(segments, segments): each load's sum of squares over the samples at which each voltage was read."""
    sample_count = load.shape[1]
    starts = block_starts(sample_count, _BLOCKS)
    read_count = np.add.reduceat(segments.is_read, starts, axis=1, dtype=np.float32)
    read_share = read_count / np.diff(starts, append=sample_count)
    return read_share.astype(np.float32) @ np.add.reduceat(load**2, starts, axis=1).T


def _equalising_factor(weight: Floats, segments: Segments, members: Ints) -> Floats:
    """(members, members): the factor that gives both directions of each pair the harmonic mean of their weights.

    Between two phases of a transformer, one direction is raised and the other lowered. Equal weights cancel that.
    """
    has_reverse = weight.T > 0
    factor = np.where(has_reverse, ratio(2 * weight.T, weight + weight.T), 1)
    # A load across two phases, or on several at once, also moves the other phases in one direction. So for such
    # meters, one direction alone says nothing.
    is_plain = ~segments.is_line_to_line[members] & (segments.meter_phase_count[members] == 1)
    return factor * (has_reverse | np.outer(is_plain, is_plain))


def _covariances(segments: Segments, drops: Drops) -> Couplings:
    """Of the residuals after their usual lag-1 autocorrelation is removed (prewhitening)."""
    now = drops.residual[:, 1:]
    before = drops.residual[:, :-1]
    has_both = segments.is_read[:, 1:] & segments.is_read[:, :-1]
    autocorrelation = ratio(dot(now, before), dot(before, before))[has_both.any(axis=1)]
    usual_autocorrelation = np.float32(np.median(autocorrelation) if len(autocorrelation) else 0)
    residual = (now - usual_autocorrelation * before) * has_both

    sample_count = np.maximum(has_both.sum(axis=1), 1)
    variance = dot(residual, residual) / sample_count
    inflation = variance_inflation(residual, residual)
    precision = (precision_of(variance, _COVARIANCE_NOISE_FLOOR) / np.sqrt(inflation)).astype(np.float32)
    weight_per_sample = np.outer(precision, precision / 2)
    is_present = has_both.astype(np.float32)
    return Couplings(
        "covariance",
        weighted=residual @ residual.T * weight_per_sample,
        weight=is_present @ is_present.T * weight_per_sample,
        own=np.where(variance > 0, variance, np.nan),
        own_variance=2 * variance**2 / sample_count,
    )


def _calibrated(couplings: Couplings, parameters: Parameters) -> Couplings:
    """Most pairs share nothing, so their scatter shows by how much loads that move together inflate the errors.

    The two matrices are changed in place, because they are the largest arrays of an audit.
    """
    weighted = couplings.weighted
    weight = couplings.weight
    np.fill_diagonal(weighted, 0)
    np.fill_diagonal(weight, 0)
    sampled = slice(None, None, max(len(weight) // _SCATTER_ROWS, 1))
    pair_sum = weighted[sampled] + weighted[:, sampled].T
    pair_weight = weight[sampled] + weight[:, sampled].T
    z_scores = pair_sum[pair_weight > 0] / np.sqrt(pair_weight[pair_weight > 0])
    scatter = 1.0
    if len(weight) >= _MIN_FOR_SCATTER and z_scores.size:
        scatter = MAD_TO_SD * np.median(np.abs(z_scores - np.median(z_scores)))
    inflation = np.float32(np.clip(scatter, 1, parameters.max_error_inflation) ** 2)
    weighted /= inflation
    weight /= inflation
    return replace(couplings, own_variance=couplings.own_variance * inflation)
