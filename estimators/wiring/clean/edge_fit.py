"""The branch-flow equation of one edge (Baran and Wu 1989).

Let v_k be a bus's voltage magnitude on its channel k, u_k the parent's on the same phase, and S_j the *flow*: the
kW + j kvar that enter the bus on its channel j, for its own load and all beyond it. By Ohm's law

    u_k / v_k  =  ratio * |1 + w_k|,        w_k  =  sum_j z_kj conj(S_j) / (v_j v_k)

where w is the complex drop as a share of the voltage, and z holds the edge's self and mutual impedances. So

    (u_k / v_k)^2 / 2  =  constant  +  ratio^2 * (Re w_k + |w_k|^2 / 2)

which is linear in the real and imaginary parts of S_j / (v_j v_k) and in their products. It is fitted by least squares
on increments. The constant takes up the ratio of a transformer or of the meters' scales, and any shunt at the bus.
The equation is exact on one phase. On several it takes the angles between the phases as constant.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Complexes, Floats, Ints
from feederproof.estimators.wiring.clean.samples import increments

# Limits on the share of an edge's squared drop that a fit leaves unexplained, from the strictest to the loosest.
COMPLETE = 1e-6  # A fit that leaves more may lack the current of a small child.
CLOSE = 1e-3  # the most that a true fit leaves on several phases, whose angles it takes as constant
PLAUSIBLE = 0.05  # the most that it leaves where large capacitors draw a current that no meter sees
MAX_UNEXPLAINED = 0.3  # A fit that leaves more lacks a child's current or has the wrong parent, and shows nothing.
SOLVER_ERROR = 1e-17  # squared, per unit: no power flow or meter is finer
CLEAR_MARGIN = 10  # times the misfit, for another parent to be ruled out
_CLEAR_MATCH = 20  # the same for another of the parent's phases
_FURTHER_UP = 1.25  # times the squared drop. A parent that fits as well with more lies further up the same line.
# Squared, per unit. A winding across two phases misfits either phase by the feeder's imbalance, which is larger.
_LEAST_IMBALANCE = 3e-6**2
_SAMPLES_PER_TERM = 3
_RIDGE = 1e-13  # on unit regressors, for loads that are proportional
# Along a line that feeds nothing else, every bus fits. This weight on the squared drop makes the nearest the best.
_NEAREST_FIRST = 1e-6


class EdgeFit(NamedTuple):
    """The fit of the branch-flow equation between a bus and one possible parent."""

    parent: int
    match: Ints  # (channels,): the parent's channel that each of the bus's continues
    match_margin: float  # the least factor by which another of the parent's channels raises a channel's misfit
    misfit: float  # the residual's mean square, summed over the channels
    squared_drop: float  # the same for the increments that are fitted
    is_forward: bool  # whether the voltage falls with the flow, as it does away from the source
    impedance: Complexes  # (channels, channels): ratio^2 z, per unit per kW
    fitted: Floats  # (channels, increments), and zero where a reading is missing
    residual: Floats  # the same

    @property
    def unexplained(self) -> float:
        """The share of the squared drop that the fit leaves, or infinity if the edge points the wrong way."""
        return self.misfit / self.squared_drop if self.is_forward else np.inf

    @property
    def follows_one_phase_each(self) -> bool:
        """Whether each channel clearly fits one of the parent's several phases. A winding across two fits both."""
        return _CLEAR_MATCH < self.match_margin < np.inf

    @property
    def is_on_parents_phases(self) -> bool:
        """Whether the bus is surely not connected across two of them."""
        return self.misfit < _LEAST_IMBALANCE or self.follows_one_phase_each

    @property
    def cost(self) -> float:
        """Of two parents, the one with the lower cost is the better."""
        return float(parent_cost(self.misfit, self.squared_drop)) if self.is_forward else np.inf


def parent_cost(misfit: float | Floats, squared_drop: float | Floats) -> float | Floats:
    """The misfit, plus a little of the squared drop so that the nearest of several parents that fit is the best."""
    return misfit + _NEAREST_FIRST * squared_drop


def rivals(fits: list[EdgeFit]) -> list[EdgeFit]:
    """The fits that are nearly as good as the first of these, which are the best first.

    There are none if the first is so exact that its cost is nearly all due to its drop. Any other exact fit is then to
    a bus further up the same line.
    """
    best = fits[0]
    if best.cost > CLEAR_MARGIN**2 * best.misfit:
        return []
    return [
        fit
        for fit in fits[1:]
        if fit.misfit < CLEAR_MARGIN * best.misfit and fit.squared_drop < _FURTHER_UP * best.squared_drop
    ]


def is_clear(fits: list[EdgeFit], max_unexplained: float) -> bool:
    """Whether the first of these fits gives the bus's parent beyond doubt."""
    if not fits:
        return False
    return fits[0].unexplained < max_unexplained and fits[0].is_on_parents_phases and not rivals(fits)


