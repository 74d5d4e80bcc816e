"""What the meter at the head of the feeder says of the phases. Its own labels are right.

A group's load passes through the head meter, on the phases of its connection. So with S the groups' kW and kvar,

    head's kW and kvar by phase  =  sum over groups of M(connection) S  +  unmetered load and losses  +  noise

The mean of the three phases is taken out of both sides. It says nothing of a phase, and it holds most of the load that
unmetered homes have in common with metered ones.
"""

import numpy as np
from scipy.special import logsumexp, softmax

from feederproof.estimators.audit.data.head import Head
from feederproof.estimators.audit.likelihood.regression import variance_inflation
from feederproof.estimators.audit.likelihood.sensitivities import (
    CONNECTIONS,
    TERMS,
    current_weights,
    sequence_currents,
)
from feederproof.estimators.audit.likelihood.sequence_model import rotations
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Floats
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.naming import ORDERS
from feederproof.estimators.numerics.rows import Rows, unit_rows
from feederproof.estimators.numerics.statistics import correlation_error

_ITERATIONS = 8
_DAMPING = 0.5  # All groups are updated at once, and those with alike loads would otherwise overshoot together.
_RANK_TOLERANCE = 1e-6  # of the largest eigenvalue of a covariance


def load_shares(head: Head, phase_sequence: int) -> Floats:
    """M, (connections, 3, 2, 2): the kW and kvar that a kW and a kvar on each connection add to each head channel.

    The channels must carry the same sequence currents as that load does.
    """
    weights = current_weights(np.eye(CONNECTIONS), phase_sequence).astype(float)
    of_channels = weights[head.connection].swapaxes(0, 1).reshape(TERMS, -1)
    return (np.linalg.pinv(of_channels, _RANK_TOLERANCE) @ weights).reshape(CONNECTIONS, 3, 2, 2)


def head_evidence(head: Head, load: Rows, parameters: Parameters) -> Floats:
    """(groups, connections): log-likelihoods, against that the group's load does not pass the head meter.

    `load` is (groups, 2, samples), their kW and kvar. The phase sequence that explains more is taken.
    """
    by_sequence = [_evidence_under(head, load, phase_sequence, parameters) for phase_sequence in (1, -1)]
    return max(by_sequence, key=lambda evidence: logsumexp(evidence, axis=1).sum())


def _evidence_under(head: Head, load: Rows, phase_sequence: int, parameters: Parameters) -> Floats:
    """Each group is regressed on what the others leave of the head's readings, with the others at their means."""
    quantity_count, sample_count = head.load.shape[1:]
    is_read = head.load[:, 0].all(axis=0)
    load = load * is_read
    measured = (head.load - head.load.mean(axis=0)).reshape(-1, sample_count) * is_read
    shares = load_shares(head, phase_sequence)[:, :, :quantity_count]
    shares = (shares - shares.mean(axis=1, keepdims=True)).reshape(CONNECTIONS, -1, 2)
    load_gram = (load @ load.swapaxes(1, 2)).astype(float)
    multiples = np.array(parameters.head_multiples)
    log_weights = np.log(parameters.head_weights)

    mean_share = np.zeros((len(load), *shares.shape[1:]))  # (groups, head channels, 2)
    for _ in range(_ITERATIONS):
        residual = measured - np.tensordot(mean_share.astype(np.float32), load, ([0, 2], [0, 1]))
        covariance = residual @ residual.T.astype(float) / is_read.sum()
        precision = np.linalg.pinv(covariance, _RANK_TOLERANCE, hermitian=True)
        precision /= variance_inflation(residual, load[:, 0]).mean()

        # Each group's own part of the fit is put back, so that its present connection does not count as evidence.
        cross_products = (load @ residual.T).swapaxes(1, 2) + mean_share @ load_gram
        # The subscripts are w for the group, c for the connection, h for the head channel, and k and l for kW or kvar.
        score = np.einsum("chk,whk->wc", precision @ shares, cross_products)
        information = np.einsum("ckl,wkl->wc", shares.swapaxes(1, 2) @ precision @ shares, load_gram)
        # A model error in proportion to the load limits what a large group can claim.
        tempering = 1 + parameters.head_model_error**2 * information.min(axis=1, keepdims=True)
        by_multiple = score[..., None] * multiples - information[..., None] * multiples**2 / 2
        joint = by_multiple / tempering[..., None] + log_weights

        probability = softmax(joint, axis=(1, 2))
        updated = np.einsum("wc,chk->whk", probability @ multiples, shares)
        mean_share += _DAMPING * (updated - mean_share)
    return logsumexp(joint, axis=2)


def naming_log_likelihood_by_voltage(
    head: Head, weight: Floats, voltage: Rows, is_line_to_line: bool, parameters: Parameters
) -> Floats:
    """(namings,): the log-likelihood of each of ORDERS. This serves where the head or the customers have no kW.

    The differences between the three phases' mean voltages follow those that the head's readings predict.

    Args:
        weight: (3, groups), the probability that each is on a, b and c; or else on bc, ca and ab.
        voltage: (groups, samples).
    """
    voltage = ratio(weight @ voltage, weight @ (voltage != 0))
    measured = unit_rows(voltage - voltage.mean(axis=0))
    correlations = []
    for predicted in _predicted_voltages(head, is_line_to_line, parameters):
        correlations.append(measured @ unit_rows(predicted - predicted.mean(axis=0)).T)
    by_order = np.array(correlations)[:, np.arange(3), ORDERS].mean(axis=2).max(axis=0)
    # The true order has about the best correlation. The prediction is rough, so the error is in proportion to that.
    best = max(by_order.max(), 0)
    variance = correlation_error(voltage.shape[1]) ** 2 + (parameters.head_model_error * best) ** 2
    return -((best - by_order) ** 2) / (2 * variance)


def _predicted_voltages(head: Head, is_line_to_line: bool, parameters: Parameters) -> list[Floats]:
    """Each is (3, samples). The head's load predicts a drop under each phase sequence, and its voltage is passed on."""
    connections = [4, 5, 3] if is_line_to_line else [0, 1, 2]  # bc, ca, ab; or a, b, c
    if not head.load.size:
        opposite = np.roll(head.voltage, -1, axis=0) if head.is_line_to_line else head.voltage
        # The voltage between two phases is high when that of the third to neutral is low.
        return [opposite if is_line_to_line == head.is_line_to_line else -opposite]
    kw = head.load[:, 0]
    kvar = head.load[:, 1] if head.load.shape[1] > 1 else parameters.usual_kvar * kw
    predictions = []
    for phase_sequence in (1, -1):
        weights = current_weights(np.eye(CONNECTIONS)[head.connection], phase_sequence)
        currents = sequence_currents(weights, np.stack([kw, kvar], axis=1))
        predictions.append(-rotations(phase_sequence)[connections] @ parameters.usual_line @ currents)
    return predictions
