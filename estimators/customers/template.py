"""What each connection's response (`response.py`) looks like on this feeder, and how likely a winding's is under each.

    b  =  offset  +  depth * turn(connection) z  +  model error  +  noise

z holds the feeder's impedances z0, z2 and z1. The offset is the reference's own response, with its sign changed. Both
are learned from the other windings, starting from those of a usual line. The depth is integrated out.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from feederproof.estimators.contract import Floats
from feederproof.estimators.customers.response import CONNECTIONS, TERMS, Response, phasors
from feederproof.estimators.numerics.series import STRIP
from feederproof.estimators.numerics.threads import side_by_side

DEPTHS = np.geomspace(0.02, 4, 16)  # of the typical winding's
_TAILS = 30  # Student's degrees of freedom for the coefficients' error
# Of the response, since lines differ in X/R, and the three phases' loads lie at unlike places. The likeliest is taken.
MODEL_ERRORS = (0.08, 0.15, 0.22, 0.32, 0.45)
_STRONG_TERMS = 3  # of the six, since kvar adds little to kW. An error in the template spreads over these.
# As shares of a typical response: z, with X/R near 2 and Z0 over twice Z1; and how far z and the offset may differ.
_USUAL, _UNUSUAL, _OFFSET = np.array([0.45, 0.75, 0.2, 0.35, 0.2, 0.35]), 0.3, 0.4
_UNEVEN = 0.8  # of the model error: how far one phase's z may differ from the others', where its loads lie elsewhere
_PHASE = 1 + np.arange(CONNECTIONS) % 3
_RIDGE = 0.01  # of the information, for the terms that kvar alone would show
_MIN_DEPTH = 0.5  # that a winding's model error has in the fit, or those near the reference would decide it alone


class Template(NamedTuple):
    """By winding, as the others show it. The unknowns are the offset, and z for each of the three phases."""

    mean: Floats  # (windings, 4, TERMS)
    covariance: Floats  # (windings, 4, TERMS, TERMS)
    depth: Floats  # the share of windings at each of DEPTHS
    rotation: int
    model_error: float = MODEL_ERRORS[1]

    @property
    def offset(self) -> Floats:
        return self.mean[:, 0]

    @property
    def shapes(self) -> Floats:
        """(windings, connections, TERMS): the response at a depth of 1."""
        return (turns(self.rotation) @ self.mean[:, _PHASE, :, None])[..., 0]


class Prior(NamedTuple):
    mean: Floats  # (4, TERMS)
    size: float  # of a typical response

    def covariance(self, model_error: float) -> Floats:
        """(4 TERMS, 4 TERMS)"""
        spread = np.diag([_OFFSET**2, *[(_UNEVEN * model_error) ** 2] * 3])
        spread[1:, 1:] += _UNUSUAL**2
        return np.kron(self.size**2 * spread, np.eye(TERMS)).astype(float)

    def template(self, count: int, rotation: int) -> Template:
        even, covariance = np.full(len(DEPTHS), 1 / len(DEPTHS)), _blocks(self.covariance(MODEL_ERRORS[1])[None])
        return Template(np.tile(self.mean, (count, 1, 1)), np.repeat(covariance, count, 0), even, rotation)


def _blocks(covariance: Floats) -> Floats:
    return np.einsum("wkikj->wkij", covariance.reshape(-1, 4, TERMS, 4, TERMS))


@cache
def turns(rotation: int) -> Floats:
    """(connections, TERMS, TERMS): multiplying by the conjugate phasors, on real and imaginary parts."""
    return np.array([block_diag(*([[u.real, u.imag], [-u.imag, u.real]] for u in own)) for own in phasors(rotation).T])


def usual_line(response: Response, connection: Floats, rotation: int) -> Prior:
    """The prior: a usual line, placed and sized so that the three phases' mean responses lie at a depth of 1."""
    precision = response.precision
    share = connection / (precision + np.median(precision[precision > 0].tolist() or [1]))[:, None]
    amount = np.minimum(precision @ share, 1)
    amount *= np.arange(CONNECTIONS) // 3 == amount.reshape(2, 3).sum(axis=1).argmax()
    amount /= amount.sum() + 1e-300
    information, shapes = np.tensordot(share.T, response.information, 1), turns(rotation) @ _USUAL
    ridge = _RIDGE * np.trace(information, axis1=1, axis2=2)[:, None, None] + 1e-30
    means = np.linalg.solve(information + ridge * np.eye(TERMS), (share.T @ response.score)[..., None])[..., 0]
    metric = np.tensordot(amount, information, 1)
    spread, usual = (
        amount @ (((own - amount @ own) @ metric) * (own - amount @ own)).sum(axis=1) for own in (means, shapes)
    )
    size = np.sqrt(spread / usual + 1 / precision.max()) if usual > 0 else 1.0
    return Prior(np.array([amount @ (means - size * shapes), *[size * _USUAL] * 3]), size)


