"""The connection of a child, from the drops that its current causes on the edge above its parent.

The current of a load on phase a lowers that phase, and the other two a little. That of a load across a and b lowers
those two alike, as if their impedances were turned by -30 and +30 degrees. Each possible connection gives such a
pattern on a balanced line, and the line's complex impedance is the only thing fitted.
"""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.connections import phase_phasors, possible_connections, power_shares
from feederproof.estimators.contract import Complexes, Floats
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.wiring.clean.edge_fit import ridge_slopes

_MUTUAL_SHARE = 0.4  # of the self impedance, on a usual line
_MAX_UNEXPLAINED = 0.5  # of the drops' squares. What fits no connection better is not this child's current.
_MODEL_ERROR = 0.01  # the share that a line's unequal spacing leaves unexplained


class Connection(NamedTuple):
    """How a child's channels are fed from its parent's."""

    windings: Floats  # (the child's channels, the parent's), as in `estimators/connections.py`
    shares: Complexes  # of the same shape: the part of each channel's flow that each of the parent's supplies
    margin: float  # the factor by which any other windings raise the misfit


def connection_of(drops: Floats, flow: Complexes, without_common_drop: bool) -> Connection | None:
    """The connection that fits best, or None if none does.

    Args:
        drops: (the parent's channels, increments), the part of its edge's drop that goes with the child's flow.
        flow: (the child's channels, increments), the increments of kW + j kvar.
        without_common_drop: whether the mean over the channels has been taken out of the drops.
    """
    options = possible_connections(len(flow), len(drops))
    if not len(options):
        return None
    # The phase sequence is unknown, so the first axis from here on holds all options under one and then under the
    # other.
    shares = np.concatenate([power_shares(options, sequence) for sequence in (1, -1)])
    coupling = np.repeat([_coupling(sequence, len(drops)) for sequence in (1, -1)], len(options), axis=0)
    if without_common_drop:
        coupling = coupling - coupling.mean(axis=1, keepdims=True)
    per_impedance = (coupling @ shares.conj().swapaxes(1, 2) @ flow.conj()).reshape(len(shares), -1)

    terms = np.stack([per_impedance.real, -per_impedance.imag], axis=1)  # of the resistance and the reactance
    slopes = ridge_slopes(terms, drops.reshape(1, 1, -1))
    residual = drops.reshape(-1) - (slopes @ terms)[:, 0]
    unexplained = ratio((residual**2).sum(axis=1), (drops**2).sum())
    unexplained[slopes.sum(axis=(1, 2)) <= 0] = 1
    best = int(unexplained.argmin())
    if unexplained[best] > _MAX_UNEXPLAINED:
        return None
    windings = options[best % len(options)]
    is_other = np.tile((options != windings).any(axis=(1, 2)), 2)
    rival = unexplained[is_other].min(initial=1)
    return Connection(windings, shares[best], float((rival + _MODEL_ERROR) / (unexplained[best] + _MODEL_ERROR)))


def _coupling(phase_sequence: int, phase_count: int) -> Complexes:
    """z_kj of the branch-flow equation on a balanced line whose self impedance is 1."""
    phasors = phase_phasors(phase_sequence, phase_count)
    impedance = _MUTUAL_SHARE + (1 - _MUTUAL_SHARE) * np.eye(phase_count)
    return impedance * phasors / phasors[:, None]
