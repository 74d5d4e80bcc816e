"""The phase of each service, from how its voltage follows the three phases of its zone.

    v_i  =  b_a m_a + b_b m_b + b_c m_c  +  error

m is the mean voltage of the others on a phase, by their labels at first. The largest coefficient names the phase. The
others are the feeder's other transformers, each counted once, so that meters with one wrong label cannot confirm each
other. A low-voltage network of several phases is a zone of its own, since its transformer may turn them. The record is
the prior: a label changes only if the coefficients' lead outweighs it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import permutations

import numpy as np
from scipy import sparse
from scipy.special import softmax

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.customers.one_network import OneNetwork
from feederproof.estimators.customers.services import Services
from feederproof.estimators.numerics.naming import NAMINGS, confidence_in, likeliest_naming, naming_likelihoods
from feederproof.estimators.numerics.series import Rows, unit_rows
from feederproof.estimators.numerics.statistics import MAX_CONFIDENCE

_PASSES = 4  # Labels settle in two, even with a third of them wrong.
_WRONG_RECORD = (0.02, 0.5)  # the least and the most that is assumed of the share of wrong labels
_BLOCKS = 24  # of time, whose scatter gives the error of a coefficient whatever lingers
_MODEL_ERROR = 0.12  # of the coefficients' range. A lead of half of it is then four errors, and a tie is none.
_MIN_ZONE = 6  # services
_MIN_VOTERS = 12  # transformers, so that each phase keeps some when one is left out


@dataclass(frozen=True, eq=False)
class Phases:
    """By service."""

    phase: Ints  # -1 for no answer
    confidence: Floats
    zone: Ints
    named: bool  # whether any label was known; if not, the three names are arbitrary


def _zones(services: Services, group: Ints) -> Ints:
    """By service: the group of its meter if that is a network of several phases, or else -1 for the feeder."""
    zone, several = group[services.meter].copy(), np.bincount(services.meter)[services.meter] > 1
    for number in np.unique(zone):
        members = np.flatnonzero(zone == number)
        counts = np.sort(np.bincount(services.recorded[members] + 1, minlength=4)[1:])
        # Wrong labels give a one-phase transformer's meters other phases too, but not in such numbers.
        mixed = counts[0] >= max(len(members) / 6, 2) and len(members) >= 3 * _MIN_ZONE
        if number < 0 or len(members) < _MIN_ZONE or not (mixed or several[members].sum() >= _MIN_ZONE):
            zone[members] = -1
    return zone


def service_phases(services: Services, group: Ints, network: OneNetwork | None) -> Phases:
    """`group` numbers each meter's transformer, or is -1."""
    named = bool((services.recorded >= 0).any())
    if network:
        start = _named(network.phase, services.recorded, services.meter)
        phase, confidence = _settled(start, network.log_likelihood, services.recorded, services.meter)
        return Phases(phase, confidence, np.zeros_like(phase), named)
    zone = _zones(services, group)
    # On the feeder, a transformer's own drop only blurs the phase. In a network it is what shows it.
    transformer = np.where(group < 0, group.max() + 1 + np.arange(len(group)), group)
    primary = services.on_primary(transformer)
    phase, confidence = services.recorded.copy(), np.full(len(zone), 1 / 3)
    for number in np.unique(zone):
        members = np.flatnonzero((zone == number) & services.upstream.any(axis=1))
        if len(members) >= 3:
            voters = transformer[services.meter[members]]
            found = _of_zone(
                (primary if number < 0 else services.upstream)[members],
                services.recorded[members],
                services.meter[members],
                voters if number < 0 and len(np.unique(voters)) >= _MIN_VOTERS else np.arange(len(members)),
            )
            phase[members], confidence[members] = found
    return Phases(phase, confidence, zone, named)


def phase_means(voltage: Rows, phase: Ints) -> Rows:
    """(3, samples), over the services that have a reading."""
    member = (phase == np.arange(3)[:, None]).astype(np.float32)
    return member @ voltage / np.maximum(member @ (voltage != 0), 1)


def _of_zone(voltage: Rows, recorded: Ints, meter: Ints, voters: Ints) -> tuple[Ints, Floats]:
    known = recorded >= 0
    phase = recorded if known.sum() >= max(3, len(known) / 20) else _clustered(voltage)
    phase = phase if phase is recorded else _named(phase, recorded, meter)
    return _settled(phase, partial(_log_likelihood, voltage, voters=voters), recorded, meter)


