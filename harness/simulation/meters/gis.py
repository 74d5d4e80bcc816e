"""Build the utility's GIS records as an estimator gets them, with errors injected and every name opaque.

The GIS is the utility's geographic information system. A meter's record is *blank* if it names no transformer. A
transformer is *unrecorded* if the GIS lacks it altogether, and its meters are then recorded on a neighbour.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import NamedTuple

from feederproof.estimators.contract import MeterRecord, Records
from feederproof.harness.scenario.schema import Scenario
from feederproof.harness.simulation.feeder.circuit_tree import CircuitTree
from feederproof.harness.simulation.meters.answer_key import InjectedError, InjectedErrors
from feederproof.harness.simulation.meters.circuit_assets import circuit_assets
from feederproof.harness.simulation.meters.home_positions import Position, home_positions
from feederproof.harness.simulation.meters.labels import Labels
from feederproof.harness.simulation.meters.names import opaque_feeder_names, opaque_names
from feederproof.harness.simulation.meters.placement import MeterPlacement
from feederproof.harness.simulation.meters.record_errors import Assets, RecordsWithErrors, inject_errors
from feederproof.harness.simulation.meters.recorded_lines import recorded_lines
from feederproof.harness.simulation.randomness import random_stream


class SurveyedGis(NamedTuple):
    """These are the true records of a survey, which take the place of those that a circuit would give."""

    assets: Assets
    positions: dict[str, Position]  # of meters and transformers


class TransformerChange(NamedTuple):
    """A meter went to this transformer on this date."""

    transformer: str | None
    date: str


class Gis(NamedTuple):
    """The GIS holds the records and labels for an estimator. Its other fields are for the answer key."""

    records: Records | None
    labels: Labels
    errors: InjectedErrors  # in transformers, feeders and switches, but not in the labels
    blank_transformers: dict[str, str]  # by bus: the opaque name that its blank record lacks


class _MeterEntry(NamedTuple):
    """The truth about one meter beside its record, in the model's own names."""

    first_transformer: str | None  # at the start of the period
    last_transformer: str | None  # at its end
    change_date: str | None
    recorded_transformer: str | None
    true_feeder: str | None
    recorded_feeder: str | None


class _OpaqueNames(NamedTuple):
    """The opaque name for each of the model's own."""

    transformer: dict[str, str]
    feeder: dict[str, str]
    bus: dict[str, str]


def simulate_gis(
    placement: MeterPlacement,
    scenario: Scenario,
    labels: Labels,
    seed: int,
    unordered: frozenset[str],
    changes: Mapping[str, TransformerChange],
    surveyed: SurveyedGis | None,
) -> Gis:
    """Build the records that the scenario's [records] table describes.

    Args:
        placement: The meters at the start of the period.
        scenario: It must have a [records] table.
        labels: The labels on record so far. The result has them with further errors.
        seed: The seed of the simulation.
        unordered: The meters whose record says only ABC.
        changes: The meters that went to another transformer during the period.
        surveyed: The true records, if they come from a survey and not from the circuit.
    """
    spec = scenario.records
    assert spec
    tree = CircuitTree(placement.circuit)
    assets = surveyed.assets if surveyed else circuit_assets(tree, placement.truth, spec)
    with_errors = inject_errors(replace(assets, unordered=unordered), spec, labels, seed)
    meters = {bus: _meter_entry(bus, assets, with_errors, changes.get(bus), spec.updated) for bus in assets.transformer}
    names = _OpaqueNames(
        transformer=_opaque_transformer_names(meters.values(), with_errors.unrecorded, seed),
        feeder=opaque_feeder_names(assets.feeder.values(), seed),
        bus=opaque_names(placement.circuit.buses, "n", random_stream(seed, "bus names")),
    )

    home_position: dict[str, Position] = {}
    if spec.coordinates:
        home_position = surveyed.positions if surveyed else home_positions(tree, assets.transformer, spec, seed)
    transformer_position: Callable[[str], Position | None] = surveyed.positions.get if surveyed else tree.position

    meter_records = {}
    for bus, meter in meters.items():
        transformer = meter.recorded_transformer
        position = home_position.get(bus)
        meter_records[placement.meter_name[bus]] = MeterRecord(
            transformer=names.transformer[transformer] if transformer else None,
            bus=names.bus[_bus_on_record(bus, meter)] if spec.includes_model else None,
            feeder=names.feeder[meter.recorded_feeder] if meter.recorded_feeder else None,
            position=position,
            transformer_position=transformer_position(transformer) if transformer and position else None,
        )
    records = Records(meters=dict(sorted(meter_records.items())))  # The order of the buses would show the topology.
    errors = _wrong_records(meters, names)
    if spec.includes_model:
        lines, switch_errors = recorded_lines(tree.lines, names.bus, scenario, seed)
        records = replace(records, lines=lines, source=names.bus[placement.circuit.sources[0]])
        errors |= switch_errors
    return Gis(records, with_errors.labels, errors, _blank_transformers(meters, names))


