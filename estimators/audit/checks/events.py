"""Find load transfers: intervals in which a section was fed from elsewhere.

Each group's voltage is regressed on the feeder's currents, here with the daily profile and the weather left in. During
a transfer, the residuals of many groups rise together. Neighbours on the primary still move alike, except across the
open switch. So in the tree that joins each group to the most alike, the section is what lies beyond the edges that
break.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from feederproof.estimators.audit.likelihood.regression import least_squares
from feederproof.estimators.audit.likelihood.sensitivities import current_weights, sequence_currents
from feederproof.estimators.audit.parameters import Parameters
from feederproof.estimators.audit.search.phases import Phases
from feederproof.estimators.audit.search.secondary import SecondaryFit
from feederproof.estimators.contract import Bools, Event, Floats, Ints
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.intervals import best_intervals
from feederproof.estimators.numerics.rows import sum_by_group
from feederproof.estimators.numerics.sampling import date_of, step_of
from feederproof.estimators.numerics.spanning import prim
from feederproof.estimators.numerics.statistics import MAD_TO_SD
from feederproof.estimators.numerics.trees import top_down

_MAX_EVIDENCE = 1.0  # that one sample adds, as the logarithm of a ratio of residuals
_ROUNDS = 3  # of the fit without the transfers found so far
_GROUPS_AT_ONCE = 64  # which bounds the memory
_RESIDUAL_FLOOR = 1e-9  # per unit, for noise-free readings


class Transfer(NamedTuple):
    """A load transfer, with the size by which `without_echoes` tells which feeder's section was switched."""

    event: Event
    jump: float  # per unit, across the open switch


class _Series(NamedTuple):
    voltage: Floats  # (groups, samples): per unit, against the reference
    is_read: Bools
    load: Floats  # (groups, 2, samples): kW and kvar
    common: Floats  # (terms, samples): the feeder's currents, and a constant


def find_transfers(secondary: SecondaryFit, phases: Phases) -> list[Transfer]:
    """The load transfers on this feeder, by their first days. There are none if the readings have no times."""
    segments = secondary.segments
    parameters = secondary.parameters
    primary = phases.primary
    readings = segments.readings
    min_groups = parameters.min_event_groups
    if readings.times is None or primary.has_voltage.sum() < 2 * min_groups:
        return []
    series = _group_series(secondary, phases)
    min_samples = parameters.min_event_hours * 3600 / step_of(readings)

    is_usual = np.ones(len(readings.times), bool)
    for _ in range(_ROUNDS):
        residual = _residual(series, is_usual)
        evidence = _evidence(residual, series.is_read, is_usual, min_groups, parameters)
        intervals = list(best_intervals(evidence, min_total=min_samples * _MAX_EVIDENCE / 2))
        is_usual = np.ones_like(is_usual)
        for interval in intervals:
            is_usual[interval] = False
        if not intervals or not is_usual.any():
            return []

    # The spanning tree of the most similar voltages, from the group nearest the source.
    parent = prim(-primary.voltage_distance, [int(phases.fit.reference_weight.argmax())])
    transfers = []
    for interval in intervals:
        in_section, jump = _switched_section(residual, series.is_read, interval, is_usual, parent, parameters)
        if len(set(primary.transformer[in_section])) >= min_groups:
            meters = sorted(segments.names_of(in_section[secondary.group] & segments.is_current))
            end = date_of(readings, interval.stop - 1) if interval.stop < len(is_usual) else None
            transfers.append(Transfer(Event("switched", str(date_of(readings, interval.start)), end, meters), jump))
    return sorted(transfers, key=lambda transfer: transfer.event.start)


def without_echoes(by_feeder: Sequence[Sequence[Transfer]]) -> list[list[Event]]:
    """Each feeder's events, without those that only echo another feeder's.

    The feeder that takes a section on shows a transfer on the same days, with a smaller jump.
    """

    def days(event: Event) -> np.ndarray:
        # An event that has not ended is given an end in the year 9999.
        return np.array([event.start, event.end or "9999"], "datetime64[D]")

    def echoes(transfer: Transfer, other: Transfer) -> bool:
        return other.jump > transfer.jump and bool(
            np.abs(days(transfer.event) - days(other.event)).max() <= np.timedelta64(1, "D")
        )

    events = []
    for number, transfers in enumerate(by_feeder):
        others = [other for place, feeder in enumerate(by_feeder) if place != number for other in feeder]
        events.append(
            [transfer.event for transfer in transfers if not any(echoes(transfer, other) for other in others)]
        )
    return events


