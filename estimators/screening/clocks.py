"""Correct the time stamps. Three kinds of error are found and corrected in turn.

1. A meter is off by whole steps. Its voltage then correlates with the other meters' at a lag.
2. All power is off by whole steps. The voltages then fall with their own meters' power at a lag.
3. A meter is off by a fraction of a step. Each of its readings then mixes two successive true values.
"""

import numpy as np

from feederproof.estimators.contract import QUANTITIES, Ints, Readings, map_arrays
from feederproof.estimators.labels import recorded_phases
from feederproof.estimators.numerics.peers import bus_numbers
from feederproof.estimators.numerics.rows import Rows, fill_in_strips, sum_unit_rows_by_group, unit_rows
from feederproof.estimators.numerics.sampling import date_of, random_subset, step_of
from feederproof.estimators.numerics.series import load_increments_of, voltage_increments_of
from feederproof.estimators.screening.clock_errors import ClockError, Clocks
from feederproof.estimators.screening.clock_offsets import Offsets, find_offsets
from feederproof.estimators.screening.clock_steps import Spell, common_spells, late_meters, max_lag_of, restamped
from feederproof.estimators.screening.lag_path import BLOCK
from feederproof.estimators.screening.offset_fit import without_offsets

_MIN_INCREMENTS = 3 * BLOCK  # On fewer, lags cannot be told apart.
_MIN_METERS = 3  # for a majority that defines the true time


def set_clocks(readings: Readings) -> tuple[Readings, Clocks]:
    """Correct the time stamps. Return the corrected readings, and the errors that were found."""
    if readings.consecutive.sum() < _MIN_INCREMENTS or len(readings.channels) < _MIN_METERS:
        return readings, Clocks({}, [])
    meter = bus_numbers(readings)
    max_lag = max_lag_of(readings)

    meter_increments = sum_unit_rows_by_group(meter, _increments_without_own_drop(readings))
    meter_spells = late_meters(meter_increments, _meter_phases(readings), max_lag)
    if meter_spells:
        channels = list(readings.channels.values())
        faults = [(channels[number], spells) for number, spells in meter_spells.items()]
        readings = restamped(readings, QUANTITIES, faults)

    increments = voltage_increments_of(readings)
    power_spells = _power_spells(readings, increments, max_lag)
    if power_spells:
        every_channel = list(range(len(readings.buses)))
        readings = restamped(readings, ("kw", "kvar"), [(every_channel, power_spells)])

    offsets = find_offsets(readings, increments)
    if offsets.offset.any() and offsets.correctable:
        offset = offsets.offset[meter]
        readings = map_arrays(readings, lambda array: without_offsets(array, offset), ("voltage", "kw", "kvar"))
    return readings, _clocks_in_minutes_and_names(readings, meter_spells, power_spells, offsets)


def _meter_phases(readings: Readings) -> Ints:
    """(meters,): the recorded phase, or -1 for a meter that has several or none."""
    phase = recorded_phases(readings)
    by_meter = (phase[channels] for channels in readings.channels.values())
    return np.array([phases[0] if np.ptp(phases) == 0 else -1 for phases in by_meter])


def _increments_without_own_drop(readings: Readings) -> Rows:
    """Voltage increments less their fit on the channel's own kW. That drop says nothing of the other meters' time."""
    increments = voltage_increments_of(readings)
    if readings.kw is None:
        return increments
    kw_increments = load_increments_of(readings)

    def of_strip(rows: slice) -> Rows:
        load = unit_rows(kw_increments[rows])
        slope = np.vecdot(increments[rows], load)
        return increments[rows] - slope[:, None] * load

    return fill_in_strips(of_strip, np.empty_like(increments))


def _power_spells(readings: Readings, voltage_increments: Rows, max_lag: int) -> list[Spell]:
    """The intervals in which power is stamped late against the fall in voltage that it causes."""
    if readings.kw is None:
        return []
    has_load = (np.fmax.reduce(readings.kw) > 0) | (np.fmin.reduce(readings.kw) < 0)
    channels = random_subset(np.flatnonzero(has_load))
    if not len(channels):
        return []
    load = unit_rows(load_increments_of(readings)[channels])
    drop = -unit_rows(voltage_increments[channels])
    return common_spells(load, drop, max_lag)


def _clocks_in_minutes_and_names(
    readings: Readings, meter_spells: dict[int, list[Spell]], power_spells: list[Spell], offsets: Offsets
) -> Clocks:
    names = np.array(list(readings.channels))
    step_minutes = step_of(readings) / 60

    def date_within_period(sample: int) -> str | None:
        return date_of(readings, sample) if 0 < sample < len(readings.voltage) else None

    def error_of(spell: Spell, offset: float = 0) -> ClockError:
        minutes = (spell.lag + offset) * step_minutes
        return ClockError(minutes, date_within_period(spell.start), date_within_period(spell.stop))

    meters = {}
    for number, offset in enumerate(offsets.offset.tolist()):
        if number in meter_spells:
            errors = [error_of(spell, offset) for spell in meter_spells[number]]
            meters[str(names[number])] = errors
        elif offset:
            meters[str(names[number])] = [ClockError(offset * step_minutes)]
    return Clocks(
        meters,
        [error_of(spell) for spell in power_spells],
        corrected=offsets.correctable and not offsets.spread,
        suspects=tuple(names[offsets.suspect].tolist()),
        blurred=tuple(names[offsets.blurred].tolist()),
        spread_minutes=offsets.spread * step_minutes,
        on_time_count=len(names) - len(meters),
    )