def _meter_entry(
    bus: str, assets: Assets, with_errors: RecordsWithErrors, change: TransformerChange | None, is_updated: bool
) -> _MeterEntry:
    """If the records are updated, they follow a change of transformer unless they were wrong or blank before it."""
    first_transformer = assets.transformer[bus]
    recorded = with_errors.transformer[bus]
    if change and is_updated and recorded == first_transformer:
        recorded = change.transformer
        if recorded in with_errors.unrecorded:
            recorded = with_errors.unrecorded[recorded]
    return _MeterEntry(
        first_transformer=first_transformer,
        last_transformer=change.transformer if change else first_transformer,
        change_date=change.date if change else None,
        recorded_transformer=recorded,
        true_feeder=assets.feeder.get(bus),
        recorded_feeder=with_errors.feeder.get(bus),
    )


def _opaque_transformer_names(meters: Iterable[_MeterEntry], unrecorded: Iterable[str], seed: int) -> dict[str, str]:
    """Name only the transformers on record, since a gap in their numbers would show that one is missing."""
    transformers = set()
    for meter in meters:
        transformers |= {name for name in (meter.first_transformer, meter.last_transformer) if name}
    return opaque_names(sorted(transformers.difference(unrecorded)), "t", random_stream(seed, "transformer names"))


def _bus_on_record(bus: str, meter: _MeterEntry) -> str:
    """Return the bus at which the model on record has a meter.

    That is its own bus, unless its record names another transformer than the one on which it started. It is then that
    transformer's low-voltage bus, which is also the transformer's name.
    """
    if meter.recorded_transformer and meter.recorded_transformer != meter.first_transformer:
        return meter.recorded_transformer
    return bus


def _wrong_records(meters: dict[str, _MeterEntry], names: _OpaqueNames) -> InjectedErrors:
    errors = InjectedErrors()
    for bus, meter in meters.items():
        if meter.recorded_transformer not in (None, meter.last_transformer):
            was_right_at_start = meter.recorded_transformer == meter.first_transformer
            since = meter.change_date if was_right_at_start else None
            errors["transformer", bus] = InjectedError(_right_transformer(meter, names), since)
        if meter.true_feeder and meter.recorded_feeder != meter.true_feeder:
            errors["feeder", bus] = InjectedError(names.feeder[meter.true_feeder])
    return errors


def _blank_transformers(meters: dict[str, _MeterEntry], names: _OpaqueNames) -> dict[str, str]:
    blanks = {}
    for bus, meter in meters.items():
        right_name = _right_transformer(meter, names)
        if right_name and meter.recorded_transformer is None:
            blanks[bus] = right_name
    return blanks


def _right_transformer(meter: _MeterEntry, names: _OpaqueNames) -> str | None:
    """Return the opaque name that the meter's record should have. An unrecorded transformer has none."""
    return names.transformer.get(meter.last_transformer) if meter.last_transformer else None
