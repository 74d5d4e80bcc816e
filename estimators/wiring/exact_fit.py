"""The branch-flow equation of one edge, which clean readings fit almost exactly (Baran and Wu 1989).

With v the child's voltage magnitude on one channel, u its parent's, and p_j, q_j the power that flows into the child
on each of its channels j, divided by that channel's voltage:

    (u^2 / v - v) / 2  =  sum_j (r_j p_j + x_j q_j)  +  a quadratic form in p and q, over v  +  s v  +  b w

r and x are the edge's self and mutual impedances, and the small slope s covers unlike meter scales and shunt
capacitance. Capacitors further down follow w, the mean voltage there less v. All are fitted by least squares on
increments. A bus one span away also carries other customers' current, and so fits far worse. The same r and x give the
edge's losses, which the edges above it must carry.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feederproof.estimators.contract import Bools, Floats, Ints, Readings
from feederproof.estimators.numerics.peers import bus_numbers
from feederproof.estimators.numerics.series import largest, spread_over

# (2, a bus's channels, samples), summed over the buses at and below it: kW + j kvar; and voltage + j, which counts them
Flows = NDArray[np.complex128]
EXACT = 1e-3  # The most of an edge's squared drop that a true fit leaves: unknown angles and shunts cost 1e-5 or less.
PLAUSIBLE = 0.05  # The most that it leaves where large capacitors draw a current that no meter sees.
_INCREMENTS = 320  # ten for each term of a three-phase edge
_SAMPLES_PER_TERM = 3
_MAX_SLOPE = 0.25  # Covers taps and the deepest sag. Left free, it would fit any bus to a stiff root.
_SOLVER_ERROR = 1e-19  # squared, per unit, for each sample: no power flow or meter is finer
# Next to a stiff source, increments cannot tell the slope from the impedance. A few levels, lightly weighted, can.
_LEVELS, _LEVEL_WEIGHT = 4, 1e-4
_BUSES_FOR_SHUNTS = 6  # On fewer, the mean voltage further down says nothing that the flows do not.
_DECISIVE = 10  # times the misfit. Across a delta winding, two channels fit within a factor of a few.
_RIDGE = 1e-13  # on unit regressors, for loads that are proportional
_pairs = cache(np.triu_indices)


class Fit(NamedTuple):
    parent: int
    match: Ints  # the place among the parent's channels of each of the child's
    decisive: bool  # whether no other match comes near
    misfit: float  # mean square of the residual
    drop: float  # mean square of the drop
    impedance: Floats  # (channels, 2, channels): r and x, from each flow to each voltage
    forward: bool  # whether the voltage falls with load, as it does away from the source
    residual: Floats
    explained: Floats

    @property
    def share(self) -> float:
        """Of the drop that is left unexplained."""
        return self.misfit / self.drop if self.forward else np.inf


class Fitter:
    """Holds a sample of the increments: each array has their starts, and then their ends."""

    def __init__(self, readings: Readings, order: list[int]) -> None:
        """In `order`, buses that are near each other on the feeder should be near each other in the list."""
        assert readings.kw is not None
        lost = np.isnan(readings.voltage.sum(axis=1) + readings.kw.sum(axis=1))
        whole = readings.consecutive & ~(lost[1:] | lost[:-1])
        rows = spread_over(np.flatnonzero(whole if whole.sum() >= _INCREMENTS else readings.consecutive), _INCREMENTS)
        rows = np.concatenate([rows, rows + 1])
        self.columns = [np.array(columns) for columns in readings.channels.values()]
        self._voltage = readings.voltage.T[:, rows]
        self._voltage /= np.fmax.reduce(np.abs(self._voltage), axis=1, keepdims=True, initial=1e-300)
        self._power = readings.kw.T[:, rows] + (0j if readings.kvar is None else 1j * readings.kvar.T[:, rows])
        self._power[np.isnan(self._power).all(axis=1)] = 0  # A meter that gives no power is taken as unloaded.
        self._gaps = bool(np.isnan(self._voltage).any() or np.isnan(self._power).any())
        listed = np.concatenate([self.columns[bus] for bus in order])
        self._place, self._bus = np.argsort(listed), bus_numbers(readings)[listed]
        self._change = np.nan_to_num(_increments(self._voltage[listed]))
        self._size = np.einsum("ij,ij->i", self._change, self._change)

    def load(self, bus: int) -> Flows:
        return np.stack([self._power[self.columns[bus]], np.nan_to_num(self._voltage[self.columns[bus]], nan=1) + 1j])

    def fit(self, bus: int, flows: Flows, parents: list[int]) -> list[Fit]:
        """One fit for each parent, or none if too few samples are whole."""
        voltage, theirs = self._voltage[self.columns[bus]], [self.columns[parent] for parent in parents]
        current = np.vstack([flows[0].real / voltage, flows[0].imag / voltage])
        many = flows[1, :, 0].imag >= _BUSES_FOR_SHUNTS
        further = flows[1, many].real / flows[1, many].imag - voltage[many]
        loaded = np.flatnonzero(np.nan_to_num(current).any(axis=1) if self._gaps else current.any(axis=1))
        first, second = _pairs(len(loaded))
        terms = _increments(
            np.vstack(
                [current[loaded], current[loaded[first]] * current[loaded[second]] / voltage.mean(axis=0), further]
            )
        )
        # (the parents' channels and then the bus's own voltage, the bus's channels, increments)
        above = self._voltage[np.concatenate(theirs), None]
        levels = np.concatenate([(above**2 / voltage - voltage) / 2, voltage[None]])
        drops, mean = _increments(levels), _means(levels) if self._gaps else levels.mean(axis=2)
        if self._gaps:
            whole = ~np.isnan(terms.sum(axis=0) + drops.sum(axis=(0, 1)))
            terms, drops = terms[:, whole], drops[..., whole]
        count = terms.shape[1]
        terms = terms if count >= _SAMPLES_PER_TERM * len(terms) else terms[: len(loaded)]
        if count < _SAMPLES_PER_TERM * (len(terms) + 1):
            return []
        scale = np.sqrt(np.einsum("ij,ij->i", terms, terms)) + 1e-300
        terms, flat = terms / scale[:, None], drops.reshape(-1, count)
        weights = np.linalg.solve(terms @ terms.T + _RIDGE * np.eye(len(terms)), terms @ flat.T).T
        residual, slope = _beyond_slope((flat - weights @ terms).reshape(drops.shape))
        weights = (weights / scale).reshape(*drops.shape[:2], -1)[..., : len(loaded)]
        impedance = np.zeros((*slope.shape, len(current)))
        impedance[..., loaded] = weights[:-1] - slope[..., None] * weights[-1]
        # The drop itself is taken without the meters' ratio of scales, which the mean levels give.
        drop = drops[:-1] - (mean[:-1] / mean[-1])[..., None] * drops[-1]
        drop[..., -_LEVELS:] = 0
        misfit, size = (np.einsum("ijk,ijk->ij", part, part) / count + _SOLVER_ERROR for part in (residual, drop))
        apparent = _increments(current.reshape(2, len(voltage), -1).sum(axis=0))[
            :, whole if self._gaps else slice(None)
        ]
        fits, start, channels = [], 0, np.arange(len(voltage))
        for parent, columns in zip(parents, theirs, strict=True):
            match = misfit[start : start + len(columns)].argmin(axis=0)
            decisive = np.count_nonzero(
                misfit[start : start + len(columns)] < _DECISIVE * misfit[start + match, channels]
            ) == len(match)
            at, start = (start + match, channels), start + len(columns)
            ohms, left = impedance[at].reshape(len(voltage), 2, -1), residual[at]
            explained = drop[at] - left
            if self._gaps:  # Fits on different samples must still line up.
                left, explained = (_scattered(part, whole) for part in (left, explained))
            forward = bool(np.vdot(drop[at], apparent) > 0)
            fits.append(Fit(parent, match, decisive, misfit[at].sum(), size[at].sum(), ohms, forward, left, explained))
        return fits

    def suggested(self, fit: Fit, count: int, reach: int) -> list[int]:
        """The buses whose voltage differs from the parent's in the way that would best cancel the residual.

        Only `reach` channels to either side of the parent's are looked at, in the order that the fitter was given.
        """
        row = int(np.einsum("ij,ij->i", fit.residual, fit.residual).argmax())
        present = self._place[self.columns[fit.parent][fit.match[row]]]
        near = slice(max(present - reach, 0), present + reach)
        with_residual, with_present = self._change[near] @ fit.residual[row], self._change[near] @ self._change[present]
        apart = np.maximum(self._size[near] + self._size[present] - 2 * with_present, 0) + _SOLVER_ERROR
        along, count = with_residual - with_residual[present - near.start], min(count, len(apart) - 1)
        # By direction alone, and by the residual that would be left, which prefers a part of the way to an overshoot.
        scores = (along / np.sqrt(apart), 2 * along + apart)
        return self._bus[near][np.concatenate([largest(-score, count) for score in scores])].tolist()

    def sent(self, bus: int, flows: Flows, fit: Fit) -> Flows:
        """What the parent feeds into the edge, on its own channels: the child's flows and the edge's losses."""
        if fit.share < PLAUSIBLE:
            voltage = self._voltage[self.columns[bus]]
            # The complex drop, as a share of the voltage, is (r + jx) times the conjugate of the current.
            inverse = 1 / voltage
            drop = (fit.impedance[:, 0] + 1j * fit.impedance[:, 1]) @ (flows[0].conj() * inverse) * inverse
            flows = np.stack([flows[0] * (1 + drop), flows[1]])
        return (fit.match == np.arange(len(self.columns[fit.parent]))[:, None]) @ flows


def _means(series: Floats) -> Floats:
    """Along the last axis, without the gaps; 1 where there is nothing else."""
    seen = ~np.isnan(series)
    return np.where(seen.any(axis=-1), series.sum(axis=-1, where=seen) / np.maximum(seen.sum(axis=-1), 1), 1)


def _scattered(series: Floats, whole: Bools) -> Floats:
    full = np.zeros((len(series), len(whole)))
    full[:, whole] = series
    return full


def _increments(series: Floats) -> Floats:
    half = series.shape[-1] // 2
    return np.concatenate([series[..., half:] - series[..., :half], _LEVEL_WEIGHT * series[..., :_LEVELS]], axis=-1)


def _beyond_slope(series: Floats) -> tuple[Floats, Floats]:
    """All but the last, the bus's own voltage, less the best multiple of that; and the multiples."""
    rest, level = series[:-1], series[-1]
    slope = np.einsum("ijk,jk->ij", rest, level) / (np.einsum("jk,jk->j", level, level) + 1e-300)
    slope = np.clip(slope, -_MAX_SLOPE, _MAX_SLOPE)
    return rest - slope[:, :, None] * level, slope
