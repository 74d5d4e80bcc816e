"""Separate each segment's voltage into the primary's, and the drops that the loads of its own transformer cause.

    v_i  =  g_i . u_i  -  z_i . s_i  -  sum_w z_iw . S_w  +  residual

s_i is the segment's own kW and kvar, and S_w the summed load of the other segments in each group w of its transformer.
u_i is the proxy for the primary voltage, so that taps, inverters and the source stay out of the residual. The proxy is
made of other groups' voltages less their drops, so the two are fitted in turn (backfitting).
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from feederproof.estimators.audit.assignment import Assignment
from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.audit.likelihood.primary_proxy import PrimaryProxy
from feederproof.estimators.audit.likelihood.regression import least_squares, slope, variance_inflation
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.partitions import partition_by
from feederproof.estimators.numerics.rows import Rows, dot, same_group, sum_by_group
from feederproof.estimators.numerics.threads import map_in_threads

_ROUNDS = 3  # of backfitting
_PROXY_TERMS = 2


@dataclass(frozen=True, eq=False)
class Drops:
    """The fit under one assignment. Voltages are per unit, and impedances per unit per kW or kvar."""

    assignment: Assignment
    primary: Rows  # (segments, samples): the voltage less the drops, which is the fitted proxy plus the residual
    residual: Rows  # (segments, samples)
    own_impedance: Floats  # (segments, quantities): z_i
    group_impedance: Floats  # (segments, 3, quantities): z_iw for its own group at 0, and for the next two phases
    own_per_kw: Floats  # (segments,): the fall with its own kW and the kvar that goes with that; NaN if unknown
    own_variance: Floats  # (segments,): of that, as if the other regressors were uncorrelated with its load
    variance: Floats  # (segments,): of the residual, inflated for its autocorrelation with a load


def fit_drops(
    segments: Segments, assignment: Assignment, parameters: Parameters, narrow_proxy: bool, start: Drops | None = None
) -> Drops:
    """Fit the drops and the proxy in turn, which needs kW.

    Args:
        narrow_proxy: Whether the proxy may be narrow after the first round. See `PrimaryProxy`.
        start: An earlier fit, which takes the place of the first round.
    """
    fit = _Backfit(segments, assignment, parameters, start)
    for round_number in range(1 if start else 0, _ROUNDS):
        fit.refit(narrow=narrow_proxy and round_number > 0)
    residual = fit.residual()
    kw = segments.loads[0]
    variance = mean_square(residual, segments) * variance_inflation(residual, kw)
    squares = dot(kw, kw * segments.is_read)
    own_per_kw = np.einsum("ik,ki->i", fit.own_impedance, load_slopes(segments, kw))
    own_per_kw = np.where(squares > 0, own_per_kw, np.nan)
    return Drops(
        assignment,
        fit.primary,
        residual,
        fit.own_impedance,
        fit.group_impedance,
        own_per_kw,
        _slope_variance(variance, squares),
        variance,
    )


def fit_proxy_alone(
    segments: Segments, assignment: Assignment, parameters: Parameters, narrow_proxy: bool, start: Drops | None = None
) -> Drops:
    """The fit without kW. No drop can be fitted, so the residual holds them all, and the proxy must be broad."""
    fit = _Backfit(segments, assignment, parameters, start)
    fit.refit(narrow=False)
    residual = fit.residual()
    unknown = np.full(len(segments), np.nan)
    variance = mean_square(residual, segments)
    return Drops(assignment, fit.primary, residual, fit.own_impedance, fit.group_impedance, unknown, unknown, variance)


def _slope_variance(variance: Floats, squares: Floats) -> Floats:
    """Infinite for a slope on a load that never varies."""
    return np.where(squares > 0, ratio(variance, squares), np.inf)


def mean_square(residual: Rows, segments: Segments) -> Floats:
    """(segments,): the mean square of each (segments, samples) residual, over the samples that were read."""
    return ratio(dot(residual, residual), segments.is_read.sum(axis=1))


def effective_load(segments: Segments, parameters: Parameters) -> Rows:
    """(segments, samples): kW + (X/R) kvar, to which the drop across a transformer is about proportional."""
    weights = np.array([1, parameters.reactance_ratio], np.float32)
    return np.tensordot(weights[: len(segments.loads)], segments.loads, 1)


def load_slopes(segments: Segments, load: Rows) -> Floats:
    """(quantities, segments): the slope of each segment's kW, and of its kvar, on its row of `load`."""
    return np.array([slope(quantity, load) for quantity in segments.loads])


