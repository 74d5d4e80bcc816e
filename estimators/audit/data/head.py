"""The meter at the head of the feeder, as series that are in step with its customers' and in their unit."""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.contract import Ints, Records
from feederproof.estimators.labels import DELTA, WYE
from feederproof.estimators.numerics.rows import Rows, dot, unit_rows
from feederproof.estimators.numerics.sampling import SECONDS_PER_DAY, step_of
from feederproof.estimators.numerics.series import per_unit
from feederproof.estimators.numerics.statistics import SIGNIFICANT_IN_SEARCH, correlation_error

_MAX_LAG_SECONDS = SECONDS_PER_DAY * 14 // 24  # SCADA is often in UTC, and the customers' meters in local time.


class Head(NamedTuple):
    """The head meter's series. They are filtered as the customers' are, and so are 0 where they are missing."""

    connection: Ints  # (3,): a, b, c, or ab, bc, ca, as numbered in `likelihood/sensitivities.py`
    voltage: Rows  # (3, samples), per unit. It is 0 throughout if only power was read.
    load: Rows  # (3, quantities, samples): kW and perhaps kvar. There is no quantity if only voltage was read.
    lag: int  # the samples by which its stamps were late

    @property
    def is_line_to_line(self) -> bool:
        """Whether its channels are ab, bc and ca."""
        return bool(self.connection[0] >= len(WYE))


def head_of(segments: Segments) -> Head | None:
    """The head meter, with its lag, unit and sign fitted to the customers' readings.

    It is None if there is no head meter, or if its readings do not follow those of the customers at any lag.

    If any head meters are named like the customers' feeders, the others are left out. Several are added up, as for
    feeders that a model joins.
    """
    head_meters = segments.readings.head
    records = segments.readings.records or Records()
    if head_meters is None:
        return None
    feeders = {records.meters[name].feeder for name in segments.meter_names if name in records.meters}
    head_meters = head_meters.of_buses(
        [name for name in head_meters.channels if name in feeders] or head_meters.channels
    )
    labels = DELTA if head_meters.labels[0] in DELTA else WYE
    on_phase = np.array(labels)[:, None] == np.array(head_meters.labels)

    def by_phase(by_channel: np.ndarray) -> np.ndarray:
        return np.array([by_channel[columns].sum(axis=0) for columns in on_phase])

    voltage = by_phase(per_unit(head_meters.voltage)) / len(head_meters.channels)
    powers = [by_phase(array.T) for array in (head_meters.kw, head_meters.kvar) if array is not None]

    # Its power follows the customers' power. Without that, its voltage follows theirs, or its power lowers theirs.
    has_voltage = not np.isnan(voltage).all()
    both_have_power = bool(powers) and segments.has_power
    if both_have_power:
        at_head = powers[0]
    elif has_voltage:
        at_head = voltage
    else:
        at_head = -powers[0]
    at_customers = (segments.loads[0] if both_have_power else segments.voltage).sum(axis=0)
    max_lag = min(_MAX_LAG_SECONDS // step_of(segments.readings), len(at_customers) // 4)
    lags = np.arange(-max_lag, max_lag + 1)
    at_lags = segments.filtered(np.array([_earlier(at_head.sum(axis=0), lag) for lag in lags.tolist()]))
    correlation = unit_rows(at_lags) @ unit_rows(at_customers)
    best = int(np.abs(correlation).argmax())
    is_read = at_lags[best] != 0
    if abs(correlation[best]) < SIGNIFICANT_IN_SEARCH * correlation_error(max(int(is_read.sum()), 1)):
        return None

    lag = int(lags[best])
    load = np.zeros((3, len(powers), len(at_customers)), np.float32)
    for quantity, power in enumerate(powers):
        # Power over voltage is a current, as in `Segments.loads`.
        load[:, quantity] = segments.filtered(_earlier(power, lag) / segments.mean_voltage)
    if both_have_power:  # This slope takes out its unit and its sign. Unmetered load leaves it near 1.
        load /= dot(at_lags[best], at_customers) / dot(at_customers, at_customers * is_read)
    connection = np.arange(3) + len(WYE) * (labels == DELTA)
    return Head(connection, segments.filtered(_earlier(voltage, lag)), load, lag)


def _earlier(series: np.ndarray, lag: int) -> np.ndarray:
    """Each reading moved so many samples back in time. The samples that this leaves empty are NaN."""
    source = np.arange(series.shape[-1]) + lag
    is_inside = (source >= 0) & (source < series.shape[-1])
    return np.where(is_inside, series[..., source * is_inside], np.nan)
