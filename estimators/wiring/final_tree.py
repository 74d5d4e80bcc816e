"""Stage: the tree. With kW and kvar, the draft is put to the branch-flow equations and mended."""

import numpy as np
from threadpoolctl import threadpool_limits

from feederproof.estimators.wiring.draft import Draft
from feederproof.estimators.wiring.groups import Groups
from feederproof.estimators.wiring.margins import Tree
from feederproof.estimators.wiring.patches import Patches

_FAR_CANDIDATES = 7  # nearest neighbours by voltage that are tried as parents, beside those near in the tree


def find_tree(draft: Draft, groups: Groups) -> Tree:
    if (denoised := draft.denoised) is None:
        return draft.tree
    phase, limits = groups.phasing.phase.tolist(), draft.scope.limits
    tree = denoised.tree(phase)
    if denoised.series is None or not groups.chained or draft.scope.health.too_weak:
        return tree
    phases = [{phase[k] for k in columns} for columns in denoised.columns]
    fixed = {*denoised.still, *limits.pinned(tree.parent)}

    def allowed(bus: int, above: int) -> bool:
        free = bus not in fixed and above not in denoised.still and (bus, above) not in limits.banned
        return free and phases[bus] <= phases[above]

    distance = denoised.distance(phase)
    np.fill_diagonal(distance, np.inf)
    near = np.argsort(distance, kind="stable")[:, : min(_FAR_CANDIDATES, len(distance) - 1)]
    # The matrices are small, and one thread also keeps the rounding, and so the search, the same everywhere.
    with threadpool_limits(1):
        return Patches(
            denoised.series, denoised.live, draft.scope.peers.bus, np.maximum(phase, 0), allowed, near
        ).search(tree)
