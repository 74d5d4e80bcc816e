"""Take an export's own records for the truth, in place of a circuit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache

import networkx as nx
import numpy as np

from feederproof.estimators.contract import Edge, Floats, MeterRecord, Readings, Records
from feederproof.estimators.labels import phase_index
from feederproof.estimators.numerics.rows import unit_rows
from feederproof.harness.files.records.distances import with_true_distances
from feederproof.harness.scenario.schema import RecordErrors
from feederproof.harness.simulation.feeder.circuit import GROUND, Bus, Channel, Circuit
from feederproof.harness.simulation.feeder.truth import Truth
from feederproof.harness.simulation.meters.gis import SurveyedGis
from feederproof.harness.simulation.meters.placement import MeterPlacement
from feederproof.harness.simulation.meters.record_errors import Assets

TRANSFORMER_PREFIX = "transformer/"  # It goes before a transformer's name, because a meter may have the same name.


def with_record_for_each_meter(readings: Readings) -> Readings:
    """Give an empty record to each meter that has none, and convert the positions to metres where that is possible."""
    records = with_true_distances(_meter_records(readings), crs=None)
    return replace(readings, records=Records(meters=records))


def _meter_records(readings: Readings) -> dict[str, MeterRecord]:
    records = (readings.records or Records()).meters
    return {meter: records.get(meter, MeterRecord()) for meter in readings.channels}


def surveyed_circuit(readings: Readings, edges: Sequence[Edge]) -> Circuit:
    """Return a circuit that has only buses: one for each meter, and one for each junction that the edges name.

    A channel's `plus` is its column in the readings, and its `base_volts` is its median.
    """
    medians = np.nanmedian(readings.voltage, axis=0)
    junction = Bus(channels=(), nominal_volts=0, service_bus=None, position=None)
    buses = {bus: junction for edge in edges for bus in edge}
    for meter, record in _meter_records(readings).items():
        columns = readings.channels[meter]
        channels = [Channel(column, GROUND, readings.labels[column], medians[column]) for column in columns]
        channels.sort(key=lambda channel: channel.label)
        transformer = TRANSFORMER_PREFIX + record.transformer if record.transformer else None
        buses[meter] = Bus(tuple(channels), medians[columns[0]], transformer, record.position)
    return Circuit(sources=(), buses=buses, elements=(), connections=(), nodes=(), no_load_voltages=(), notes=())


def surveyed_truth(readings: Readings, edges: Sequence[Edge]) -> Truth:
    """Return the ground truth of a survey. Each edge has its parent first, and there may be none."""
    graph = nx.Graph(list(edges))
    graph.add_nodes_from(readings.channels)
    return Truth(
        graph=graph,
        metered=tuple(readings.channels),
        heads=_heads(graph, edges, readings.root),
        root=readings.root,
        site_of={bus: bus for bus in graph},
        merged=(),
        dropped=(),
        notes=readings.notes,
    )


def _heads(graph: nx.Graph, edges: Sequence[Edge], root: str | None) -> tuple[str, ...]:
    """The head of each separate part is the root, or else a bus that is nobody's child, or else its first bus."""
    roots = (root,) if root else ()
    if not edges:
        return roots
    children = {child for _, child in edges}
    without_parent = [parent for parent, _ in edges if parent not in children]
    candidates = [*roots, *without_parent, *graph]
    heads = []
    for part in nx.connected_components(graph):
        heads.append(next(bus for bus in candidates if bus in part))
    return tuple(heads)


def surveyed_gis(readings: Readings, placement: MeterPlacement, spec: RecordErrors) -> SurveyedGis:
    """Return the true records of the meters in a placement on the `surveyed_circuit` of these readings."""
    records = _meter_records(readings)
    transformers = {meter: placement.circuit.buses[meter].service_bus for meter in placement.truth.metered}
    positions = {}
    feeders = {}
    for meter, transformer in transformers.items():
        record = records[meter]
        if record.position:
            positions[meter] = record.position
        if transformer and record.transformer_position:
            positions[transformer] = record.transformer_position
        if record.feeder and (spec.feeders or spec.feeder_percent):
            feeders[meter] = record.feeder
    assets = replace(surveyed_assets(readings, transformers), feeder=feeders, root=placement.truth.root)
    return SurveyedGis(assets, positions)


def surveyed_assets(readings: Readings, transformers: Mapping[str, str | None]) -> Assets:
    """Return the assets into whose records errors can be injected, taking the labels of the readings for true.

    A transformer is as near to a meter as the nearest of its own meters is. Distance is by position if every meter has
    one, or else by the correlation of the voltage increments.

    Args:
        readings: The readings, with their records if there are any.
        transformers: Each meter's true transformer, under a name that no meter has.
    """
    meters = list(transformers)
    phases: dict[str, set[int]] = {}
    for meter, transformer in transformers.items():
        phases[meter] = {phase_index(readings.labels[column]) for column in readings.channels[meter]}
        if transformer:
            phases.setdefault(transformer, set()).update(phases[meter])

    @cache  # Many kinds of error need no distances.
    def points() -> Floats:
        return _points_of_meters(readings, meters)

    def nearest(meter: str) -> list[str]:
        distances = np.linalg.norm(points() - points()[meters.index(meter)], axis=1)
        by_distance = [transformers[meters[index]] for index in np.argsort(distances, kind="stable")]
        return list(dict.fromkeys(name for name in by_distance if name))

    return Assets(transformer=dict(transformers), feeder={}, phases=lambda name: phases[name], nearest=nearest)


def _points_of_meters(readings: Readings, meters: list[str]) -> Floats:
    """Return a row for each meter, such that near meters have near rows."""
    records = _meter_records(readings)
    positions = [records[meter].position for meter in meters]
    if all(positions):
        return np.array(positions)
    first_channels = [min(readings.channels[meter], key=lambda column: readings.labels[column]) for meter in meters]
    increments = np.diff(readings.voltage[:, first_channels].T)
    # Between rows of length 1, the squared distance is 2 - 2 r for the correlation r.
    return unit_rows(np.nan_to_num(increments))
