"""Join a user's readings with their records: a table, a DSS model, or both."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from feederproof.errors import FeederproofError, counted, some
from feederproof.estimators.contract import MeterRecord, Readings, Records
from feederproof.estimators.labels import phase_index
from feederproof.harness.files.records_file import RecordsTable, listed, refuse_faults, relabelled
from feederproof.harness.simulation.feeder.circuit import Connection
from feederproof.harness.simulation.feeder.model import find_model
from feederproof.harness.simulation.feeder.wiring import Wiring


@dataclass(frozen=True, eq=False)
class OnRecord:
    """A model, and where each meter is in it."""

    name: str
    wiring: Wiring
    bus: dict[str, str]
    load: dict[str, list[Connection]]  # of the meters that are named like a load


@dataclass(frozen=True, eq=False)
class Inputs:
    readings: Readings  # with the records, and their phases as labels
    table: RecordsTable | None
    model: OnRecord | None
    notes: list[str]


def read_wiring(name: str) -> Wiring:
    from feederproof.harness.simulation.feeder.survey import survey_model  # OpenDSS takes a second to load.

    if Path(name).suffix.lower() in (".csv", ".tsv", ".xlsx", ".parquet"):
        raise FeederproofError(f"{name}: --model takes a DSS master. Pass a table of records with --records.")

    return Wiring(survey_model(find_model(name, Path())))


def joined(readings: Readings, table: RecordsTable | None, model_name: str | None, wiring: Wiring | None) -> Inputs:
    """Raises one error that lists every fault of the records."""
    meters = {name: table.meters[name] for name in readings.channels if name in table.meters} if table else {}
    phases, faults, notes = dict(table.phases) if table else {}, list(table.faults) if table else [], list[str]()
    if table and not meters:
        faults.append(
            f"Its meters ({some(table.meters, 3)}) are not named like those with readings "
            f"({some(readings.channels, 3)})."
        )
    model = _placed(readings, meters, model_name, wiring, faults, notes) if model_name and wiring else None
    if model:
        faults += _contradictions(model, meters, phases)
        for name, bus in model.bus.items():
            given, record = meters.get(name, MeterRecord()), model.wiring.circuit.buses[bus]
            transformer = given.transformer or (
                None if table and "transformer" in table.column else model.wiring.transformer(bus)
            )
            placed, pole = bool(table and table.placed), given.transformer_position
            if table and placed and not table.geographic and not pole and record.service:
                pole = model.wiring.position(record.service)
            meters[name] = MeterRecord(
                transformer, bus, given.feeder, given.position if placed else record.position, pole
            )
            phases.setdefault(name, model_phases(model, name, len(readings.channels[name])))
    if table:
        if unknown := [name for name in table.meters if name not in readings.channels]:
            (faults if faults else notes).append(
                f"{counted(len(unknown), 'meter on record has', 'meters on record have')} no readings: "
                f"{listed(unknown) if faults else some(unknown, 50)}."
            )
        if unlisted := [name for name in readings.channels if name not in table.meters]:
            notes.append(f"{counted(len(unlisted), 'meter is', 'meters are')} not in {table.name}: {some(unlisted)}.")
    refuse_faults(table.name if table else model_name or "", faults)
    lines, source = (model.wiring.lines, model.wiring.circuit.sources[0]) if model else ((), None)
    return Inputs(
        replace(relabelled(readings, phases), records=Records(meters=meters, lines=lines, source=source)),
        table,
        model,
        notes,
    )


def _placed(
    readings: Readings, meters: dict[str, MeterRecord], name: str, wiring: Wiring, faults: list[str], notes: list[str]
) -> OnRecord:
    """OpenDSS ignores case. A meter's bus on record comes first, then a bus of its name, then a load."""
    buses, loads = wiring.circuit.buses, dict[str, list[Connection]]()
    for connection in wiring.circuit.connections:
        if connection.name.startswith("load."):
            loads.setdefault(connection.name.removeprefix("load."), []).append(connection)
    model, absent = OnRecord(name, wiring, {}, {}), []
    for meter in readings.channels:
        key, stated = meter.lower().removeprefix("load."), (meters.get(meter, MeterRecord()).bus or "").lower()
        if stated and stated.partition(".")[0] not in buses:
            absent.append(f'"{meter}" (bus {stated})')
        elif key in loads and (key not in buses or loads[key][0].bus == key or meter.lower() != key):
            model.bus[meter], model.load[meter] = stated.partition(".")[0] or loads[key][0].bus, loads[key]
        elif stated or key in buses:
            model.bus[meter] = stated.partition(".")[0] or key
    if absent:
        faults.append(f"On a bus that {name} lacks, or does not feed: {listed(absent)}.")
    elif not model.bus:
        raise FeederproofError(
            f"{name}: its buses and loads ({some([*list(buses)[-2:], *list(loads)[:2]])}) are not named like "
            "the meters "
            f"({some(readings.channels, 3)}). Give each meter's `bus` in a --records table."
        )
    if unplaced := [meter for meter in readings.channels if meter not in model.bus]:
        notes.append(f"{counted(len(unplaced), 'meter is', 'meters are')} not in {name}: {some(unplaced)}.")
    notes += wiring.circuit.notes
    return model


def model_phases(model: OnRecord, meter: str, channels: int) -> tuple[str, ...]:
    """Those of its bus; or of its load, for a meter with fewer channels than the bus has phases."""
    circuit, bus = model.wiring.circuit, model.bus[meter]
    at_bus = circuit.buses[bus].channels
    if len({channel.phase for channel in at_bus}) > channels:
        loads = model.load.get(meter) or [
            load for load in circuit.connections if load.bus == bus and load.kind == "load"
        ]
        ends = [{load.plus, load.minus} for load in loads]
        across = tuple(channel for channel in at_bus if {channel.plus, channel.minus} in ends)
        at_bus = across or tuple(channel for channel in at_bus if any(channel.plus in pair for pair in ends))
    return tuple(dict.fromkeys(channel.phase for channel in at_bus))


def _contradictions(model: OnRecord, meters: dict[str, MeterRecord], phases: dict[str, tuple[str, ...]]) -> list[str]:
    wiring, found = model.wiring, []
    units = {
        unit.name.partition(".")[2]: bus
        for bus, feeds in wiring.feeds.items()
        for unit in feeds
        if unit.kind == "transformer"
    }
    service = {meter: wiring.circuit.buses[bus].service for meter, bus in model.bus.items()}
    # A table may have its own names for transformers. Each then stands for the one that most of its meters are on.
    votes = Counter(
        (record.transformer, service[meter])
        for meter, record in meters.items()
        if record.transformer and meter in service
    )
    stands_for = {name: bus for (name, bus), _ in reversed(votes.most_common())}
    for meter, bus in model.bus.items():
        record = meters.get(meter, MeterRecord())
        if meter in model.load and model.load[meter][0].bus != bus:
            found.append(f'"{meter}" is on bus {bus} in the table, and on {model.load[meter][0].bus} in the model')
        if (
            record.transformer
            and units.get(record.transformer.lower(), stands_for[record.transformer]) != service[meter]
        ):
            found.append(
                f'"{meter}" is on transformer {record.transformer} in the table, '
                f"and on {wiring.transformer(bus) or 'none'} in the model"
            )
        if not {phase_index(phase) for phase in phases.get(meter, ())} <= wiring.phases(bus):
            modelled = " ".join(model_phases(model, meter, 3))
            found.append(
                f'"{meter}" is on phase {" ".join(phases[meter])} in the table, and on {modelled} in the model'
            )
    return [f"These contradict {model.name}: {'; '.join(found)}."] if found else []
