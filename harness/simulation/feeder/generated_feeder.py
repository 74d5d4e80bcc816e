"""Generate a feeder from a seed: a primary alone, a primary with service transformers, or low-voltage networks.

A feeder is built as a list of `Span`, with one for each bus. A bus is known by its index in that list.

The order of the random draws decides the feeder, and stored results depend on it.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from feederproof.harness.scenario.feeders import GeneratedFeeder
from feederproof.harness.simulation.feeder.model import Model
from feederproof.harness.simulation.feeder.specification import (
    ALL_PHASES,
    FeederSpecification,
    Span,
    TransformerKind,
    position_commands,
    total_kw,
)
from feederproof.harness.simulation.randomness import random_stream

_STANDARD_KVA = (10, 15, 25, 37.5, 50, 75, 100, 160, 250, 400, 630, 1000, 1600, 2500)
_BEND_RADIANS = 0.3  # the standard deviation of the change in heading from one span to the next

# The primary
_BUSES_PER_CIRCUIT = 400  # on each branch that leaves the root. More would pull the far end under 0.9 per unit.
_MAIN_LINE_BUSES = 8  # before the first lateral of fewer phases
_CHAIN_SHARE = {"rural": 0.6, "bushy": 0.3}  # the chance that a bus hangs from the last one, and not from a random one
_LATERAL_SHARE = 0.7  # the chance that a branch is a lateral of one or two phases
_TWO_PHASE_SHARE = 0.15  # of the laterals from a three-phase bus

# Pole transformers and their homes
_UNLOADED_SHARE = 0.4  # of the primary buses that feed others, which have no transformer
_THREE_PHASE_SHARE = 0.1  # of the transformers on three-phase buses
_SPLIT_PHASE_SHARE = 0.5  # of the other transformers
_LOADS_PER_HOME = {"one-phase": 1, "split-phase": 2, "three-phase": 3}
HOMES_AT_THE_POLE = 2  # The first homes of a transformer always have a service drop of their own from it.
_OWN_DROP_SHARE = 0.5  # of the further homes. The others hang from a shared secondary.
_NEW_SECONDARY_SHARE = 0.5  # of the homes on a shared secondary, for which it is extended by a span
_SECONDARY_METRES = (20, 45)
_DROP_METRES = (10, 40)

# Low-voltage networks
_MIN_NETWORK_CUSTOMERS = 2
_MIN_NETWORK_KVA = 100
_CUSTOMERS_PER_CABLE = 16  # at most, for each low-voltage feeder that leaves a busbar
_NEW_JOINT_SHARE = 0.7  # of customers, for whom the cable is extended by a span
_SPUR_SHARE = 0.25  # of those spans, which start from any earlier joint rather than from the cable's end
_STATION_METRES = (150, 500)  # along the primary, between two networks
_JOINT_METRES = (15, 50)
_SERVICE_CABLE_METRES = (8, 30)


def generated_model(settings: GeneratedFeeder) -> Model:
    """Generate the model that a scenario's `feeder` table describes."""
    rng = random_stream(settings.seed, "generated feeder")
    if settings.kind == "primary":
        spans = _primary(settings, rng)
    elif settings.kind == "services":
        spans = _primary_with_services(settings, rng)
    else:
        spans = _low_voltage_networks(settings, rng)
    script = FeederSpecification(tuple(spans), kv=settings.kv).dss_script()
    # Stored baselines know a feeder by its script, so that of a primary stays as it was released: without positions.
    if settings.kind != "primary":
        positions = _bus_positions(spans, random_stream(settings.seed, "generated map"))
        script += "\n".join(position_commands(positions))
    return Model.from_text(f"generated-{settings.buses}-{settings.seed}", script)


def standard_kva(kw: float) -> float:
    """Return the kVA of the smallest standard transformer for this nameplate load, or `kw` itself past the largest."""
    return next((kva for kva in _STANDARD_KVA if kva >= kw), kw)


def random_metres(rng: Generator, bounds: Sequence[float]) -> int:
    """Draw a length in whole metres, uniformly between two bounds."""
    shortest, longest = bounds
    return round(rng.uniform(shortest, longest))


def random_kw(rng: Generator, bounds: Sequence[float], count: int = 1, decimals: int = 1) -> tuple[float, ...]:
    """Draw `count` nameplate loads, uniformly between two bounds."""
    smallest, largest = bounds
    return tuple(rng.uniform(smallest, largest, count).round(decimals).tolist())


def random_count(rng: Generator, bounds: Sequence[int]) -> int:
    """Draw a whole number, uniformly between two bounds that are both included."""
    fewest, most = bounds
    return int(rng.integers(fewest, most + 1))


def _bus_positions(spans: Sequence[Span], rng: Generator) -> list[complex]:
    """Each bus's x + jy in metres. The first line from a bus goes on nearly straight, and further ones turn aside."""
    positions = [0j]
    headings = [0.0]
    buses_with_child: set[int] = set()
    for span in spans[1:]:
        side = rng.choice((-1, 1))
        turn = side * math.pi / 2 if span.parent in buses_with_child or span.transformer else 0.0
        heading = headings[span.parent] + turn + rng.normal(0, _BEND_RADIANS)
        headings.append(heading)
        positions.append(positions[span.parent] + cmath.rect(span.metres, heading))
        buses_with_child.add(span.parent)
    return positions