def _group_series(secondary: SecondaryFit, phases: Phases) -> _Series:
    """Each meter counts in its current group for the whole period."""
    segments = secondary.segments
    group = secondary.group
    fit = phases.fit
    is_read = ~np.isnan(segments.levels) & (segments.is_current & segments.has_voltage)[:, None]
    read_count = sum_by_group(group, is_read.astype(float))
    voltage = ratio(sum_by_group(group, np.where(is_read, segments.levels - 1, 0)), read_count)
    reference = ratio(fit.reference_weight @ voltage, fit.reference_weight @ (read_count > 0))

    kw, *kvar = (_forward_filled(power) * segments.is_current[:, None] for power in segments.power)
    reactive = kvar[0] if kvar else secondary.parameters.usual_kvar * kw
    load = np.stack([sum_by_group(group, kw), sum_by_group(group, reactive)], axis=1)
    currents = sequence_currents(current_weights(fit.belief.connection, fit.model.phase_sequence), load)
    return _Series(voltage - reference, read_count > 0, load, np.vstack([currents, np.ones(len(reference))]))


def _forward_filled(power: Floats) -> Floats:
    """A missing reading becomes the last one before its gap, or 0 if there is none."""
    row, sample = np.isnan(power).nonzero()
    starts_gap = (np.diff(sample, prepend=-2) != 1) | (np.diff(row, prepend=-1) != 0)
    # For each missing reading, this is the sample before its gap. At the start of a row that is missing too, and gives
    # 0.
    before_gap = np.maximum(sample[starts_gap] - 1, 0)[starts_gap.cumsum() - 1]
    filled = power.copy()
    filled[row, sample] = np.nan_to_num(power[row, before_gap])
    return filled


def _residual(series: _Series, is_usual: Bools) -> Floats:
    """(groups, samples), of a regression on the currents and each group's own load over the usual samples."""
    residual = series.voltage.copy()
    is_used = series.is_read & is_usual
    for start in range(0, len(residual), _GROUPS_AT_ONCE):
        rows = slice(start, start + _GROUPS_AT_ONCE)
        own_load = series.load[rows]
        terms = np.concatenate(
            [np.broadcast_to(series.common, (len(own_load), *series.common.shape)), own_load], axis=1
        )
        slopes = least_squares(series.voltage[rows], terms * is_used[rows, None])
        residual[rows] -= (slopes[:, None] @ terms)[:, 0]
    return residual * series.is_read


def _evidence(residual: Floats, is_read: Bools, is_usual: Bools, min_groups: int, parameters: Parameters) -> Floats:
    """(samples,): positive where the largest standardised residuals are far above their usual size."""
    is_used = is_read & is_usual
    # The unused samples sort last, so half the count of the used ones is the place of their median.
    ordered = np.sort(np.where(is_used, np.abs(residual), np.inf))
    scale = MAD_TO_SD * ordered[np.arange(len(ordered)), is_used.sum(axis=1) // 2]
    standardised = np.abs(residual) / (scale[:, None] + _RESIDUAL_FLOOR)
    largest = np.sort(standardised, axis=0)[-min_groups:].mean(axis=0) + _RESIDUAL_FLOOR
    threshold = parameters.event_residual_ratio * np.median(largest[is_usual])
    return np.clip(np.log(largest / threshold), -_MAX_EVIDENCE, _MAX_EVIDENCE)


def _switched_section(
    residual: Floats, is_read: Bools, interval: slice, is_usual: Bools, parent: Ints, parameters: Parameters
) -> tuple[Bools, float]:
    """The groups beyond the edges of the tree that broke in this interval, and the largest jump across one."""
    has_both = is_read & is_read[parent] & (parent >= 0)[:, None]
    squares = (residual - residual[parent]) ** 2 * has_both

    def rms_difference(samples: slice | Bools) -> Floats:
        return np.sqrt(ratio(squares[:, samples].sum(axis=1), has_both[:, samples].sum(axis=1)))

    during = rms_difference(interval)
    jump = during * (during > parameters.broken_edge_ratio * rms_difference(is_usual))
    in_section = jump > parameters.min_jump_share * jump.max()
    for group in top_down(parent):
        in_section[group] |= parent[group] >= 0 and in_section[parent[group]]
    return in_section, float(jump.max())