def fit_edges(voltage: Floats, flow: Complexes, parents: dict[int, Floats]) -> list[EdgeFit]:
    """Fit a bus's edge to each of these parents, on the increments that all have.

    Args:
        voltage: the pairs (channels, 2, increments) of the bus.
        flow: the same for its flow.
        parents: by bus, the pairs of its voltage.

    Returns:
        The fits, the best first. There are none if too few increments have all their readings.
    """
    channel_count = len(voltage)
    terms = regressors(voltage, flow)
    parent_voltages = np.concatenate(list(parents.values()))
    drop = increments((parent_voltages / voltage[:, None]) ** 2) / 2  # (channels, the parents' channels, increments)
    is_complete = np.isfinite(terms[:, : 2 * channel_count].sum(axis=(0, 1)) + drop.sum(axis=(0, 1)))
    increment_count = np.count_nonzero(is_complete)
    if increment_count < _SAMPLES_PER_TERM * terms.shape[1]:
        terms = terms[:, : 2 * channel_count]  # The products are small, and are the first to go.
    if increment_count < _SAMPLES_PER_TERM * (terms.shape[1] + 1):
        return []
    if increment_count < len(is_complete):
        terms = np.where(is_complete, terms, 0)
        drop = np.where(is_complete, drop, 0)

    slopes = ridge_slopes(terms, drop)
    fitted = slopes @ terms
    residual = drop - fitted
    misfit = np.einsum("kpt,kpt->kp", residual, residual) / increment_count + SOLVER_ERROR
    squared_drop = np.einsum("kpt,kpt->kp", drop, drop) / increment_count + SOLVER_ERROR
    channels = np.arange(channel_count)
    flow_on_same_channel = terms[channels, channels] + terms[channels, channel_count + channels]
    product_with_flow = np.einsum("kpt,kt->kp", drop, flow_on_same_channel)
    impedance = slopes[..., :channel_count] + 1j * slopes[..., channel_count : 2 * channel_count]

    fits = []
    start = 0
    for parent, parent_voltage in parents.items():
        options = misfit[:, start : start + len(parent_voltage)]
        match = options.argmin(axis=1)
        chosen = (channels, start + match)
        fits.append(
            EdgeFit(
                parent=parent,
                match=match,
                match_margin=_least_margin(options.tolist()),
                misfit=sum(misfit[chosen].tolist()),
                squared_drop=sum(squared_drop[chosen].tolist()),
                is_forward=sum(product_with_flow[chosen].tolist()) > 0,
                impedance=impedance[chosen],
                fitted=fitted[chosen],
                residual=residual[chosen],
            )
        )
        start += len(parent_voltage)
    return sorted(fits, key=lambda fit: (fit.cost, fit.misfit))


def regressors(voltage: Floats, flow: Complexes) -> Floats:
    """(channels, terms, increments): the real parts of S_j / (v_j v_k), the imaginary parts, and their products."""
    current = np.concatenate([flow.real / voltage, flow.imag / voltage])  # P_j / v_j, and then Q_j / v_j
    first, second = _pairs_of_terms(len(current))
    inverse = 1 / voltage[:, None]
    linear = increments(current * inverse)
    quadratic = increments(current[first] * current[second] * inverse**2)
    return np.concatenate([linear, quadratic], axis=1)


def ridge_slopes(terms: Floats, series: Floats) -> Floats:
    """(..., series, terms), from (..., terms, samples) and (..., series, samples). A term of zeros has the slope 0."""
    gram = terms @ terms.swapaxes(-1, -2)
    diagonal = np.einsum("...ii->...i", gram)  # a view
    diagonal += np.where(diagonal > 0, _RIDGE * diagonal, 1)
    slopes = np.linalg.solve(gram, terms @ series.swapaxes(-1, -2))
    return np.asarray(slopes.swapaxes(-1, -2), float)


def flow_with_losses(voltage: Floats, flow: Complexes, parent_voltage: Floats, fit: EdgeFit) -> Complexes:
    """S (1 + w): the pairs of the flow that enters the edge at the parent, by the bus's channels.

    A poor fit gives no impedance to trust, and the flow is then returned without losses.
    """
    if fit.unexplained > PLAUSIBLE:
        return flow
    inverse = 1 / voltage
    scaled_drop = (fit.impedance @ (flow.conj() * inverse).reshape(len(flow), -1)).reshape(flow.shape) * inverse
    squared_ratio = (parent_voltage[fit.match] / voltage) ** 2 - 2 * scaled_drop.real - np.abs(scaled_drop) ** 2
    is_read = np.isfinite(squared_ratio).all(axis=0)
    mean_squared_ratio = squared_ratio[:, is_read].mean(axis=1)
    return flow * (1 + np.where(is_read, scaled_drop, 0) / mean_squared_ratio[:, None, None])


def on_parents_channels(flow: Complexes, shares: Floats | Complexes) -> Complexes:
    """The pairs of a bus's flow, moved to the channels of its parent that supply it.

    `shares` is (the bus's channels, the parent's): the part of each channel's flow that each of those supplies.
    """
    return (shares.T @ flow.reshape(len(flow), -1)).reshape(-1, *flow.shape[1:])


def _least_margin(misfits: list[list[float]]) -> float:
    if len(misfits[0]) == 1:
        return np.inf
    return min(second / best for best, second, *_ in map(sorted, misfits))


@cache
def _pairs_of_terms(count: int) -> tuple[Ints, ...]:
    return np.triu_indices(count)
