"""The utility's GIS and model as an estimator is given them, with errors planted."""

from collections.abc import Iterable

import numpy as np
from scipy.spatial import KDTree

from feederproof.errors import FeederproofError, counted, suggest
from feederproof.estimators.contract import Line, MeterRecord, Records
from feederproof.harness.scenario.schema import RecordErrors, Scenario
from feederproof.harness.simulation.feeder.circuit import Circuit
from feederproof.harness.simulation.feeder.truth import Truth
from feederproof.harness.simulation.feeder.wiring import Wiring
from feederproof.harness.simulation.meters.key import Planted
from feederproof.harness.simulation.meters.records import swapped
from feederproof.harness.simulation.seeds import share_of, stream

Labels = dict[str, dict[str, str]]  # bus -> true label -> recorded label
Faults = dict[tuple[str, str], Planted]
_LATERAL_METERS = 3  # the fewest that make a lateral
_MOST_LATERAL_SHARE = 0.1  # of the meters. The records would otherwise not be mostly right.
_SERVICE_SPREAD = 0.5  # the standard deviation of the logarithm of a home's distance from its transformer
_SETBACK = 0.25  # of a home from the street, in distances between transformers: 15 m of 60 m, say


def planted_records(
    circuit: Circuit, truth: Truth, scenario: Scenario, labels: Labels, alias: dict[str, str], seed: int
) -> tuple[Records, Labels, Faults]:
    """The records, the labels with their further errors, and what is wrong, apart from the labels."""
    spec, wiring = _with_drawn_shares(scenario.records or RecordErrors(), seed), Wiring(circuit)
    labels = _wrong_phases(wiring, truth, spec, labels, seed)
    services = sorted({service for bus in truth.metered if (service := circuit.buses[bus].service)})
    # Names can spell out a transformer's phase and place.
    opaque = {
        s: f"t{k + 1}"
        for s, k in zip(services, stream(seed, "transformer names").permutation(len(services)), strict=True)
    }
    true = {bus: circuit.buses[bus].service for bus in truth.metered}
    wrong = _wrong_transformers(wiring, true, spec, seed)
    faults = {("transformer", bus): Planted(opaque[true[bus] or ""]) for bus in wrong}
    nodes = {
        bus: f"n{k + 1}"
        for bus, k in zip(circuit.buses, stream(seed, "bus names").permutation(len(circuit.buses)), strict=True)
    }
    meters = {
        alias[bus]: MeterRecord(
            opaque.get(wrong.get(bus) or true[bus] or ""), nodes[wrong.get(bus, bus)] if spec.with_model else None
        )
        for bus in truth.metered
    }
    if spec.coordinates:
        for bus, place in _premises(wiring, true, spec, seed).items():
            pole = wiring.position(wrong.get(bus) or true[bus] or bus)
            meters[alias[bus]] = meters[alias[bus]]._replace(position=place, transformer_position=pole)
    meters = dict(sorted(meters.items()))
    if not spec.with_model:
        return Records(meters=meters), labels, faults
    lines, switch_faults = _wrong_lines(wiring.lines, nodes, scenario, spec, seed)
    return Records(meters=meters, lines=lines, source=nodes[circuit.sources[0]]), labels, faults | switch_faults


def _with_drawn_shares(spec: RecordErrors, seed: int) -> RecordErrors:
    """A utility does not know how many of its records are wrong, and so no estimator should."""
    factor = float(np.exp(stream(seed, "share of errors").uniform(*np.log(spec.share_factor))))
    shares = ("phase_percent", "transformer_percent", "transformer_phase_percent")
    return spec.model_copy(update={key: min(factor * getattr(spec, key), 100) for key in shares})


def _premises(
    wiring: Wiring, true: dict[str, str | None], spec: RecordErrors, seed: int
) -> dict[str, tuple[float, float]]:
    """Models draw a customer on top of its transformer, which would give it away. So each is moved off at random."""
    poles = {bus: at for bus, service in true.items() if service and (at := wiring.position(service))}
    if len(distinct := np.unique(list(poles.values()), axis=0)) < 2:
        raise FeederproofError("records.coordinates: the feeder needs bus coordinates for two service transformers.")
    tree, rng, count = KDTree(distinct), stream(seed, "premises"), len(poles)
    spacing, start = np.median(tree.query(distinct, 2)[0][:, 1]), np.array(list(poles.values()))
    if spec.home_layout == "around":
        length = spec.home_distance * rng.lognormal(0, _SERVICE_SPREAD, count)
        offsets = length * np.exp(2j * np.pi * rng.random(count))
    else:  # The street runs towards the next transformer.
        street = (distinct[tree.query(start, 2)[1][:, 1]] - start) @ [1, 1j]
        along = spec.home_distance * rng.uniform(-2, 2, count)
        offsets = (along + 1j * _SETBACK * rng.choice((-1, 1), count)) * street / np.abs(street)
    places = start @ [1, 1j] + spacing * offsets
    # A bad geocode puts a meter at some other customer's address.
    misplaced = rng.permutation(count)[: share_of(count, spec.misplaced_percent)]
    places[misplaced] = places[(misplaced + rng.integers(1, count, len(misplaced))) % count]
    return {bus: (place.real, place.imag) for bus, place in zip(poles, places.tolist(), strict=True)}


