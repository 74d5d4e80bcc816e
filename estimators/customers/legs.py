"""Tell the two legs of a split-phase service from two phases, where no label does.

Legs differ by their own loads, and answer the rest of the feeder alike. Two phases answer its imbalance 120
degrees apart.
"""

from collections import Counter

import numpy as np

from feederproof.estimators.contract import MeterRecord, Readings, Records
from feederproof.estimators.labels import are_legs, phase_index
from feederproof.estimators.numerics.series import dot, spread_over, summed_by, unit_rows, voltage_changes
from feederproof.estimators.numerics.subspace import leading

_COMPONENTS = 4  # of the meters' voltages beside their mean: two of imbalance, and two for the branches
_APART = 0.5  # the squared difference of two answers over the sum of their squares: 0 for legs, and 1.5 for two phases
_CHANCE = 3  # times the squared difference that noise alone gives


def split_phase_meters(readings: Readings) -> set[str]:
    labels = {meter: [readings.labels[k] for k in columns] for meter, columns in readings.channels.items()}
    unknown = [meter for meter, own in labels.items() if len(own) == 2 and max(map(phase_index, own)) < 0]
    legs = {meter for meter, own in labels.items() if are_legs(own)}.difference(unknown)
    # Behind a riser, two phases too differ mostly by local loads. The labels on their transformer then tell.
    on_file, votes = (readings.records or Records()).meters, Counter[str | None]()
    unit = {meter: on_file.get(meter, MeterRecord()).transformer for meter in labels}
    for meter in {meter for meter, own in labels.items() if len(own) == 2 and unit[meter]}.difference(unknown):
        votes[unit[meter]] += 1 if meter in legs else -1
    unknown = [meter for meter in unknown if votes[unit[meter]] > -2]
    return legs | _answering_alike(readings, unknown) if unknown else legs


def _answering_alike(readings: Readings, unknown: list[str]) -> set[str]:
    changes, group = voltage_changes(readings), np.arange(len(readings.buses))
    for columns in (columns for columns in readings.channels.values() if len(columns) == 2):
        group[columns] = columns[0]  # The difference of any two legs is then no component.
    rows = summed_by(np.unique(group, return_inverse=True)[1], changes)
    rows = rows[spread_over(np.arange(len(rows)))]
    common = unit_rows(unit_rows(rows).sum(axis=0, keepdims=True))
    rows = unit_rows(rows - rows @ common.T @ common)
    components = leading(rows, min(_COMPONENTS, len(rows)))[1]
    first, second = (changes[[readings.channels[meter][k] for meter in unknown]] for k in (0, 1))
    a, b = first @ components.T, second @ components.T
    chance = _CHANCE * len(components) * dot(first - second, first - second) / changes.shape[1]
    alike = dot(a - b, a - b) - chance <= _APART * (dot(a, a) + dot(b, b))
    return {meter for meter, same in zip(unknown, alike, strict=True) if same}
