"""More evidence on the phases of groups near the source, where the shared impedance is too small to show them.

By reciprocity, such a group's own load moves the other groups' voltages as much as theirs moves its own. The mean
voltage of each phase has little noise, and the differences between the three need no reference.
"""

import numpy as np
from scipy.special import logsumexp

from feederproof.estimators.audit.likelihood.primary import LoadedPrimary
from feederproof.estimators.audit.likelihood.regression import variance_inflation
from feederproof.estimators.audit.likelihood.sensitivities import CONNECTIONS, current_weights, sequence_currents
from feederproof.estimators.audit.likelihood.sequence_model import DISTANCES, SequenceModel
from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.rows import dot, regression_residual

_BANDS = 3  # of electrical distance, whose currents move the other groups' voltages unequally
_REWEIGHTINGS = 2
_LOCAL_SAMPLES = 25  # over which the residuals' variance is summed
_MIN_SAMPLE_WEIGHT = 1e-12
_MIN_SQUARES = 1e-20  # per unit squared, for noise-free readings


def near_source_evidence(primary: LoadedPrimary, model: SequenceModel, connection: Floats, distance: Floats) -> Floats:
    """(groups, connections): log-likelihoods to add to those of the groups' own sensitivities.

    Args:
        connection: (groups, connections), the probability of each so far.
        distance: (groups,), electrical.
    """
    parameters = primary.parameters
    is_near = (distance < parameters.near_source_distance) & primary.has_voltage
    evidence = np.zeros_like(connection)
    if is_near.any():
        evidence[is_near] = _reciprocal_log_likelihood(primary, model, connection, distance, is_near)
    return np.maximum(evidence - evidence.max(axis=1, keepdims=True), -parameters.max_near_source_evidence)


def _reciprocal_log_likelihood(
    primary: LoadedPrimary, model: SequenceModel, connection: Floats, distance: Floats, is_near: Bools
) -> Floats:
    """(near groups, connections), from the effect of each one's load on the differences between the far phases."""
    far = np.flatnonzero(~is_near)
    common_kind = connection[far].sum(axis=0).reshape(2, 3).sum(axis=1).argmax()
    three_phases = 3 * common_kind + np.arange(3)
    contrasts = _phase_contrasts(primary, far, (connection[far][:, three_phases] > 0.5).T, is_near)
    if contrasts is None:
        return np.zeros((is_near.sum(), CONNECTIONS))

    weights = current_weights(connection, model.phase_sequence)
    bands = np.array_split(far[np.argsort(distance[far].round(3), kind="stable")], _BANDS)
    far_currents = np.vstack([sequence_currents(weights[band], primary.load[band]) for band in bands])
    residual, sample_scale = _reweighted_residual(contrasts, far_currents)
    load = primary.load[is_near] * sample_scale
    # Three contrasts that add up to zero have two degrees of freedom at each sample.
    variance = dot(residual, residual) @ variance_inflation(residual, load[:, 0]) / (2 * residual.shape[1])

    expected = model.expected[is_near].mean(axis=0)[three_phases]  # (3, TERMS), at a distance of 1
    # (connections, 3, 2): how kW and kvar on each connection move each contrast, at a distance of 1.
    slopes = (expected - expected.mean(axis=0)) @ current_weights(np.eye(CONNECTIONS), model.phase_sequence)
    score = ratio(np.einsum("cpk,wkp->wc", slopes, load @ residual.T), variance)
    information = ratio(np.einsum("cpk,wkl,cpl->wc", slopes, load @ load.swapaxes(1, 2), slopes), variance)
    distances = DISTANCES[primary.parameters.near_source_distance > DISTANCES]
    by_distance = score[..., None] * distances - information[..., None] * distances**2 / 2
    return logsumexp(by_distance, axis=2, b=1 / len(distances))


def _phase_contrasts(primary: LoadedPrimary, far: Ints, on_phase: Bools, is_near: Bools) -> Floats | None:
    """(3, samples): each phase's mean drop less the mean of the three. None if a phase has no far group."""
    is_read = primary.is_read[far]
    from_source = (primary.voltage - primary.reference(is_near.astype(float)))[far] * is_read
    # The square gives nearly all the weight to the quietest groups, which lie before the first regulator.
    weight = on_phase * (is_read.mean(axis=1) / (dot(from_source, from_source) + _MIN_SQUARES)) ** 2
    total_weight = weight @ is_read
    if not total_weight.any(axis=1).all():
        return None
    drops = -ratio(weight @ primary.voltage[far], total_weight)
    return (drops - drops.mean(axis=0)) * total_weight.all(axis=0)


def _reweighted_residual(contrasts: Floats, currents: Floats) -> tuple[Floats, Floats]:
    """The scaled residual on the currents, and the scale. Days that fit badly, as during switching, count less."""
    scale = np.ones(contrasts.shape[1])
    centred = slice(_LOCAL_SAMPLES // 2, _LOCAL_SAMPLES // 2 + len(scale))
    residual = regression_residual(contrasts, currents.astype(float))
    for _ in range(_REWEIGHTINGS):
        local_variance = np.convolve((residual**2).sum(axis=0) / scale**2, np.ones(_LOCAL_SAMPLES))[centred]
        usual = np.median(local_variance)
        scale = np.sqrt(ratio(usual, np.maximum(local_variance, usual)) + _MIN_SAMPLE_WEIGHT)
        residual = regression_residual(contrasts * scale, currents * scale)
    return residual, scale