def _wrong_phases(wiring: Wiring, truth: Truth, spec: RecordErrors, labels: Labels, seed: int) -> Labels:
    """Whole laterals first, then whole transformers, then single meters, none of them twice."""
    rng, labels, taken = stream(seed, "wrong phases"), dict(labels), set(filter(None, [truth.root]))
    laterals, services = dict[str, list[str]](), dict[str, list[str]]()
    for bus in truth.metered:
        service = wiring.circuit.buses[bus].service
        if (head := wiring.lateral_head(bus)) and head != service:
            laterals.setdefault(head, []).append(bus)
        if service and len(wiring.phases(service)) == 1:
            services.setdefault(service, []).append(bus)
    most = max(_MOST_LATERAL_SHARE * len(truth.metered), _LATERAL_METERS)
    kinds = {
        "laterals": ([group for group in laterals.values() if _LATERAL_METERS <= len(group) <= most], spec.laterals),
        "transformer_phase_percent": (
            list(services.values()),
            share_of(len(services) or 1, spec.transformer_phase_percent),
        ),
        "phase_percent": ([[bus] for bus in truth.metered], share_of(len(truth.metered), spec.phase_percent)),
    }
    for key, (groups, count) in kinds.items():
        free = [groups[k] for k in rng.permutation(len(groups)) if taken.isdisjoint(groups[k])]
        if len(free) < count and key != "phase_percent":
            raise FeederproofError(
                f"records.{key}: the feeder has only {counted(len(free), 'such group')} of one-phase meters."
            )
        for group in free[:count]:
            turn = int(rng.integers(2**31))  # One stream for each meter of a group gives all the same wrong phase.
            labels |= {bus: swapped(list(labels[bus]), np.random.default_rng(turn)) for bus in group}
            taken.update(group)
    return labels


def _wrong_transformers(wiring: Wiring, true: dict[str, str | None], spec: RecordErrors, seed: int) -> dict[str, str]:
    rng, served, wrong = stream(seed, "wrong transformers"), [bus for bus in true if true[bus]], {}
    services = set(filter(None, true.values()))
    if spec.transformer_percent and len(services) < 2:
        raise FeederproofError("records.transformer_percent: the feeder needs meters behind two service transformers.")
    chosen = [served[k] for k in rng.permutation(len(served))[: share_of(len(served), spec.transformer_percent)]]
    for k, bus in enumerate(chosen):
        # One on the same phase is the hardest to notice, and one on another the hardest for a method that assumes so.
        same_phase, wanted, others = k >= share_of(len(chosen), spec.other_phase_percent), list[str](), list[str]()
        for other in wiring.nearest(bus):
            if other in services and other != true[bus]:
                (wanted if (wiring.phases(bus) <= wiring.phases(other)) == same_phase else others).append(other)
            if len(wanted) == spec.nearby_transformers:
                break
        wrong[bus] = str(rng.choice(wanted or others[: spec.nearby_transformers]))
    return wrong


def _wrong_lines(
    lines: Iterable[Line], nodes: dict[str, str], scenario: Scenario, spec: RecordErrors, seed: int
) -> tuple[tuple[Line, ...], Faults]:
    rng, recorded, faults, lines = stream(seed, "wrong lines"), [], Faults(), list(lines)
    flipped = {name.removeprefix("line.") for name in spec.switches}
    for name in sorted(flipped - (switches := {line.name for line in lines if line.switch})):
        raise FeederproofError(f'records.switches: the model has no switch "{name}".{suggest(name, switches)}')
    for number, line in zip(rng.permutation(len(lines)), lines, strict=True):
        scale, on_record = 1 + rng.choice((-1, 1)) * spec.impedance_percent / 100, line.closed != (line.name in flipped)
        closed, since = line.closed, None
        for change in sorted(scenario.change, key=lambda change: change.day) if line.switch else ():
            if line.name in (name.removeprefix("line.") for name in (change.open if closed else change.close)):
                closed, since = not closed, scenario.time.date_of(change.day)
        if line.switch and closed != on_record:
            faults["switch", line.name] = Planted("closed" if closed else "open", since)
        ends = sorted((nodes[line.start], nodes[line.end]))
        name = line.name if line.switch else f"l{number + 1}"
        recorded.append(
            Line(
                name,
                ends[0],
                ends[1],
                scale * line.resistance,
                scale * line.reactance,
                line.phases,
                line.switch,
                on_record,
            )
        )
    return tuple(sorted(recorded)), faults