class _Backfit:
    """The state of the fit between rounds. Its public arrays are as in `Drops`."""

    def __init__(self, segments: Segments, assignment: Assignment, parameters: Parameters, start: Drops | None) -> None:
        self._segments = segments
        self._assignment = assignment
        self._parameters = parameters
        voltage = segments.voltage
        quantities = len(segments.loads)

        # The last row stays zero. It is the load of group -1, which stands for a phase without meters.
        self._group_loads = np.zeros((quantities, assignment.group_count + 1, voltage.shape[1]), np.float32)
        for total, load in zip(self._group_loads, segments.loads, strict=True):
            total[:-1] = sum_by_group(assignment.group, load)
        self._groups = np.array([assignment.group_on_same_transformer(steps) for steps in range(3)])
        self._has_other_phases = (self._groups[1:] >= 0).any(axis=0) | (segments.meter_phase_count > 1)
        together = partition_by(segments.meter_interval, assignment.transformer)
        self._same_meter = sparse.csr_array(same_group(together) - sparse.eye_array(len(segments)))

        self.own_impedance = np.zeros((len(segments), quantities))
        self.group_impedance = np.zeros((len(segments), 3, quantities))
        read_count = np.maximum(segments.is_read.sum(axis=0), 1, dtype=np.float32)
        self._fitted_proxy = np.tile(voltage.sum(axis=0) / read_count, (len(segments), 1))
        self.primary = voltage.copy()
        if start:
            self.primary = start.primary.copy()
            self._fitted_proxy = np.where(segments.is_read, start.primary - start.residual, self._fitted_proxy)

    def residual(self) -> Rows:
        return (self.primary - self._fitted_proxy) * self._segments.is_read

    def refit(self, narrow: bool) -> None:
        proxy = PrimaryProxy(
            self._segments, self._assignment, self.primary, self._fitted_proxy, narrow, self._parameters
        )
        # Segments with other phases on their transformer have more regressors, and so get batches of their own.
        kinds = np.flatnonzero(~self._has_other_phases), np.flatnonzero(self._has_other_phases)
        map_in_threads(partial(self._refit_batch, proxy), proxy.batches(kinds))

    def _refit_batch(self, proxy: PrimaryProxy, rows: Ints) -> None:
        """The segments `rows` are all on transformers of one phase, or all on transformers of several."""
        segments = self._segments
        voltage = segments.voltage[rows]
        quantities = len(segments.loads)
        phase_count = 3 if self._has_other_phases[rows[0]] else 1

        # These are views of one array of (terms, rows, samples).
        terms = np.empty((quantities * (1 + phase_count) + _PROXY_TERMS, *voltage.shape), np.float32)
        own_load = terms[:quantities]
        others_load = terms[quantities:-_PROXY_TERMS].reshape(phase_count, quantities, *voltage.shape)
        proxies = proxy.regressors(rows)
        terms[-_PROXY_TERMS:] = proxies
        own_load[:] = segments.loads[:, rows]
        others_load[:] = self._group_loads[:, self._groups[:phase_count, rows]].swapaxes(0, 1)
        others_load[0] -= own_load
        if phase_count > 1:
            self._remove_own_meter(others_load, rows)
        terms *= segments.is_read[rows]

        slopes = least_squares(voltage, terms.swapaxes(0, 1)).astype(np.float32)
        on_loads = slopes[:, :-_PROXY_TERMS]
        self.primary[rows] = voltage - np.einsum("ik,kit->it", on_loads, terms[:-_PROXY_TERMS])
        self._fitted_proxy[rows] = np.einsum("ik,kit->it", slopes[:, -_PROXY_TERMS:], proxies)
        impedance = -on_loads.reshape(len(rows), 1 + phase_count, quantities)
        self.own_impedance[rows] = impedance[:, 0]
        self.group_impedance[rows, :phase_count] = impedance[:, 1:]

    def _remove_own_meter(self, others_load: Rows, rows: Ints) -> None:
        """A meter's other phases may carry the same load as this one. Its own term then stands for them too."""
        phase = self._assignment.phase
        for row, other in zip(*self._same_meter[rows].nonzero(), strict=True):
            steps = (phase[other] - phase[rows[row]]) % 3
            others_load[steps, :, row] -= self._segments.loads[:, other]
