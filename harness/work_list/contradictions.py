"""Find where a user's table of records contradicts their DSS model. The audit needs the two to agree."""

from collections import Counter
from collections.abc import Mapping

from feederproof.estimators.contract import MeterRecord
from feederproof.estimators.labels import phase_index
from feederproof.harness.files.records.labelling import line_to_line_label
from feederproof.harness.files.records.phase_cells import Phases
from feederproof.harness.simulation.feeder.circuit import Bus
from feederproof.harness.work_list.network_model import NetworkModel


def contradictions(model: NetworkModel, records: Mapping[str, MeterRecord], phases: Mapping[str, Phases]) -> list[str]:
    """Describe each bus, transformer and phase on which the table and the model differ.

    Args:
        model: The DSS model, with its meters placed.
        records: The table's record of each meter.
        phases: The table's phases of each meter.
    """
    tree = model.tree
    secondary_bus_of = _secondary_buses(model, records)
    descriptions = []
    for meter, bus in model.bus_of.items():
        load_bus = model.load_of[meter][0].bus if meter in model.load_of else bus
        if load_bus != bus:
            descriptions.append(f'"{meter}" is on bus {bus} in the table, and on {load_bus} in the model')

        transformer = records.get(meter, MeterRecord()).transformer
        if transformer and secondary_bus_of[transformer] != tree.circuit.buses[bus].service_bus:
            descriptions.append(
                f'"{meter}" is on transformer {transformer} in the table, '
                f"and on {tree.transformer(bus) or 'none'} in the model"
            )

        if not _has_phases(tree.circuit.buses[bus], phases.get(meter, ())):
            in_table = " ".join(phases[meter])
            in_model = " ".join(model.phases(meter))
            descriptions.append(f'"{meter}" is on phase {in_table} in the table, and on {in_model} in the model')
    return descriptions


def _secondary_buses(model: NetworkModel, records: Mapping[str, MeterRecord]) -> dict[str, str | None]:
    """Return the model's low-voltage bus for each transformer of the table.

    A table may have its own names for transformers. Each then stands for the one that most of its meters are on.
    """
    tree = model.tree
    bus_of_model_transformer = {}
    for bus, elements in tree.supply_elements.items():
        for element in elements:
            if element.kind == "transformer":
                bus_of_model_transformer[element.name.partition(".")[2]] = bus

    meter_counts: Counter[tuple[str, str | None]] = Counter()
    for meter, record in records.items():
        if record.transformer and meter in model.bus_of:
            secondary_bus = tree.circuit.buses[model.bus_of[meter]].service_bus
            meter_counts[record.transformer, secondary_bus] += 1

    secondary_bus_of: dict[str, str | None] = {}
    for (transformer, bus_of_meters), _ in meter_counts.most_common():
        secondary_bus_of.setdefault(transformer, bus_of_model_transformer.get(transformer.lower(), bus_of_meters))
    return secondary_bus_of


def _has_phases(bus: Bus, phases: Phases) -> bool:
    """Whether the bus has each of these phases or, if they are a pair such as A and B, a channel ab, ab1 or ab2."""
    if line_to_line_label(phases) in {channel.phase for channel in bus.channels}:
        return True
    return set(map(phase_index, phases)) <= {phase_index(channel.label) for channel in bus.channels}
