"""Test the switch states on record against those in which one tie is closed and one switch on its loop is opened.

For each state, LinDistFlow on the recorded impedances predicts each meter's voltage increments from the metered loads.
Let r be the residual under one state, and d the change in prediction to another. Then g = <r, d> / <d, d> is 0 if the
first state is true, and 1 if the second is. Wrong impedances blur g by a tenth or two, and so cannot pass for
switching.

A *step* is the increment from one sample to the next, and a *tie* is a switch that is open on record.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from feederproof.estimators.audit.checks.switch_states import Paths, State, SwitchedNetwork, has_enough_phases
from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.contract import Bools, Finding, Floats, Ints, MeterRecord, Records
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.sampling import date_of
from feederproof.estimators.numerics.statistics import INCREMENT_OVERLAP, MAX_CONFIDENCE

_ENOUGH_STEPS = 480  # for each state that is tried, so that more are thinned out. Only the date needs them all.
_MIN_STEPS_AFTER = 24  # a change
_MIN_STEPS_BEFORE = 6
_MAX_G_BEFORE = 0.25  # Before a change, the other state must be clearly true.
_MAX_EXCHANGES = 6
_COLLINEAR = 1e-9  # of the largest eigenvalue, where a feeder lacks a phase


class WrongSwitch(NamedTuple):
    """The series are (samples,) changes in per-unit voltage, at the meters where the two states differ most."""

    finding: Finding
    measured: Floats
    as_recorded: Floats
    as_proposed: Floats


class _Lead(NamedTuple):
    """How much better one state fits the readings than another, from a step on."""

    gain: float  # the fall in the residuals' sum of squares
    confidence: float
    first_step: int  # 0 if the state leads throughout


def wrong_switches(segments: Segments, phase: Ints, records: Records, parameters: Parameters) -> list[WrongSwitch]:
    """The switches whose state on record the readings contradict. `phase` is (segments,), the likeliest of each."""
    network = SwitchedNetwork(records)
    model = _VoltageModel(network, segments, phase, records, parameters)
    if not network.switches or not model.segment_count:
        return []
    steps = np.flatnonzero(segments.readings.consecutive)
    sampled = steps[:: max(len(steps) // _ENOUGH_STEPS, 1)]
    recorded = network.recorded_state()  # It differs from the records where those have a loop or an island.
    state = _best_state(model, recorded, sampled)
    first_step = model.lead(state, recorded, steps).first_step if state != recorded else 0
    since = date_of(segments.readings, first_step + 1) if first_step else None
    later = sampled[sampled >= first_step]

    wrong = []
    for switch in network.switches:
        is_as_recorded = (switch.name in state) == switch.closed
        # Closing a tie that feeds no meter changes no reading, so nothing can be said of it.
        is_idle_tie = not switch.closed and switch not in model.paths(state).lines
        if is_as_recorded or is_idle_tie:
            continue
        # It is only as sure as the state's lead over every other in which this switch is as recorded.
        rivals = [other for other in (recorded, *model.exchanges(state)) if (switch.name in other) == switch.closed]
        leads = [model.lead(state, other, later, dated=False).confidence for other in rivals]
        confidence = min(min(leads, default=0.5), MAX_CONFIDENCE)
        before, after = ("closed", "open") if switch.closed else ("open", "closed")
        finding = Finding("switch", switch.name, before, after, round(confidence, 3), since)
        rival = recorded if recorded != state else next(iter(rivals), state)
        wrong.append(WrongSwitch(finding, *model.where_they_differ(state, rival)))
    return wrong


def _best_state(model: "_VoltageModel", recorded: State, steps: Ints) -> State:
    """Make the exchange that gains most, for as long as one is likelier than not."""
    state = recorded
    for _ in range(_MAX_EXCHANGES):
        leads = {other: model.lead(other, state, steps) for other in model.exchanges(state) if other != recorded}
        better = [other for other, lead in leads.items() if lead.confidence > 0.5]
        if not better:
            break
        state = max(better, key=lambda other: leads[other].gain)
    return state


class _VoltageModel:
    """Predicts the voltage increments of the current segments whose bus is in the model."""

    def __init__(
        self, network: SwitchedNetwork, segments: Segments, phase: Ints, records: Records, parameters: Parameters
    ) -> None:
        self._network = network
        self._impedance_error = parameters.switch_impedance_error
        buses = [records.meters.get(segments.meter_names[meter], MeterRecord()).bus for meter in segments.meter]
        rows = np.flatnonzero(segments.is_current & [network.has_bus(bus) for bus in buses])
        self.segment_count = len(rows)
        self._buses = [str(buses[row]) for row in rows]
        self._phase = phase[rows]
        self._fall = -np.diff(segments.levels[rows])
        kw, *kvar = (np.nan_to_num(np.diff(power[rows])) for power in segments.power)
        # The current is the conjugate of the complex power, and Re(Z I) = R P + X Q.
        self._current = kw - 1j * (kvar[0] if kvar else parameters.usual_kvar * kw)
        self._paths: dict[State, Paths] = {}

    def paths(self, state: State) -> Paths:
        if state not in self._paths:
            self._paths[state] = self._network.paths(state, self._buses)
        return self._paths[state]

    def exchanges(self, state: State) -> list[State]:
        return [other for other in self._network.exchanges(state) if has_enough_phases(self.paths(other), self._phase)]

    def lead(self, state: State, other: State, steps: Ints, dated: bool = True) -> _Lead:
        """The lead of `state` over `other` at these steps. With `dated`, it may have begun during the period."""
        measured, predicted, other_predicted = self._falls(steps, state, other)
        difference = predicted - other_predicted
        products = ((measured - other_predicted) * difference).sum(axis=0)
        squares = (difference**2).sum(axis=0)
        # For each step, the fall in the sum of squares if `state` holds from there on: r² - (r - d)² = 2 r d - d².
        gain_from = np.cumsum((2 * products - squares)[::-1])[::-1]
        start = int(gain_from[: max(len(steps) - _MIN_STEPS_AFTER, 1)].argmax()) if dated else 0
        if start < _MIN_STEPS_BEFORE or products[:start].sum() >= _MAX_G_BEFORE * squares[:start].sum():
            start = 0

        products = products[start:]
        squares = squares[start:]
        g = ratio(products.sum(), squares.sum())
        error = ratio(np.sqrt(INCREMENT_OVERLAP * np.sum((products - g * squares) ** 2)), squares.sum())
        if start:  # The best of many dates was taken.
            error = 2 * error
        z_score = (g - 0.5) / np.hypot(error, self._impedance_error) if squares.any() else 0
        return _Lead(float(gain_from[start]), float(ndtr(z_score)), int(steps[start]) if start else 0)

    def where_they_differ(self, state: State, other: State) -> list[Floats]:
        """The measured changes in voltage, those that `other` predicts, and those that `state` does."""
        measured, predicted, other_predicted = self._falls(np.arange(self._fall.shape[1]), state, other)
        difference = predicted - other_predicted
        likeness = difference @ difference[np.linalg.norm(difference, axis=1).argmax()]
        is_affected = likeness >= likeness.max() / 2
        return [np.append(0, -falls[is_affected].mean(axis=0)) for falls in (measured, other_predicted, predicted)]

    def _falls(self, steps: Ints, *states: State) -> list[Floats]:
        """(segments, steps): the measured falls in voltage, and then each state's prediction of them."""
        is_read = ~np.isnan(self._fall[:, steps])
        measured = self._less_phase_means(np.nan_to_num(self._fall[:, steps]), is_read)
        falls = [measured]
        for state in states:
            drops = np.array([self._less_phase_means(drop, is_read).ravel() for drop in self._drops(state, steps)])
            slopes = np.linalg.lstsq(drops @ drops.T, drops @ measured.ravel(), rcond=_COLLINEAR)[0]
            falls.append((slopes @ drops).reshape(measured.shape))
        return falls

    def _less_phase_means(self, rows: Floats, is_read: Bools) -> Floats:
        """The source and the regulators at the head set each phase's mean at each time."""
        on_phase = (self._phase == np.arange(3)[:, None]).astype(float)
        means = ratio(on_phase @ (rows * is_read), on_phase @ is_read)
        return (rows - means[self._phase]) * is_read

    def _drops(self, state: State, steps: Ints) -> list[Floats]:
        """The drop from the load on each segment's own phase, and the real and imaginary drops from the other two.

        The record has no mutual impedances, so the slope on each of the five is fitted.
        """
        lines, feeds = self.paths(state)
        impedance = np.array([complex(line.resistance, line.reactance) for line in lines])[:, None]
        current = self._current[:, steps]
        by_phase = np.array(
            [feeds.T @ (impedance * (feeds[:, self._phase == p] @ current[self._phase == p])) for p in range(3)]
        )
        same_phase, next_phase, third_phase = (
            by_phase[(self._phase + turn) % 3, np.arange(len(current))] for turn in range(3)
        )
        return [same_phase.real, next_phase.real, third_phase.real, next_phase.imag, third_phase.imag]