def _primary(settings: GeneratedFeeder, rng: Generator) -> list[Span]:
    """A primary with a load on every bus but the root. A large one is several circuits that leave the root."""
    spans = [Span(parent=-1, phases=ALL_PHASES, conductor="overhead", metres=0)]  # the root
    for bus in range(1, settings.buses):
        place_in_circuit = (bus - 1) % _BUSES_PER_CIRCUIT
        if place_in_circuit == 0:
            parent = 0
        elif rng.random() < _CHAIN_SHARE[settings.shape]:
            parent = bus - 1
        else:
            parent = int(rng.integers(bus - place_in_circuit, bus))

        phases = spans[parent].phases
        is_branch = parent != bus - 1
        if place_in_circuit > _MAIN_LINE_BUSES and is_branch and rng.random() < _LATERAL_SHARE:
            phases = _lateral_phases(phases, rng)
        conductor = "overhead" if len(phases) == 3 else str(rng.choice(["light", "cable"]))
        kw = random_kw(rng, settings.kw, len(phases), decimals=0)
        metres = random_metres(rng, settings.metres)
        spans.append(Span(parent, phases, conductor, metres, kw))
    return spans


def _lateral_phases(parent_phases: tuple[int, ...], rng: Generator) -> tuple[int, ...]:
    count = 2 if len(parent_phases) == 3 and rng.random() < _TWO_PHASE_SHARE else 1
    return tuple(sorted(rng.choice(parent_phases, count, replace=False).tolist()))


def _primary_with_services(settings: GeneratedFeeder, rng: Generator) -> list[Span]:
    """A primary of unloaded buses, with pole transformers that feed small homes."""
    spans = [span._replace(kw=()) for span in _primary(settings, rng)]
    parents = {span.parent for span in spans}
    for pole in range(1, settings.buses):
        is_unloaded = pole in parents and rng.random() < _UNLOADED_SHARE
        if not is_unloaded:
            _add_pole_transformer(spans, pole, settings, rng)
    return spans


def _add_pole_transformer(spans: list[Span], pole: int, settings: GeneratedFeeder, rng: Generator) -> None:
    phases = spans[pole].phases
    kind: TransformerKind = "split-phase" if rng.random() < _SPLIT_PHASE_SHARE else "one-phase"
    if len(phases) == 3 and rng.random() < _THREE_PHASE_SHARE:
        kind = "three-phase"
    else:
        phases = (int(rng.choice(phases)),)

    home_count = random_count(rng, settings.homes)
    home_kw = np.array([random_kw(rng, settings.home_kw, _LOADS_PER_HOME[kind]) for _ in range(home_count)])
    if kind == "split-phase":
        home_kw /= 2  # Each leg has half a home's load.

    busbar = len(spans)
    spans.append(Span(pole, phases, conductor="", metres=0, transformer=kind, kva=standard_kva(home_kw.sum())))
    secondary_end = busbar
    for number, kw in enumerate(home_kw.tolist()):
        is_on_secondary = number >= HOMES_AT_THE_POLE and rng.random() > _OWN_DROP_SHARE
        if is_on_secondary and (secondary_end == busbar or rng.random() < _NEW_SECONDARY_SHARE):
            spans.append(Span(secondary_end, phases, "branch", random_metres(rng, _SECONDARY_METRES)))
            secondary_end = len(spans) - 1
        parent = secondary_end if is_on_secondary else busbar
        spans.append(Span(parent, phases, "service", random_metres(rng, _DROP_METRES), tuple(kw)))


def _low_voltage_networks(settings: GeneratedFeeder, rng: Generator) -> list[Span]:
    """European networks, each at a station of its own along one primary cable."""
    count = settings.networks
    spans = [Span(station - 1, ALL_PHASES, "cable", random_metres(rng, _STATION_METRES)) for station in range(count)]
    further_customers = settings.buses - _MIN_NETWORK_CUSTOMERS * count
    customer_counts = _MIN_NETWORK_CUSTOMERS + rng.multinomial(further_customers, np.full(count, 1 / count))
    for station, customer_count in enumerate(customer_counts.tolist()):
        _add_network(spans, station, customer_count, settings, rng)
    return spans


def _add_network(
    spans: list[Span], station: int, customer_count: int, settings: GeneratedFeeder, rng: Generator
) -> None:
    """Add a transformer and its cables. The cables take turns to get a customer, on a service from their last joint."""
    busbar = len(spans)
    spans.append(Span(station, ALL_PHASES, conductor="", metres=0, transformer="delta-wye"))
    cable_count = math.ceil(customer_count / _CUSTOMERS_PER_CABLE)
    cable_ends = [busbar] * cable_count
    joints: list[int] = []
    for number in range(customer_count):
        cable = number % cable_count
        is_new_cable = cable_ends[cable] == busbar
        if is_new_cable or rng.random() < _NEW_JOINT_SHARE:
            is_spur = not is_new_cable and rng.random() < _SPUR_SHARE
            parent = joints[rng.integers(len(joints))] if is_spur else cable_ends[cable]
            conductor = "branch" if is_spur else "main"
            spans.append(Span(parent, ALL_PHASES, conductor, random_metres(rng, _JOINT_METRES)))
            cable_ends[cable] = len(spans) - 1
            joints.append(cable_ends[cable])

        is_three_phase = 100 * rng.random() < settings.three_phase_percent
        phases = ALL_PHASES if is_three_phase else (int(rng.integers(1, 4)),)
        kw = random_kw(rng, settings.home_kw, len(phases))
        spans.append(Span(cable_ends[cable], phases, "service", random_metres(rng, _SERVICE_CABLE_METRES), kw))
    kva = standard_kva(max(total_kw(spans[busbar:]), _MIN_NETWORK_KVA))
    spans[busbar] = spans[busbar]._replace(kva=kva)
