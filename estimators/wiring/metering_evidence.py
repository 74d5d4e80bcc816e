"""The statistics that tell customers' meters from meters on the primary. Each is a share, and is higher for customers.

A meter on the primary lies on the path to its children. A customer's lies at the end of a service drop, behind a
transformer, and the junctions that join it to the others have no meter.
"""

import numpy as np

from feederproof.estimators.contract import Floats, Ints, Readings
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.peers import bus_numbers
from feederproof.estimators.numerics.rows import Rows, dot, regression_residual, sum_by_group
from feederproof.estimators.numerics.series import increments_without_profile, load_increments_of
from feederproof.estimators.numerics.statistics import SIGNIFICANT, correlation_error
from feederproof.estimators.wiring.direct_connection import direct_connection_p_values

_MIN_CORRELATION = 0.15  # Clocks that are a little apart do not reach this.
_FAILING_P_VALUE = 0.01
_MIN_GROUPS = 3  # Two groups may be the ends of one long line.
_MIN_GROUPED_SHARE = 0.6  # of the meters


def loaded_meter_share(readings: Readings) -> float:
    """The share of the meters whose kW is ever other than 0. That of a meter at a junction is not."""
    assert readings.kw is not None
    is_loaded = np.fmax.reduce(np.abs(readings.kw)) > 0
    return float(np.mean([is_loaded[columns].any() for columns in readings.channels.values()]))


def indirect_edge_share(readings: Readings, parent: Ints, noise_level: float) -> float:
    """The share of the edges that fail the test of `direct_connection.py`."""
    p_value = direct_connection_p_values(readings, parent, noise_level)
    return float(np.mean(p_value[parent >= 0] < _FAILING_P_VALUE))


def service_drop_share(readings: Readings, parent: Ints) -> float:
    """The share of the edges on which the parent's load lowers the parent's voltage more than the child's.

    On a line, the parent's load is drawn above the edge and cannot show in the voltage along it. Behind a service
    drop it does. The test is the correlation of the parent's kW with the child's voltage less the parent's, once the
    child's own kW has been regressed out of that difference. Only edges with as many channels at both ends count.
    """
    bus_of_channel = bus_numbers(readings)
    channel_counts = np.bincount(bus_of_channel)
    children = np.flatnonzero((parent >= 0) & (channel_counts == channel_counts[parent]))
    if not len(children):
        return 0.0

    kw = sum_by_group(bus_of_channel, load_increments_of(readings))
    voltage_sum = sum_by_group(bus_of_channel, increments_without_profile(readings, readings.voltage, relative=True))
    voltage = voltage_sum / channel_counts[:, None].astype(np.float32)
    child_kw = kw[children]
    parent_kw = kw[parent[children]]
    difference = voltage[children] - voltage[parent[children]]

    own_slope = ratio(dot(difference, child_kw), dot(child_kw, child_kw))
    residual = difference - own_slope[:, None] * child_kw
    correlation = ratio(dot(residual, parent_kw), np.sqrt(dot(residual, residual) * dot(parent_kw, parent_kw)))
    by_chance = SIGNIFICANT * correlation_error(residual.shape[1])
    return float(np.mean(correlation > max(_MIN_CORRELATION, by_chance)))


def drop_share_between_groups(voltage: Rows, group: Ints, parent: Ints) -> float:
    """How much of the difference between two groups' voltages lies across the one edge that joins them.

    For an edge from meter j of group B to meter i of group A, this is the slope

        cov(v_i - v_j, V_A - V_B) / var(V_A - V_B)

    where V is what a group's meters have in common. It is 1 if each group is behind its own transformer. It is near 0
    if the groups are stretches of one line, since the two meters are then neighbours.

    Args:
        voltage: (meters, samples).
        group: (meters,), numbered from 0. A meter that is alone is in no group.
        parent: (meters,).

    Returns:
        The median over such edges. It is 0 if the groups are few, or leave out many meters or every head.
    """
    groups = np.flatnonzero(np.bincount(group) > 1)
    is_member = group == groups[:, None]
    is_grouped = is_member.any(axis=0)
    if len(groups) < _MIN_GROUPS or is_grouped.sum() < _MIN_GROUPED_SHARE * len(group):
        return 0.0
    if not is_grouped[parent < 0].any():
        return 0.0
    children = np.flatnonzero((parent >= 0) & is_grouped & is_grouped[parent] & (group != group[parent]))
    if not len(children):
        return 0.0

    with_meter, with_group = _group_covariances(voltage, is_member.astype(float))
    parents = parent[children]
    row_of_meter = is_member.argmax(axis=0)
    # These are the groups A and B of the formula, for each edge.
    a = row_of_meter[children]
    b = row_of_meter[parents]
    child_covariance = with_meter[a, children] - with_meter[b, children]
    parent_covariance = with_meter[a, parents] - with_meter[b, parents]
    variance = with_group[a, a] + with_group[b, b] - 2 * with_group[a, b]
    return float(np.median(ratio(child_covariance - parent_covariance, variance)))


def _group_covariances(voltage: Rows, membership: Floats) -> tuple[Floats, Floats]:
    """The mean product of a group's voltages with each meter's, (groups, meters), and with each group's.

    The feeder's mean voltage is regressed out first. A meter's product with itself holds its noise and its own drop,
    and is left out.
    """
    residual = regression_residual(voltage, [voltage.sum(axis=0)])
    is_other_meter = 1 - np.eye(len(voltage))
    sums = membership @ (residual @ residual.T * is_other_meter)
    counts = membership @ is_other_meter
    return sums / counts, (sums @ membership.T) / (counts @ membership.T)
