"""Tell the two legs of a split-phase service from two phases, where no label does.

Two legs differ by their own loads, but follow the rest of the feeder alike. Two phases follow its unbalance 120 degrees
apart. So the two channels' slopes on the principal components of the feeder's voltages are compared.
"""

from collections import Counter

import numpy as np

from feederproof.estimators.contract import MeterRecord, Readings, Records
from feederproof.estimators.labels import are_legs, phase_index
from feederproof.estimators.numerics.partitions import partition_by
from feederproof.estimators.numerics.rows import Rows, dot, sum_by_group, unit_rows
from feederproof.estimators.numerics.sampling import random_subset
from feederproof.estimators.numerics.series import voltage_increments_of
from feederproof.estimators.numerics.subspace import truncated_svd

_COMPONENTS = 4  # of the meters' voltages beside their mean: two of unbalance, and two for the branches
# The squared difference of two channels' slopes, over the sum of their squares: 0 for legs, and 1.5 for two phases.
_MAX_DIFFERENCE = 0.5
_NOISE_ALLOWANCE = 3  # times the squared difference that noise alone gives
_DECISIVE_MAJORITY = 2  # labelled meters on a transformer


def split_phase_meters(readings: Readings) -> set[str]:
    """The meters whose two channels are the legs of one phase."""
    labels = {meter: [readings.labels[k] for k in columns] for meter, columns in readings.channels.items()}
    two_channel_meters = [meter for meter, meter_labels in labels.items() if len(meter_labels) == 2]
    labelled = {meter for meter in two_channel_meters if max(map(phase_index, labels[meter])) >= 0}
    legs = {meter for meter in labelled if are_legs(labels[meter])}

    # On a rising main, two phases too differ mostly by local loads. The labels on the same transformer then tell.
    records = (readings.records or Records()).meters
    transformer = {meter: records.get(meter, MeterRecord()).transformer for meter in two_channel_meters}
    two_phase_majority = Counter[str | None]()
    for meter in labelled:
        if transformer[meter]:
            two_phase_majority[transformer[meter]] += -1 if meter in legs else 1
    undecided = [
        meter
        for meter in two_channel_meters
        if meter not in labelled and two_phase_majority[transformer[meter]] < _DECISIVE_MAJORITY
    ]
    if not undecided:
        return legs
    return legs | _with_equal_slopes(readings, undecided)


def _with_equal_slopes(readings: Readings, meters: list[str]) -> set[str]:
    """Those of these two-channel meters whose channels follow the feeder's principal components alike."""
    increments = voltage_increments_of(readings)
    components = _feeder_components(readings, increments)
    first = increments[[readings.channels[meter][0] for meter in meters]]
    second = increments[[readings.channels[meter][1] for meter in meters]]
    first_slopes = first @ components.T
    second_slopes = second @ components.T

    # The components have a length of 1, so white noise adds its variance to the squared slope on each.
    noise_squares = len(components) * dot(first - second, first - second) / increments.shape[1]
    difference = dot(first_slopes - second_slopes, first_slopes - second_slopes) - _NOISE_ALLOWANCE * noise_squares
    size = dot(first_slopes, first_slopes) + dot(second_slopes, second_slopes)
    return {meter for meter, is_equal in zip(meters, difference <= _MAX_DIFFERENCE * size, strict=True) if is_equal}


def _feeder_components(readings: Readings, increments: Rows) -> Rows:
    """(components, samples). Each meter's two channels are summed first, so that their difference is no component."""
    summed_with = np.arange(len(readings.buses))
    for columns in readings.channels.values():
        if len(columns) == 2:
            summed_with[columns] = columns[0]
    rows = sum_by_group(partition_by(summed_with), increments)
    rows = rows[random_subset(np.arange(len(rows)))]  # An even sample of the meters is enough.
    common = unit_rows(unit_rows(rows).sum(axis=0, keepdims=True))
    rows = unit_rows(rows - rows @ common.T @ common)
    return truncated_svd(rows, min(_COMPONENTS, len(rows)))[1]