def _settled(phase: Ints, log_likelihood: Callable[[Ints], Floats], recorded: Ints, meter: Ints) -> tuple[Ints, Floats]:
    known, wrong = recorded >= 0, _WRONG_RECORD[1]
    for _ in range(_PASSES):
        prior = np.where(known[:, None], np.where(recorded[:, None] == np.arange(3), 1 - wrong, wrong / 2), 1 / 3)
        phase, confidence = _decided(log_likelihood(phase) + np.log(prior), meter)
        wrong = float(np.clip(np.mean(phase[known] != recorded[known]) if known.any() else 1, *_WRONG_RECORD))
    # The names rest on the labels, which may not agree on them.
    named = confidence_in(NAMINGS[0], naming_likelihoods(phase, recorded, meter))
    return phase, np.maximum(confidence * named[phase], 1 / 3)


def _log_likelihood(voltage: Rows, phase: Ints, voters: Ints) -> Floats:
    """(services, 3), against each one's best phase.

    A voter's services count once in the means, and not in their own.
    """
    voter, known = np.unique(voters, return_inverse=True)[1], np.flatnonzero(phase >= 0)
    counts = np.bincount(3 * voter[known] + phase[known], minlength=3 * voter.max() + 3).reshape(-1, 3)
    weights = 1 / counts.max(axis=1)[voter[known]]
    member = sparse.csr_array((weights, (3 * voter[known] + phase[known], known)), shape=(counts.size, len(phase)))
    grams, crosses = [], []
    for rows in filter(len, np.array_split(np.arange(voltage.shape[1]), _BLOCKS)):
        part = voltage[:, rows[0] : rows[-1] + 1].astype(float)
        sums, seen = ((member @ values).reshape(len(counts), 3, -1) for values in (part, (part != 0).astype(float)))
        means = (sums.sum(axis=0) - sums) / np.maximum(seen.sum(axis=0) - seen, 1e-3)
        grams.append((means @ means.transpose(0, 2, 1))[voter])
        crosses.append((means[voter] @ part[..., None])[..., 0])
    gram, cross, usable = np.array(grams), np.array(crosses), (counts.sum(axis=0) > counts)[voter]
    inverse = np.linalg.pinv(gram.sum(axis=0) * usable[:, :, None] * usable[:, None], 1e-7, hermitian=True)
    slopes = (inverse @ cross.sum(axis=0)[..., None])[..., 0]
    scores = (inverse @ (cross - (gram @ slopes[..., None])[..., 0])[..., None])[..., 0]
    best = np.where(usable, slopes, -np.inf).argmax(axis=1)[:, None]
    lead = np.take_along_axis(slopes, best, 1) - slopes
    sampling = ((np.take_along_axis(scores, best[None], 2) - scores) ** 2).sum(axis=0) * _BLOCKS / (_BLOCKS - 1)
    z2 = lead**2 / (sampling + (_MODEL_ERROR * lead.max(axis=1, keepdims=True)) ** 2 + 1e-30)
    # Student's t, since the error comes from few blocks. A phase that no other service has cannot be judged.
    likelihood = -_BLOCKS / 2 * np.log1p(z2 / (_BLOCKS - 1))
    return (
        np.where(usable | (phase[:, None] != np.arange(3)), likelihood, 0.0)
        if usable.sum(axis=1).min() < 3
        else likelihood
    )


def _decided(log_posterior: Floats, meter: Ints) -> tuple[Ints, Floats]:
    """The services of one meter take different phases."""
    belief = softmax(log_posterior, axis=1)
    phase = belief.argmax(axis=1)
    confidence = belief.max(axis=1)
    for number in np.flatnonzero(np.isin(np.bincount(meter), (2, 3))):
        rows = np.flatnonzero(meter == number)
        orders = np.array(list(permutations(range(3), len(rows))))
        joint = softmax(log_posterior[rows, orders].sum(axis=1))
        phase[rows] = orders[joint.argmax()]
        confidence[rows] = joint @ (orders == phase[rows])
    return phase, np.minimum(confidence, MAX_CONFIDENCE)


def _clustered(voltage: Rows) -> Ints:
    """Three groups of like services, for when there are no labels to start from."""
    from sklearn.cluster import KMeans

    unit = unit_rows(voltage)
    common = unit_rows(unit.mean(axis=0))
    return KMeans(3, n_init=5, random_state=0).fit_predict(unit_rows(unit - np.outer(unit @ common, common)))


def _named(phase: Ints, recorded: Ints, meter: Ints) -> Ints:
    return likeliest_naming(naming_likelihoods(phase, recorded, meter))[phase]
