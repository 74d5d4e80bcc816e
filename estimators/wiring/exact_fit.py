"""The branch-flow equation of one edge, which clean readings fit almost exactly (Baran and Wu 1989).

With v the child's voltage magnitude on one channel, u its parent's, and p_j, q_j the power that flows into the child
on each of its channels j, divided by that channel's voltage:

    (u^2 / v - v) / 2  =  sum_j (r_j p_j + x_j q_j)  +  a quadratic form in p and q, over v  +  s v  +  b w

r and x are the edge's self and mutual impedances, and the small slope s covers unlike meter scales and shunt
capacitance. Capacitors further down follow w, the mean voltage there less v. All are fitted by least squares on
increments. A bus one span away also carries other customers' current, and so fits far worse. The same r and x give the
edge's losses, which the edges above it must carry.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.numerics.peers import bus_numbers
from feederproof.estimators.numerics.series import dot, spread_over
from feederproof.estimators.wiring.edge_fit import (
    SOLVER_ERROR,
    best_cancelling,
    best_matches,
    increments,
    regress_drops,
)

# (2, a bus's channels, samples), summed over the buses at and below it: kW + j kvar; and voltage + j, which counts them
Flows = NDArray[np.complex128]
EXACT = 1e-3  # The most of an edge's squared drop that a true fit leaves: unknown angles and shunts cost 1e-5 or less.
PLAUSIBLE = 0.05  # The most that it leaves where large capacitors draw a current that no meter sees.
_INCREMENTS = 320  # ten for each term of a three-phase edge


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
        self._voltage = np.ascontiguousarray(readings.voltage.T.take(rows, 1), float)
        self._voltage /= np.fmax.reduce(np.abs(self._voltage), axis=1, keepdims=True, initial=1e-300)
        self._power = readings.kw.T.take(rows, 1).astype(complex)
        self._power += 0 if readings.kvar is None else 1j * readings.kvar.T.take(rows, 1)
        self._power[np.isnan(self._power).all(axis=1)] = 0  # A meter that gives no power is taken as unloaded.
        listed = np.concatenate([self.columns[bus] for bus in order])
        self._place, self._bus = np.argsort(listed), bus_numbers(readings)[listed]
        self._change = np.nan_to_num(increments(self._voltage[listed]))
        self._size = dot(self._change, self._change)

    def load(self, bus: int) -> Flows:
        own = self._voltage[self.columns[bus]]
        return np.array([self._power[self.columns[bus]], np.where(own == own, own, 1) + 1j])

    def fit(self, bus: int, flows: Flows, parents: list[int]) -> list[Fit]:
        """One fit for each parent, or none if too few samples are whole."""
        own, theirs = self.columns[bus], [self.columns[parent] for parent in parents]
        count, residual, drop, impedance, sums = regress_drops(
            self._voltage[own], self._voltage[np.concatenate(theirs)], flows
        )
        if not count:
            return []
        sums = sums / count + [SOLVER_ERROR, SOLVER_ERROR, 0]
        match, rows, decisive = best_matches(sums[:, 0], np.array(list(map(len, theirs))), len(own))
        (misfit, size, with_load), left = sums[rows].sum(axis=1).T.tolist(), residual.take(rows, 0)
        ohms, forward = impedance.take(rows, 0).reshape(*rows.shape, 2, -1), [product > 0 for product in with_load]
        return list(
            map(Fit, parents, match, decisive.tolist(), misfit, size, ohms, forward, left, drop.take(rows, 0) - left)
        )

    def suggested(self, fit: Fit, count: int, reach: int) -> list[int]:
        """The buses whose voltage differs from the parent's in the way that would best cancel the residual.

        Only `reach` channels to either side of the parent's are looked at, in the order that the fitter was given.
        """
        row = int(dot(fit.residual, fit.residual).argmax())
        present = self._place[self.columns[fit.parent][fit.match[row]]]
        near = slice(max(present - reach, 0), present + reach)
        change, place = self._change[near], present - near.start
        best = best_cancelling(change, self._size[near], place, fit.residual[row], min(count, len(change) - 1))
        return self._bus[near][best].tolist()

    def sent(self, bus: int, flows: Flows, fit: Fit) -> Flows:
        """What the parent feeds into the edge, on its own channels: the child's flows and the edge's losses."""
        if fit.share < PLAUSIBLE:
            voltage = self._voltage[self.columns[bus]]
            # The complex drop, as a share of the voltage, is (r + jx) times the conjugate of the current.
            inverse = 1 / voltage
            drop = (fit.impedance[:, 0] + 1j * fit.impedance[:, 1]) @ (flows[0].conj() * inverse) * inverse
            flows = np.stack([flows[0] * (1 + drop), flows[1]])
        return (fit.match == np.arange(len(self.columns[fit.parent]))[:, None]) @ flows
