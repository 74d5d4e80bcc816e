"""The likelihood of a tree under LinDistFlow (Baran and Wu 1989), for all its voltages at once.

    fall(channel, t)  =  sum over the edges e above it of  z_e . flows_e(t)  +  error

flows_e holds P / v^2 and Q / v^2, summed below e on each phase, and z_e is its impedance. An edge is thus known
by its cluster, the set of buses below it, held as the bits of an integer. The errors are Gaussian with precision W. The
impedances are integrated out under `line_prior.py`, and the change in likelihood from replacing a few clusters follows
from Schur complements of the posterior precision, without a new fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.wiring.line_prior import SHAPES, SIZE, LinePrior, line_like

Swap = tuple[tuple[int, ...], tuple[int, ...]]  # clusters to remove, and as many to add
_CHANCE = 3  # standard deviations of a chi-square
_FLAT = SHAPES.reshape(SIZE, 18)


class Evidence(NamedTuple):
    """All that the readings say. A source is the real or the reactive current on one phase of one bus."""

    sources: Floats  # (sources, sources), sums of products
    drops: Floats  # (sources, channels), sums of products with the fall in voltage
    weights: Floats  # (channels, channels), the inverse covariance of the voltages' errors
    source_bus: Ints
    source_flow: Ints  # 0-2 for real current on a phase, 3-5 for reactive
    channel_bus: Ints
    channel_phase: Ints
    chance: float  # the chi-square that a free regression gains from the errors alone


class _Clusters(NamedTuple):
    flows: Floats  # (clusters, 6, sources): which sources each flow sums
    members: Floats  # (clusters, 3, channels)
    spread_flows: Floats  # those, times the sources' products
    spread_members: Floats  # and times the weights
    several: Bools  # whether it has more than one phase
    fit: Floats  # (clusters, SIZE): the products of its regressors with the voltages


class BranchFlow:
    """For a tree of at most 64 buses. `clusters` go by the bus at their top."""

    def __init__(self, evidence: Evidence, clusters: dict[int, int], prior: LinePrior | None) -> None:
        self._evidence, self._weighted = evidence, evidence.drops @ evidence.weights
        self._flow_of, self._phase_of = np.eye(6)[:, evidence.source_flow], np.eye(3)[:, evidence.channel_phase]
        self._arrange(clusters)
        if prior is None:  # One impedance for all edges gives the scale to start from.
            uniform = np.tile(np.arange(SIZE) < 2, len(clusters)).astype(float)
            scale = abs(uniform @ self._present.fit.ravel()) / (uniform @ self._gram @ uniform + 1e-300)
            prior = LinePrior(max(scale, 1e-100), bool((evidence.source_flow > 2).any()))
        self.prior = prior
        self._solve()

    def move_to(self, clusters: dict[int, int]) -> None:
        self._arrange(clusters)
        self._solve()

    def learn_prior(self, names: Sequence[int]) -> None:
        """`names[bus]` is the bus's number in the whole feeder."""
        count = len(self._tops)
        blocks = self._covariance.reshape(count, SIZE, count, SIZE)[np.arange(count), :, np.arange(count)]
        self.prior.learn(
            [names[bus] for bus in self._tops], self._present.several, self._mean.reshape(count, SIZE), blocks
        )
        self._solve()

    def gains(self, swaps: Sequence[Swap]) -> Floats:
        """The change in log-likelihood from each swap on its own."""
        number = {key: k for k, key in enumerate(dict.fromkeys(key for _, added in swaps for key in added))}
        new, gains = self._clusters(list(number)), np.full(len(swaps), -np.inf)
        # (new clusters, SIZE, present parameters)
        cross = _products(*self._between(new)).transpose(0, 2, 1, 3).reshape(len(number), SIZE, -1)
        lever = (cross.reshape(-1, len(self._mean)) @ self._covariance).reshape(cross.shape)
        for size in {len(added) for _, added in swaps}:
            rows = [k for k, (_, added) in enumerate(swaps) if len(added) == size]
            removed = np.array([[self._number[key] for key in swaps[k][0]] for k in rows])
            added = np.array([[number[key] for key in swaps[k][1]] for k in rows])
            try:
                gains[rows] = self._gains(removed, added, new, cross, lever)
            except np.linalg.LinAlgError:  # Rounding has cost a matrix its rank, and these moves are not made.
                continue
        return gains

    def _gains(self, removed: Ints, added: Ints, new: _Clusters, cross: Floats, lever: Floats) -> Floats:
        """Each row of `removed` and of `added` is a swap.

        The new clusters are added first, then the old ones dropped.
        """
        (swaps, size), edges, each = added.shape, len(self._tops), np.arange(len(added))[:, None]
        prior, width = self._kinds.of(new.several[added].astype(int)), added.shape[1] * SIZE
        cross, lever = (part[added].reshape(swaps, width, -1) for part in (cross, lever))
        flows = new.spread_flows[added][:, :, None] @ _transposed(new.flows[added])[:, None]
        members = new.spread_members[added][:, :, None] @ _transposed(new.members[added])[:, None]
        blocks = _products(flows, members)
        blocks[:, np.arange(size), np.arange(size)] += prior.precision
        schur = blocks.transpose(0, 1, 3, 2, 4).reshape(swaps, width, width) - cross @ _transposed(lever)
        rest = (new.fit[added] + (prior.precision @ prior.mean[..., None])[..., 0]).reshape(
            swaps, width
        ) - cross @ self._mean
        root, logdet = _inverse_roots(schur)
        step, out = root @ rest[..., None], (SIZE * removed[..., None] + np.arange(SIZE)).reshape(swaps, width)
        # From here on, the rows of `moved` are the edges' lengths, and those of `gone` the parameters to drop.
        new_lengths = (np.eye(size)[:, :, None] * prior.length[:, None]).reshape(swaps, size, width)
        moved = np.concatenate([-_transposed(lever @ self._lengths.T), new_lengths], axis=1) @ _transposed(root)
        gone = -_transposed(root @ np.take_along_axis(lever, out[:, None], 2))
        back, logdet_out = _inverse_roots(self._covariance[out[:, :, None], out[:, None]] + gone @ _transposed(gone))
        lost, tied = back @ (self._mean[out][..., None] + gone @ step), moved @ _transposed(gone)
        tied[:, :edges] += self._length_covariance[:, out].transpose(1, 0, 2)
        tied = tied @ _transposed(back)
        mean, variance = (moved @ step - tied @ lost)[..., 0], (moved**2).sum(axis=2) - (tied**2).sum(axis=2)
        mean[:, :edges] += self._length_mean
        variance[:, :edges] += self._length_variance
        lines = line_like(mean, variance, np.hstack([np.tile(self._priors.variance, (swaps, 1)), prior.variance]))
        lines[each, removed] = 0
        constants = prior.constant.sum(axis=1) - self._priors.constant[removed].sum(axis=1)
        fit = (step**2).sum(axis=(1, 2)) - (lost**2).sum(axis=(1, 2)) - logdet - logdet_out
        return constants + lines.sum(axis=1) - self._line_like + 0.5 * fit

    def misfit(self) -> float:
        """What a free regression explains beyond the tree and chance, in chi-square for each direction."""
        evidence = self._evidence
        free = np.sum(np.linalg.lstsq(evidence.sources, evidence.drops, rcond=1e-10)[0] * self._weighted)
        explained = 2 * self._mean @ self._present.fit.ravel() - self._mean @ self._gram @ self._mean
        excess = free - explained - evidence.chance - _CHANCE * np.sqrt(2 * evidence.chance)
        # It may lie in as few directions as the tree has parameters, or in as many as the regression has.
        return float(max(excess, 0) / np.sqrt(len(self._mean) * evidence.chance))

    def _clusters(self, keys: list[int]) -> _Clusters:
        evidence, bits = self._evidence, np.array(keys, np.uint64)[:, None, None]
        flows = self._flow_of * (bits >> evidence.source_bus.astype(np.uint64) & 1)
        members = self._phase_of * (bits >> evidence.channel_bus.astype(np.uint64) & 1)
        fit = (_times(flows, self._weighted) @ _transposed(members)).reshape(-1, 18) @ _FLAT.T
        several = members.any(axis=2).sum(axis=1) > 1
        return _Clusters(
            flows, members, _times(flows, evidence.sources), _times(members, evidence.weights), several, fit
        )

    def _between(self, clusters: _Clusters) -> tuple[Floats, Floats]:
        """(these, the present ones, 6, 6) products of flows, and (these, the present ones, 3, 3) of members."""

        def products(spread: Floats, present: Floats) -> Floats:
            both = _times(spread, present.reshape(-1, present.shape[2]).T)
            return both.reshape(*spread.shape[:2], *present.shape[:2]).transpose(0, 2, 1, 3)

        return products(clusters.spread_flows, self._present.flows), products(
            clusters.spread_members, self._present.members
        )

    def _arrange(self, clusters: dict[int, int]) -> None:
        self._tops, self._number = list(clusters), {key: k for k, key in enumerate(clusters.values())}
        self._present = self._clusters(list(clusters.values()))
        self._gram = _products(*self._between(self._present)).transpose(0, 2, 1, 3).reshape(SIZE * len(clusters), -1)

    def _solve(self) -> None:
        self._kinds = self.prior.kinds
        self._priors = priors = self._kinds.of(self._present.several.astype(int))
        precision, each = self._gram.copy(), np.arange(len(self._tops))
        precision.reshape(len(each), SIZE, len(each), SIZE)[each, :, each] += priors.precision
        factor, failed = lapack.dpotrf(precision.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError
        root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        self._covariance = root.T @ root
        self._mean = (
            self._covariance @ (self._present.fit + (priors.precision @ priors.mean[..., None])[..., 0]).ravel()
        )
        self._lengths = (np.eye(len(self._tops))[:, :, None] * priors.length).reshape(len(self._tops), -1)
        self._length_covariance = self._lengths @ self._covariance
        self._length_mean = self._lengths @ self._mean
        self._length_variance = (self._length_covariance * self._lengths).sum(axis=1)
        self._line_like = line_like(self._length_mean, self._length_variance, priors.variance).sum()


# The shapes, laid out to multiply a product of flows from the right, and one of members from the left.
_BY_FLOW = SHAPES.transpose(1, 2, 0).reshape(6, 3 * SIZE)
_BY_MEMBER = np.einsum("iab,de->bdiae", SHAPES, np.eye(3)).reshape(9, SIZE * 18)


def _products(flows: Floats, members: Floats) -> Floats:
    """(..., SIZE, SIZE) for pairs of clusters, from their (..., 6, 6) and (..., 3, 3) products."""
    left = (members.reshape(-1, 9) @ _BY_MEMBER).reshape(-1, SIZE, 18)
    right = (flows.reshape(-1, 6) @ _BY_FLOW).reshape(-1, 18, SIZE)
    return (left @ right).reshape(*flows.shape[:-2], SIZE, SIZE)


def _times(stack: Floats, matrix: Floats) -> Floats:
    """As `stack @ matrix`, in one call to BLAS."""
    return (stack.reshape(-1, stack.shape[-1]) @ matrix).reshape(*stack.shape[:-1], -1)


def _transposed(stack: Floats) -> Floats:
    return stack.swapaxes(-1, -2)


def _inverse_roots(stack: Floats) -> tuple[Floats, Floats]:
    """The inverse of each Cholesky factor, and each log-determinant."""
    factors = np.linalg.cholesky(stack)
    roots = np.array([lapack.dtrtri(factor, lower=True)[0] for factor in factors])
    return roots, 2 * np.log(factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