def log_likelihood(
    response: Response, template: Template, slack: Floats | float = 0, depths: Floats = DEPTHS
) -> Floats:
    """(windings, connections, depths), less a constant for each winding. `slack` adds to the noise's variance of 1."""
    turn, information, shapes = turns(template.rotation), response.information, template.shapes
    response = response.less(template.offset)
    along, size = np.einsum("wci,wi->wc", shapes, response.score), ((shapes @ information) * shapes).sum(axis=2)
    turned = turn.swapaxes(1, 2) @ information[:, None] @ turn
    covariance, pull = template.covariance[:, _PHASE], (turned @ template.mean[:, _PHASE, :, None])[..., 0]
    # An error in the size of z is one in the depth, and does no harm.
    harmless = ((covariance @ pull[..., None])[..., 0] * pull).sum(axis=2) / (size + 1e-300)
    doubt = np.maximum(np.einsum("wcij,wcij->wc", turned, covariance) - harmless, 0) / _STRONG_TERMS
    floor = 1 + slack + np.einsum("wij,wij->w", information, template.covariance[:, 0]) / _STRONG_TERMS
    variance = floor[:, None, None] + (template.model_error**2 * size + doubt)[..., None] * depths**2
    misfit = response.chi_square[:, None, None] - 2 * along[..., None] * depths + size[..., None] * depths**2
    rank = response.rank[:, None, None]
    return -(_TAILS + rank) / 2 * np.log1p(np.maximum(misfit, 0) / variance / _TAILS) - rank / 2 * np.log(variance)


def refitted(response: Response, template: Template, prior: Prior, belief: Floats, alike: Floats) -> Template:
    """One Gauss-Newton step, with each winding's depth free. `belief` is (windings, connections, depths).

    Windings that are `alike` share their errors. So they count as fewer, and do not shape each other's template.
    """
    turn, shape, chance = turns(template.rotation), template.shapes, belief.sum(axis=2) + 1e-300
    depth, share = belief @ DEPTHS / chance, 1 / alike.sum(axis=1)
    size = ((shape @ response.information) * shape).sum(axis=2)
    weight = 1 / (1 + template.model_error**2 * size * np.maximum(depth, _MIN_DEPTH) ** 2)
    information = weight[..., None, None] * response.information[:, None]
    along = (information @ shape[..., None])[..., 0]
    # Each depth is profiled out, under a prior about 1 that narrows near zero, since none is negative.
    spread = np.minimum(depth, 1)[..., None] ** 2
    score = weight[..., None] * response.score[:, None] - spread * (1 - depth[..., None]) * along
    free = along / ((along * shape).sum(axis=2, keepdims=True) + 1 / (spread + 1e-9))
    information -= free[..., None] * along[:, :, None]
    score -= free * (score * shape).sum(axis=2, keepdims=True)
    counted, slopes = (chance * share[:, None])[..., None], depth[..., None, None] * turn
    normal, pull = _normal_equations(counted[..., None] * information, counted * score, slopes, 1 - alike)
    first = np.linalg.inv(prior.covariance(template.model_error))
    normal, pull = first + normal, first @ prior.mean.ravel() + pull
    covariance = np.concatenate(side_by_side(np.linalg.inv, np.array_split(normal, len(normal) // STRIP + 1)))
    mean = (covariance @ pull[..., None]).reshape(template.mean.shape)
    counts = np.convolve(share @ belief.sum(axis=1) + 0.3, [1, 2, 1], "same")
    return Template(mean, _blocks(covariance), counts / counts.sum(), template.rotation, template.model_error)


def _normal_equations(information: Floats, score: Floats, slopes: Floats, others: Floats) -> tuple[Floats, Floats]:
    """Each winding's matrix and right-hand side in the offset and the three z, from the `others` by these weights.

    The rest are by winding and connection. A response has a slope of 1 on the offset, and `slopes` on its phase's z.
    Only the upper triangles of symmetric blocks are summed.
    """
    between, (i, j), count = information @ slopes, np.triu_indices(TERMS), len(others)
    of_phase = between, (slopes.swapaxes(2, 3) @ between)[..., i, j], score[:, :, None] @ slopes
    parts = information[..., i, j].sum(axis=1), score.sum(axis=1), *(own[:, :3] + own[:, 3:] for own in of_phase)
    of_offset, pull, between, of_z, pull_of_z = _summed(others, parts)
    normal, z = np.zeros((count, 4, TERMS, 4, TERMS)), np.arange(1, 4)[:, None]
    normal[:, 0, i, 0, j] = normal[:, 0, j, 0, i] = of_offset
    normal[:, z, i, z, j] = normal[:, z, j, z, i] = of_z
    normal[:, 0, :, 1:], normal[:, 1:, :, 0] = between.swapaxes(1, 2), between.swapaxes(2, 3)
    return normal.reshape(count, 4 * TERMS, -1), np.hstack([pull, pull_of_z.reshape(count, -1)])


def _summed(weights: Floats, arrays: Sequence[Floats]) -> list[Floats]:
    """Each array's weighted sums over its first axis, from one product."""
    flat = [array.reshape(len(array), -1) for array in arrays]
    sums = np.hsplit(weights @ np.hstack(flat), np.cumsum([own.shape[1] for own in flat[:-1]]))
    return [own.reshape(array.shape) for own, array in zip(sums, arrays, strict=True)]
