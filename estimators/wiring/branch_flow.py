"""The likelihood of a tree under LinDistFlow (Baran and Wu 1989), for all its voltages at once.

    fall(channel, t)  =  sum over the edges e above it of  z_e . flows_e(t)  +  error

flows_e holds P / v^2 and Q / v^2, summed below e on each phase, and z_e is its impedance. An edge is thus known
by its cluster, the set of buses below it, held as the bits of an integer. The errors are Gaussian with precision W. The
impedances are integrated out under `line_prior.py`, and the change in likelihood from replacing a few clusters follows
from Schur complements of the posterior precision, without a new fit.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.wiring.clusters import clusters_of, posterior_of, with_prior
from feederproof.estimators.wiring.evidence import Evidence
from feederproof.estimators.wiring.line_prior import SHAPES, SIZE, WIDTHS, LinePrior
from feederproof.estimators.wiring.moves import members_of
from feederproof.estimators.wiring.swaps import Clusters, Shapes, gram_of, line_like, swap_gains

_CHANCE = 3  # standard deviations of a chi-square
_PARAMETER, _FLOW, _PHASE = np.array(SHAPES.nonzero(), np.uint8)  # Unsigned indices need no test for a sign.
_SHAPES = Shapes(np.searchsorted(_PARAMETER, np.arange(SIZE + 1)).astype(np.uint8), _FLOW, _PHASE, SHAPES[SHAPES != 0])
_WIDTHS = np.array(WIDTHS)


class BranchFlow:
    """For a tree of at most 63 buses. `clusters` go by the bus at their top."""

    def __init__(self, evidence: Evidence, clusters: dict[int, int], prior: LinePrior | None) -> None:
        self._evidence, buses = evidence, max(*clusters, evidence.source_bus.max(), evidence.channel_bus.max()) + 1
        flows = evidence.source_bus, evidence.source_flow, 6
        members = evidence.channel_bus, evidence.channel_phase, 3

        def by_buses(products: Floats, rows: tuple[Ints, Ints, int], columns: tuple[Ints, Ints, int]) -> Floats:
            (bus, slot, height), (other, other_slot, width) = rows, columns
            at = ((bus * buses * height + slot) * width)[:, None] + (other * height * width + other_slot)
            sums = np.bincount(at.ravel(), products.ravel(), buses**2 * height * width)
            return np.asarray(sums, float).reshape(buses, buses, -1)

        own = by_buses(evidence.sources, flows, flows), by_buses(evidence.weights, members, members)
        self._products = np.concatenate(own, axis=2)
        self._fits = by_buses(evidence.drops @ evidence.weights, flows, members) @ SHAPES.reshape(SIZE, -1).T
        self._on_phase = np.zeros(3, np.intp)
        for bus, slot, _ in (flows, members):
            np.bitwise_or.at(self._on_phase, slot % 3, 1 << bus)
        self._arrange(clusters)
        self._gram = self._gram_with_present(self._present)
        if prior is None:  # One impedance for all edges gives the scale to start from.
            uniform = np.concatenate([np.arange(width) < WIDTHS[0] for width in _WIDTHS[self._present.kind]]) * 1.0
            scale = abs(uniform @ self._present.fit) / (uniform @ self._gram @ uniform + 1e-300)
            prior = LinePrior(max(float(scale), 1e-100), bool((evidence.source_flow > 2).any()))
        self.prior = prior
        self.refit()

    def move_to(self, clusters: dict[int, int]) -> None:
        """Most clusters stay as they were, and so do their products."""
        keys, before = self._keys, self._present.start
        self._arrange(clusters)
        same, start, widths = self._keys[:, None] == keys, self._present.start, _WIDTHS[self._present.kind]
        was = np.repeat(before[same.argmax(axis=1)] - start[:-1], widths) + np.arange(start[-1])
        gram, new = self._gram.take(was, 0, mode="clip").take(was, 1, mode="clip"), ~same.any(axis=1)
        rows, fresh = np.repeat(new, widths), self._gram_with_present(self._clusters(self._keys[new]))
        gram[rows], gram[:, rows], self._gram = fresh, fresh.T, gram
        self.refit()

    def learn_prior(self, names: Sequence[int]) -> None:
        """`names[bus]` is the bus's number in the whole feeder."""
        joint, start = self._now.joint, self._present.start.tolist()
        spans = map(slice, start, start[1:])
        self.prior.learn(
            {names[bus]: (joint[k, -1], joint[k, k]) for bus, k in zip(self._tops.tolist(), spans, strict=True)}
        )

    def gains(self, removed: Ints, added: Ints) -> Floats:
        """The change in log-likelihood from each swap on its own. A row has its clusters, and then zeros."""
        keys, number = np.unique(np.append(0, added), return_inverse=True)
        cross = self._gram_with_present(new := self._clusters(keys[1:]))
        swaps = (removed[..., None] == self._keys).argmax(axis=2), number[1:].reshape(added.shape) - 1
        model, lever = (_SHAPES, self._pairs, self.prior.kinds), cross @ self._now.joint
        return swap_gains(*model, *swaps, self._present, new, self._now, cross, lever) - self._lines

    def misfit(self) -> float:
        """What a free regression explains beyond the tree and chance, in chi-square for each direction."""
        evidence, mean = self._evidence, self._now.joint[:, -1]
        explained = 2 * mean @ self._present.fit - mean @ self._gram @ mean
        excess = evidence.free - explained - evidence.chance - _CHANCE * np.sqrt(2 * evidence.chance)
        # It may lie in as few directions as the tree can have parameters, or in as many as the regression has.
        return float(max(excess, 0) / np.sqrt(SIZE * len(self._tops) * evidence.chance))

    def refit(self) -> None:
        present, prior = self._present, self.prior.kinds
        factor, failed = lapack.dpotrf(with_prior(self._gram, present, prior).T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        self._now = now = posterior_of(lapack.dpotri(factor, lower=True, overwrite_c=True)[0].T, present, prior)
        self._lines = sum(
            map(line_like, now.mean.tolist(), now.variance.tolist(), prior.variance[present.kind].tolist())
        )

    def _arrange(self, clusters: dict[int, int]) -> None:
        self._tops, self._keys = np.array(list(clusters)), np.array(list(clusters.values()), np.int64)
        inside = members_of(self._keys, len(self._products))
        self._pairs, self._pair_fits = (
            inside @ (inside @ own.reshape(len(own), -1)).reshape(*inside.shape, -1)
            for own in (self._products, self._fits)
        )
        self._present = self._clusters(self._keys)

    def _clusters(self, keys: Ints) -> Clusters:
        return clusters_of(keys, self._keys, self._tops, self._on_phase, _WIDTHS, self._pair_fits)

    def _gram_with_present(self, clusters: Clusters) -> Floats:
        return gram_of(_SHAPES, self._pairs, clusters, self._present.start)
