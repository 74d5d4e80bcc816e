"""The network between customers, with its unmetered junctions: first behind each transformer, and then the primary.

A junction's name starts with a plus sign. +2.1 is the first junction behind the second transformer, +1 is the first on
the primary, and +source is the source.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.contract import Edge, Floats, Ints
from feederproof.estimators.junctions.paths import ResistiveTree, fit_resistive_tree
from feederproof.estimators.junctions.regression import LeafSeries
from feederproof.estimators.numerics.series import detrend

_MAX_IN_ONE_REGRESSION = 200  # segments, for which one regression on all loads is still precise


@dataclass(frozen=True)
class CustomerNetwork:
    """The `network` and `resistance` of an `Estimate`."""

    branches: list[Edge]  # (parent, child)
    resistance: list[float]  # of each branch, in per unit of voltage per kW


class _Top(NamedTuple):
    """The node of a tree that has no parent."""

    name: str
    resistance: float  # from the source


def fit_customer_network(segments: Segments, phase: Ints, transformer: Ints) -> CustomerNetwork:
    """Fit the network behind each transformer, and then the primary that joins the transformers.

    Args:
        segments: the readings with a row for each meter phase, which is called a segment. They must have kW.
        phase: (segments,), the phase index. An unknown one, -1, is taken as 0.
        transformer: (meters,), the number of each one's transformer, from 0.
    """
    series = _meter_series(segments, phase)
    has_only_one_channel_segments = all(len(columns) == 1 for columns in segments.channels)
    if len(segments) <= _MAX_IN_ONE_REGRESSION and has_only_one_channel_segments:
        # One-phase customers of one network group by phase, which is not how it branches.
        transformer = np.zeros_like(transformer)

    network = CustomerNetwork([], [])
    prefix = _junction_prefix(segments.meter_names)
    tops = _add_secondaries(network, series, transformer, segments.meter_names, prefix)
    if len(tops) == 1:
        top = tops[0]
    else:
        primary = fit_resistive_tree(_transformer_series(series, transformer), upstream_voltages=[])
        # A transformer's own fit shows its winding better than the mean of its meters does.
        primary.resistance[: len(tops)] = [top.resistance for top in tops]
        top = _add_tree(network, primary, [top.name for top in tops], prefix)
    network.branches.append((f"{prefix}source", top.name))
    network.resistance.append(top.resistance)
    return network


def _junction_prefix(meter_names: list[str]) -> str:
    """More plus signs than any meter's name starts with."""
    most_plus_signs = max(len(name) - len(name.lstrip("+")) for name in meter_names)
    return "+" * (most_plus_signs + 1)


def _meter_series(segments: Segments, phase: Ints) -> LeafSeries:
    """Each voltage is taken per unit of its highest value, which is nearest to that with no load.

    Each power is divided by that per-unit voltage, since the drop follows the current and not the power.
    """
    readings = segments.readings
    highest = np.fmax.reduce(segments.levels, axis=1, keepdims=True)
    loads = [detrend(power * highest / segments.levels, readings).astype(float) for power in segments.power]
    voltage = detrend(segments.levels / highest, readings).astype(float)
    return LeafSeries(voltage, loads, np.maximum(phase, 0), leaf=segments.meter)


def _add_secondaries(
    network: CustomerNetwork, series: LeafSeries, transformer: Ints, meter_names: list[str], prefix: str
) -> list[_Top]:
    """Add the tree behind each transformer to the network, and return the top of each."""
    is_on_phase = (series.phase == np.arange(3)[:, None]).astype(float)
    voltage_sum = is_on_phase @ series.voltage
    tops = []
    for number in range(transformer.max() + 1):
        meters = np.flatnonzero(transformer == number)
        rows = np.flatnonzero(transformer[series.leaf] == number)
        secondary = LeafSeries(
            voltage=series.voltage[rows],
            loads=[load[rows] for load in series.loads],
            phase=series.phase[rows],
            leaf=np.searchsorted(meters, series.leaf[rows]),
        )
        # On each phase, the summed voltages of the other transformers' meters stand for the primary.
        voltage_sum_of_others = voltage_sum - is_on_phase[:, rows] @ secondary.voltage
        phase_has_others = is_on_phase.sum(axis=1) > is_on_phase[:, rows].sum(axis=1)
        tree = fit_resistive_tree(secondary, list(voltage_sum_of_others[phase_has_others]))
        tops.append(_add_tree(network, tree, [meter_names[meter] for meter in meters], f"{prefix}{number + 1}."))
    return tops


def _transformer_series(series: LeafSeries, transformer: Ints) -> LeafSeries:
    """A row for each transformer-phase group, with its meters' mean voltage and their summed loads."""
    keys, group = np.unique(3 * transformer[series.leaf] + series.phase, return_inverse=True)
    group_transformer, group_phase = np.divmod(keys, 3)
    rows_by_group = np.argsort(group, kind="stable")
    group_sizes = np.bincount(group)
    group_starts = np.cumsum(group_sizes) - group_sizes

    def group_sums(rows: Floats) -> Floats:
        return np.add.reduceat(rows[rows_by_group], group_starts)

    return LeafSeries(
        voltage=group_sums(series.voltage) / group_sizes[:, None],
        loads=[group_sums(load) for load in series.loads],
        phase=group_phase,
        leaf=group_transformer,
    )


def _add_tree(network: CustomerNetwork, tree: ResistiveTree, leaf_names: list[str], prefix: str) -> _Top:
    """Add the tree's branches to the network. Its junctions are named by the prefix and a number."""
    junction_count = len(tree.parent) - len(leaf_names)
    names = leaf_names + [f"{prefix}{number + 1}" for number in range(junction_count)]
    for node in np.flatnonzero(tree.parent >= 0):
        network.branches.append((names[tree.parent[node]], names[node]))
        network.resistance.append(float(tree.resistance[node]))
    top = int(tree.parent.argmin())
    return _Top(names[top], float(tree.resistance[top]))
