"""How often an edge comes back when the tree is drawn from other blocks of time.

The period is cut into blocks, and the tree is drawn again from random halves of them, each beside its
complement (stability selection; Meinshausen and Buehlmann 2010). This needs no model of the errors.
"""

from dataclasses import replace

import numpy as np

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.wiring.denoised import denoise
from feederproof.estimators.wiring.draft import Draft
from feederproof.estimators.wiring.margins import informative_tree

_BLOCKS = 16
_PAIRS, _PAIRS_ON_LARGE, _LARGE = 6, 1, 600  # of halves; and the channels from which each takes seconds


def agreement(draft: Draft, phase: Ints, parent: Ints) -> Floats:
    """By bus, the share of halves that join it to the same parent."""
    scope, rng = draft.scope, np.random.default_rng(0)
    readings = draft.compared or draft.readings
    block, hits = np.arange(len(readings.voltage)) * _BLOCKS // len(readings.voltage), []
    for _ in range(_PAIRS if len(readings.buses) <= _LARGE else _PAIRS_ON_LARGE):
        chosen = rng.permutation(_BLOCKS)[block] < _BLOCKS // 2
        for rows in map(np.flatnonzero, (chosen, ~chosen)):
            breaks = ~readings.consecutive[rows[:-1]] | (np.diff(rows) > 1)
            half = replace(
                readings,
                voltage=np.asfortranarray(readings.voltage[rows]),
                kw=None,
                kvar=None,
                times=None,
                breaks=breaks,
            )
            try:
                if draft.denoised:
                    moving = scope.peers.moving & ~np.isnan(half.voltage).all(axis=0)
                    again = denoise(half, scope.limits, moving, scope.noise).tree(phase.tolist()).parent
                else:
                    again = informative_tree(half, scope.limits)[0].parent
            except FeederproofError:  # Half of so few samples gives no tree at all.
                again = np.full(len(parent), -2)
            hits.append((again == parent) | (again[parent] == np.arange(len(parent))))
    return np.mean(hits, axis=0)
