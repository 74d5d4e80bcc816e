"""Gaussian mutual information between buses, a block at a time.

Each bus's series are whitened once. The information of a pair then follows from its small block C
of one Gram product, as -1/2 log det(I - CC').
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from feederproof.errors import FeederproofError
from feederproof.estimators.contract import Bools, Floats, Ints
from feederproof.estimators.numerics.threads import side_by_side

# Added to I - CC'. Identical buses then get a large finite value instead of one set by rounding.
FLOOR = 1e-12
RANK_TOLERANCE = 1e-12
_BLOCK_ROWS = 768
_BLOCK_COLUMNS = 1024  # few enough that a strip has blocks for every thread


@dataclass(frozen=True)
class _Group:
    """The buses of one rank."""

    start: int  # position of the first in `Information.order`
    series: Floats  # (buses, rank, samples), orthonormal within a bus and zero where missing
    present: Bools | None  # (buses, samples)


class Information:
    """Pairwise information in nats. `order` lists the buses that vary, in the order `tiles` uses."""

    def __init__(self, series: Sequence[Floats]) -> None:
        """`series[i]` is bus i's (dimensions, samples) increments, NaN where missing. It is overwritten."""
        width, samples = max(len(rows) for rows in series), series[0].shape[1]
        self._gaps = any(np.isnan(rows.sum()) for rows in series)
        white = [_whiten(rows, self._gaps) for rows in series]
        self.ranks = np.array([len(rows) for rows, _ in white])
        needed = 2 * int(self.ranks.max() if samples > width + 1 else width) + 2
        most = max(samples if present is None else int(present.sum()) for _, present in white)
        if most < needed:
            raise FeederproofError(
                f"Too few samples: {most} usable changes between consecutive readings, and at least {needed} "
                "are needed. Supply a longer period; a useful answer takes a few hundred."
            )
        order = np.argsort(self.ranks, kind="stable")
        self.order: Ints = order[self.ranks[order] > 0]
        self._groups = []
        for rank in np.unique(self.ranks[self.order]):
            members = np.flatnonzero(self.ranks[self.order] == rank)
            buses = self.order[members]
            present = np.array([white[bus][1] for bus in buses]) if self._gaps else None
            self._groups.append(_Group(int(members[0]), _stack([white[bus][0] for bus in buses]), present))

    def tiles(self) -> Iterator[Floats]:
        """Yield the lower triangle in strips: the next few buses against themselves and all before them."""
        for group in self._groups:
            count, rank, _ = group.series.shape
            height = max(_BLOCK_ROWS // rank, 1)
            for low in range(0, count, height):
                yield self._tile(group, slice(low, min(low + height, count)))

    def _tile(self, group: _Group, rows: slice) -> Floats:
        """Each thread takes whole blocks, so that the determinants are shared out as well as the products."""
        blocks = []
        for other in self._groups:
            if other.start <= group.start:
                end = rows.start if other is group else len(other.series)
                width = max(_BLOCK_COLUMNS // other.series.shape[1], 1)
                blocks += [(other, slice(left, min(left + width, end))) for left in range(0, end, width)]
        return np.hstack(side_by_side(lambda block: _block(group, rows, *block), [*blocks, (group, rows)]))

    def matrix(self) -> Floats:
        """The full (buses, buses) matrix with a zero diagonal, for feeders small enough to hold it."""
        full = np.zeros((len(self.ranks), len(self.ranks)))
        for tile in self.tiles():
            height, width = tile.shape
            full[np.ix_(self.order[width - height : width], self.order[:width])] = np.tril(tile, width - height - 1)
        return full + full.T


def _stack(blocks: list[Floats]) -> Floats:
    """Stack equal blocks, without a copy where they already lie end to end in one array."""
    base = blocks[0].base
    if isinstance(base, np.ndarray) and base.flags.c_contiguous and all(block.base is base for block in blocks):
        offsets = np.array([block.ctypes.data - base.ctypes.data for block in blocks]) // base.itemsize
        if (np.diff(offsets) == blocks[0].size).all() and all(block.flags.c_contiguous for block in blocks):
            return base.reshape(-1)[offsets[0] : offsets[-1] + blocks[0].size].reshape(len(blocks), *blocks[0].shape)
    return np.stack(blocks)


def _whiten(rows: Floats, gaps: bool) -> tuple[Floats, Bools | None]:
    """Replace a bus's series by an orthonormal basis of their span."""
    present = None
    if gaps:
        seen = ~np.isnan(rows)
        # One dead channel should not silence the rest of its meter.
        alive = 2 * seen.sum(axis=1) >= seen.sum(axis=1).max()
        present = seen[alive].all(axis=0)
        # No centring here: means taken over different samples differ by more than neighbouring buses do.
        rows = np.where(present, rows[alive], 0.0) * (present.sum() > 2 * len(rows) + 1)
    elif rows.shape[1]:
        rows -= rows.mean(axis=1, keepdims=True)
    for _ in range(2):
        gram = rows @ rows.T
        norm = np.sqrt(gram.diagonal())
        scale = np.divide(1.0, norm, out=np.zeros_like(norm), where=norm > 0)
        if len(rows) == 1:
            rows *= scale[0]
            return rows[: int(norm[0] > 0)], present
        values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
        keep = values > RANK_TOLERANCE
        basis = (vectors[:, keep] / np.sqrt(values[keep])).T * scale
        rows[: len(basis)] = basis @ rows
        rows = rows[: len(basis)]
        # A Gram matrix squares the condition number, so nearly dependent channels need a second pass.
        if not keep.any() or values[keep].min() > 0.01:
            break
    return rows, present


def _block(first: _Group, rows: slice, second: _Group, columns: slice) -> Floats:
    left, right = first.series[rows], second.series[columns]
    (height, p, samples), (width, q, _) = left.shape, right.shape
    cross = (left.reshape(-1, samples) @ right.reshape(-1, samples).T).reshape(height, p, width, q)
    if first.present is None or second.present is None:
        return from_cross(cross)
    c = [[cross[:, i, :, j] for i in range(p)] for j in range(q)]
    # With gaps, each pair's covariance is taken over the samples that both buses have.
    in_left, in_right = first.present[rows].astype(float), second.present[columns].astype(float)
    within_left = [[(left[:, i] * left[:, j]) @ in_right.T + FLOOR * (i == j) for j in range(i + 1)] for i in range(p)]
    within_right = [
        [in_left @ (right[:, i] * right[:, j]).T + FLOOR * (i == j) for j in range(i + 1)] for i in range(q)
    ]
    joint = within_left + [c[i] + within_right[i] for i in range(q)]
    value = 0.5 * (_log_determinant(within_left) + _log_determinant(within_right) - _log_determinant(joint))
    return np.where(in_left @ in_right.T > 2 * (p + q), value, 0.0)


def from_cross(cross: Floats) -> Floats:
    """The information of each pair, from the (buses, rank, buses, rank) products of their whitened series."""
    c = [[cross[:, i, :, j] for i in range(cross.shape[1])] for j in range(cross.shape[3])]
    lower: list[list[Any]] = [
        [(1 + FLOOR) * (i == j) - sum(x * y for x, y in zip(c[i], c[j], strict=True)) for j in range(i + 1)]
        for i in range(len(c))
    ]
    return -0.5 * _log_determinant(lower)


def _log_determinant(lower: list[list[Floats]]) -> Floats:
    """Log-determinant of many small symmetric matrices, given as planes of their lower triangle."""
    lower = [list(row) for row in lower]
    product = np.ones_like(lower[0][0])
    for k in range(len(lower)):
        pivot = np.maximum(lower[k][k], FLOOR / 2)
        product *= pivot
        for i in range(k + 1, len(lower)):
            factor = lower[i][k] / pivot
            for j in range(k + 1, i + 1):
                lower[i][j] = lower[i][j] - factor * lower[j][k]
    return np.log(product, out=product)
