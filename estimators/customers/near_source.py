"""More evidence on the phases of windings near the source, which answer the feeder's load too little to show theirs.

By reciprocity, their own load moves the other windings' voltages as much. The mean voltage of each phase has little
noise, and the differences between the three need no reference. Each winding's load is also its own, so the evidence of
a lateral's windings adds up, if they are taken to share their phase as they do their label.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import logsumexp, softmax

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.customers.drops import lingering
from feederproof.estimators.customers.primary import Primary
from feederproof.estimators.customers.response import CONNECTIONS, mixing
from feederproof.estimators.customers.template import DEPTHS, Template
from feederproof.estimators.numerics.series import beyond, dot

_NEAR = 0.35  # of the typical depth. Nearly all the others share the whole of such a path.
_BANDS = 3  # of depth, whose currents move the other windings' voltages unequally
_REWEIGHTINGS, _LOCAL_SAMPLES = 2, 25
_MAX_EVIDENCE = 9.0  # in log-likelihood. A neighbour on its own lateral can pass for the feeder, and mislead it.
_APART = 0.2  # the share of near windings with one label that are not on the same lateral as the rest
_WRONG_LATERAL = 0.05  # for each other phase


def near_source_evidence(
    primary: Primary, template: Template, connection: Floats, depth: Floats, direct: Floats, label: Ints
) -> Floats:
    """(windings, connections), to add to the `direct` log-likelihoods. `label` is the connection on record, or -1."""
    near, found = (depth < _NEAR) & primary.seen.any(axis=1), np.zeros_like(direct)
    if primary.load is None or not near.any():
        return found
    found[near] = _reciprocal(primary, template, connection, depth, near)
    found = np.maximum(found - found.max(axis=1, keepdims=True), -_MAX_EVIDENCE)
    alone = np.bincount(primary.transformer)[primary.transformer] == 1
    for own in np.unique(label[label >= 0]):
        members = np.flatnonzero(near & alone & (label == own))
        options = own // 3 * 3 + (own + np.arange(3)) % 3
        # Their direct evidence has the reference's error in common, and so counts once.
        block = np.ix_(members, options)
        found[block] += lateral_evidence(found[block] + direct[block] / max(len(members), 1))
    return found


def lateral_evidence(evidence: Floats) -> Floats:
    """What the others say of each winding's phase, from (windings, 3) log-likelihoods with the label's first."""
    prior = np.log([1 - 2 * _WRONG_LATERAL, _WRONG_LATERAL, _WRONG_LATERAL])
    each = np.log((1 - _APART) * np.exp(evidence - logsumexp(evidence + prior, axis=1, keepdims=True)) + _APART)
    return np.log((1 - _APART) * softmax(prior + each.sum(axis=0) - each, axis=1) / np.exp(prior) + _APART)


def _reciprocal(primary: Primary, template: Template, connection: Floats, depth: Floats, near: np.ndarray) -> Floats:
    assert primary.load is not None
    far = np.flatnonzero(~near)
    kind = 3 * connection[far].sum(axis=0).reshape(2, 3).sum(axis=1).argmax() + np.arange(3)
    spread = (primary.voltage - primary.reference(near.astype(float)))[far] * primary.seen[far]
    weight = (connection[far][:, kind] > 0.5).T * (primary.seen[far].mean(axis=1) / (dot(spread, spread) + 1e-20)) ** 2
    if not (present := weight @ primary.seen[far]).any(axis=1).all():
        return np.zeros((near.sum(), CONNECTIONS))
    drops = -(weight @ primary.voltage[far]) / np.maximum(present, 1e-300)
    mix, bands = (
        mixing(connection, template.rotation),
        np.array_split(far[np.argsort(depth[far].round(3), kind="stable")], _BANDS),
    )
    currents = np.vstack([np.tensordot(mix[band], primary.load[band], ([0, 2], [0, 1])) for band in bands])
    contrast, scale = (drops - drops.mean(axis=0)) * present.all(axis=0), np.ones(drops.shape[1])
    left = beyond(contrast, currents.astype(float))
    for _ in range(_REWEIGHTINGS):  # Days that the currents explain badly, as during switching, count for less.
        local = uniform_filter1d((left**2).sum(axis=0) / scale**2, _LOCAL_SAMPLES)
        scale = np.sqrt(np.minimum(np.median(local) / np.maximum(local, 1e-30), 1) + 1e-12)
        left = beyond(contrast * scale, currents * scale)
    load, shapes = primary.load[near] * scale, template.shapes[near].mean(axis=0)[kind]
    variance = dot(left, left) @ lingering(left, load[:, 0]) / (2 * left.shape[1]) + 1e-30
    slopes = (shapes - shapes.mean(axis=0)) @ mixing(np.eye(CONNECTIONS), template.rotation)  # (connections, 3, 2)
    score = np.einsum("cpk,wkp->wc", slopes, load @ left.T) / variance
    size = np.einsum("cpk,wkl,cpl->wc", slopes, load @ load.swapaxes(1, 2), slopes) / variance
    depths = DEPTHS[DEPTHS < _NEAR]
    return logsumexp(score[..., None] * depths - size[..., None] * depths**2 / 2, axis=2, b=1 / len(depths))
