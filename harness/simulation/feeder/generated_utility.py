"""Generate a utility's feeders on one busbar: main lines with their regulators, laterals, and every kind of service.

Main lines run east, and laterals north or south. Each kind of customer has its own random stream, so that adding one
kind leaves the others where they are. The order of the draws decides the network, and stored results depend on it.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from numpy.random import Generator

from feederproof.harness.scenario.feeders import UtilityFeeder
from feederproof.harness.simulation.feeder.generated_feeder import (
    HOMES_AT_THE_POLE,
    random_count,
    random_kw,
    random_metres,
    standard_kva,
)
from feederproof.harness.simulation.feeder.model import Model
from feederproof.harness.simulation.feeder.specification import (
    ALL_PHASES,
    REGULATOR,
    SUBSTATION_KVA_PER_KW,
    SWITCH,
    FeederSpecification,
    Span,
    TransformerKind,
    position_commands,
    total_kw,
)
from feederproof.harness.simulation.randomness import random_stream, share_of

_PHASE_PAIRS = ((1, 2), (2, 3), (1, 3))  # ab, bc and ca
# Headings and positions are complex numbers, x + jy.
_EAST = 1
_WEST = -1
_NORTH = 1j

# The substation and the main lines
_SHORT_CIRCUIT_MVA = 2000
_MIN_SUBSTATION_KVA = 30_000
_MAIN_LINE_SPANS = 20
_MAIN_LINES_APART_METRES = 1500  # The laterals do not reach that far.
_CAPACITOR_KVAR_PER_KW = 0.15  # for all capacitors together, per kW of nameplate load
_CAPACITOR_ON_HOUR = 10
_CAPACITOR_OFF_HOUR = 21

# Laterals and low-voltage networks
_MIN_LATERALS_PER_FEEDER = 6  # on average. A small feeder has short laterals, so that it has some on every phase.
_MAX_TRANSFORMERS_PER_LATERAL = 7
_SHARED_SECONDARY_SHARE = 0.5  # of the homes past those at the pole, which hang from a secondary
_CUSTOMERS_PER_JOINT = 2
_MAX_CUSTOMERS_PER_CABLE = 40  # More on one low-voltage feeder would pull its far end under 0.9 per unit.
_MIN_TRANSFORMER_KVA = 15
_DIVERSITY_FACTOR = 0.6  # A transformer for many customers is rated at this share of their summed nameplate.

# The bounds of nameplate loads and of lengths
_HOME_KW = (3.5, 7)
_APARTMENT_KW = (2.6, 4)
_BUSINESS_KW_PER_PHASE = (8, 30)
_POLE_METRES = (60, 140)
_SECONDARY_METRES = (20, 45)
_DROP_METRES = (10, 40)
_JOINT_METRES = (10, 35)
_APARTMENT_METRES = (4, 15)
_STOREY_METRES = 3


def utility_model(settings: UtilityFeeder) -> Model:
    """Generate the model that a scenario's `feeder` table of the kind "utility" describes.

    Feeder K starts at the switch `breakerK`, and the switch `sectionK` is half way along its main line. If there are
    several feeders, the open switch `tieK` can feed its far half from the end of the next one.
    """
    network = _UtilityBuilder(settings)
    specification = FeederSpecification(tuple(network.spans), kv=settings.kv)
    kw = total_kw(network.spans)
    commands = _strong_substation(kw)
    if settings.tap_changer:
        commands.append(specification.regulator_control("sub"))
    for feeder, main_line in enumerate(network.main_lines):
        commands += _capacitors(settings, main_line, kw)
        if settings.feeders > 1:
            commands += _open_tie(network, feeder)
    commands += position_commands(network.positions)
    return Model.from_text(
        f"utility-{settings.customers}-{settings.seed}", specification.dss_script() + "\n".join(commands)
    )


def _strong_substation(kw: float) -> list[str]:
    """A substation is built for several feeders, so one of them hardly moves its busbar.

    Behind a weaker one, even the first lateral would see the feeder's imbalance, and phases would be too easy.
    """
    kva = max(_MIN_SUBSTATION_KVA, SUBSTATION_KVA_PER_KW * kw)
    return [
        f"edit vsource.source mvasc3={_SHORT_CIRCUIT_MVA} mvasc1={_SHORT_CIRCUIT_MVA}",
        f"edit transformer.sub kvas=[{kva:g} {kva:g}] xhl=8",
    ]


def _capacitors(settings: UtilityFeeder, main_line: list[int], utility_kw: float) -> Iterator[str]:
    """The commands for the capacitors of one feeder, which are switched by the time of day."""
    hours = f"onsetting={_CAPACITOR_ON_HOUR} offsetting={_CAPACITOR_OFF_HOUR}"
    for span in _evenly_spaced_spans(settings.capacitors):
        bus = main_line[span]
        kvar = _CAPACITOR_KVAR_PER_KW * utility_kw / settings.feeders / settings.capacitors
        yield f"new capacitor.c{bus} bus1=n{bus} kv={settings.kv} kvar={kvar:.0f}"
        yield f"new capcontrol.c{bus} capacitor=c{bus} element=line.l{bus} type=time {hours}"


def _open_tie(network: "_UtilityBuilder", feeder: int) -> list[str]:
    next_main_line = network.main_lines[(feeder + 1) % len(network.main_lines)]
    name = f"line.tie{feeder + 1}"
    return [f"new {name} bus1=n{next_main_line[-1]} bus2=n{network.section_buses[feeder]} switch=yes", f"open {name} 1"]


def _evenly_spaced_spans(count: int) -> list[int]:
    """The places along a main line for this many regulators or capacitors."""
    return [number * _MAIN_LINE_SPANS // (count + 1) for number in range(1, count + 1)]


class _UtilityBuilder:
    """The buses of a utility, which are all generated when the builder is made. A bus is known by its number.

    Attributes:
        spans: Each bus, with what feeds it.
        positions: Each bus's x + jy, in metres.
        main_lines: For each feeder, the poles of its main line.
        section_buses: For each feeder, the bus just beyond its section switch.
    """

    def __init__(self, settings: UtilityFeeder) -> None:
        self._settings = settings
        self.spans = [Span(parent=-1, phases=ALL_PHASES, conductor="overhead", metres=0)]  # the busbar
        self.positions = [0j]
        self.main_lines: list[list[int]] = []
        self.section_buses: list[int] = []

        for feeder in range(settings.feeders):
            self._add_main_line(feeder)
        self._rng: Generator = random_stream(settings.seed, "laterals")
        self._add_laterals()
        three_phase_services = (
            ("apartments", settings.apartments, self._add_apartment_block),
            ("three-phase services", settings.three_phase_services, self._add_business),
            ("networks", settings.networks, self._add_low_voltage_network),
            ("open-wye services", settings.open_wye_services, partial(self._add_open_bank, "open-wye")),
            ("open-delta services", settings.open_delta_services, partial(self._add_open_bank, "open-delta")),
        )
        for stream_name, count, add_service in three_phase_services:
            self._rng = random_stream(settings.seed, stream_name)
            for number in range(count):
                pole = self._random_pole(number)
                cable_end = self._add_line(pole, ALL_PHASES, "cable", _POLE_METRES, self._north_or_south())
                add_service(cable_end)

    def _add_main_line(self, feeder: int) -> None:
        bus = self._add_span(Span(0, ALL_PHASES, SWITCH, 0, name=f"breaker{feeder + 1}"))
        self.positions[bus] = _NORTH * feeder * _MAIN_LINES_APART_METRES
        span_metres = round(1000 * self._settings.km / _MAIN_LINE_SPANS)
        regulated_spans = _evenly_spaced_spans(self._settings.regulators)
        poles = []
        for span in range(_MAIN_LINE_SPANS):
            if span == _MAIN_LINE_SPANS // 2:
                bus = self._add_span(Span(bus, ALL_PHASES, SWITCH, 0, name=f"section{feeder + 1}"))
                self.section_buses.append(bus)
            if span in regulated_spans:
                bus = self._add_span(Span(bus, ALL_PHASES, REGULATOR, 0))
            bus = self._add_span(Span(bus, ALL_PHASES, "overhead", span_metres), _EAST)
            poles.append(bus)
        self.main_lines.append(poles)

    def _add_laterals(self) -> None:
        settings = self._settings
        laterals = self._homes_by_lateral()
        line_to_line_count = share_of(len(laterals), settings.line_to_line_percent)
        random_rank = random_stream(settings.seed, "pairs").permutation(len(laterals))
        is_line_to_line = random_rank < line_to_line_count
        for number, home_counts in enumerate(laterals):
            # Every feeder has all three phases, and beyond that they are as uneven as chance makes them.
            number_on_feeder = number // settings.feeders
            phase = number_on_feeder if number_on_feeder < 3 else int(self._rng.integers(3))
            phases = _PHASE_PAIRS[phase] if is_line_to_line[number] else (ALL_PHASES[phase],)
            pole = self._random_pole(number)
            heading = self._north_or_south()
            for home_count in home_counts:
                pole = self._add_line(pole, phases, "light", _POLE_METRES, heading)
                self._add_pole_transformer(pole, phases, home_count)

    def _homes_by_lateral(self) -> list[list[int]]:
        """For each lateral, the number of homes on each of its transformers."""
        settings = self._settings
        fewest_homes, most_homes = settings.homes
        transformer_count = settings.customers / np.mean(settings.homes)
        # A lateral's length counts its transformers. It is drawn uniformly, so the longest has about twice the mean.
        mean_length = transformer_count / (_MIN_LATERALS_PER_FEEDER * settings.feeders)
        max_length = int(np.clip(2 * mean_length, 1, _MAX_TRANSFORMERS_PER_LATERAL))

        laterals = []
        homes_left = settings.customers
        while homes_left:
            length = self._rng.integers(max_length) + 1
            home_counts = []
            for home_count in self._rng.integers(fewest_homes, most_homes + 1, length).tolist():
                home_count = min(home_count, homes_left)
                homes_left -= home_count
                if home_count:
                    home_counts.append(home_count)
            laterals.append(home_counts)
        return laterals

    def _add_pole_transformer(self, pole: int, phases: tuple[int, ...], home_count: int) -> None:
        busbar = self._add_transformer("split-phase", pole, phases)
        secondary_end = busbar
        for number in range(home_count):
            is_on_secondary = number >= HOMES_AT_THE_POLE and self._rng.random() < _SHARED_SECONDARY_SHARE
            if is_on_secondary:
                secondary_end = self._add_line(secondary_end, phases, "branch", _SECONDARY_METRES, _EAST)
            parent = secondary_end if is_on_secondary else busbar
            self._add_line(parent, phases, "service", _DROP_METRES, _WEST, random_kw(self._rng, _HOME_KW))
        self._size_transformer(busbar)

    def _add_apartment_block(self, pole: int) -> None:
        """Each storey of a 208 V rising main has three apartments, one on each pair of phases."""
        busbar = self._add_transformer("apartments", pole, ALL_PHASES)
        storey = busbar
        for apartment in range(random_count(self._rng, self._settings.flats)):
            place_on_storey = apartment % len(_PHASE_PAIRS)
            if place_on_storey == 0:
                storey = self._add_span(Span(storey, ALL_PHASES, "main", _STOREY_METRES))
            kw = random_kw(self._rng, _APARTMENT_KW)
            self._add_line(storey, _PHASE_PAIRS[place_on_storey], "service", _APARTMENT_METRES, _EAST, kw)
        self._size_transformer(busbar)

    def _add_business(self, pole: int) -> None:
        busbar = self._add_transformer("delta-wye", pole, ALL_PHASES)
        self._add_three_phase_customer(busbar)
        self._size_transformer(busbar)

    def _add_open_bank(self, kind: TransformerKind, pole: int) -> None:
        """A three-wire customer behind two one-phase transformers."""
        rotation = tuple(np.roll(ALL_PHASES, self._rng.integers(3)).tolist())
        phases = rotation[:2] if kind == "open-wye" else rotation
        busbar = self._add_transformer(kind, pole, phases)
        self._add_three_phase_customer(busbar)
        self._size_transformer(busbar, _DIVERSITY_FACTOR)

    def _add_three_phase_customer(self, busbar: int) -> None:
        kw = random_kw(self._rng, _BUSINESS_KW_PER_PHASE, count=3)
        self._add_line(busbar, ALL_PHASES, "branch", _DROP_METRES, _EAST, kw)

    def _add_low_voltage_network(self, pole: int) -> None:
        """Small networks are as common as large ones, so the size is log-uniform."""
        busbar = self._add_transformer("delta-wye", pole, ALL_PHASES)
        log_fewest, log_most = np.log(self._settings.network_customers)
        customer_count = round(np.exp(self._rng.uniform(log_fewest, log_most)))
        cable_count = min(random_count(self._rng, self._settings.ways), customer_count)
        cable_count = max(cable_count, math.ceil(customer_count / _MAX_CUSTOMERS_PER_CABLE))
        customer_phases = self._rng.permutation(customer_count) % 3 + 1  # As many on each phase, in no order.
        for cable, phases_on_cable in enumerate(np.array_split(customer_phases, cable_count)):
            heading = np.exp(2j * np.pi * (cable + 0.5) / cable_count)
            self._add_low_voltage_feeder(busbar, phases_on_cable.tolist(), heading)
        self._size_transformer(busbar, _DIVERSITY_FACTOR)

    def _add_low_voltage_feeder(self, busbar: int, customer_phases: list[int], heading: complex) -> None:
        joint = busbar
        for number, phase in enumerate(customer_phases):
            if number % _CUSTOMERS_PER_JOINT == 0:
                joint = self._add_line(joint, ALL_PHASES, "main", _JOINT_METRES, heading)
            is_three_phase = 100 * self._rng.random() < self._settings.three_phase_percent
            phases = ALL_PHASES if is_three_phase else (phase,)
            # In all, a three-phase customer is larger than a one-phase one by the root of 3.
            kw = tuple(round(size / len(phases) ** 0.5, 1) for size in random_kw(self._rng, _HOME_KW, len(phases)))
            sideways = 1j * heading
            self._add_line(joint, phases, "service", _DROP_METRES, sideways, kw)

    def _add_span(self, span: Span, heading: complex = 0) -> int:
        """Add a bus, and return its number."""
        self.spans.append(span)
        self.positions.append(self.positions[span.parent] + span.metres * heading)
        return len(self.spans) - 1

    def _add_line(
        self,
        parent: int,
        phases: tuple[int, ...],
        conductor: str,
        metres_bounds: tuple[int, int],
        heading: complex,
        kw: tuple[float, ...] = (),
    ) -> int:
        """Add a bus at the end of a line of random length, and return its number."""
        return self._add_span(Span(parent, phases, conductor, random_metres(self._rng, metres_bounds), kw), heading)

    def _add_transformer(self, kind: TransformerKind, pole: int, phases: tuple[int, ...]) -> int:
        """Add a service transformer that has no size yet, and return the number of its low-voltage busbar."""
        return self._add_span(Span(pole, phases, conductor="", metres=0, transformer=kind))

    def _size_transformer(self, busbar: int, diversity_factor: float = 1) -> None:
        """Rate the transformer that feeds this busbar, for the loads that have been added since."""
        kw = diversity_factor * total_kw(self.spans[busbar:])
        self.spans[busbar] = self.spans[busbar]._replace(kva=standard_kva(max(kw, _MIN_TRANSFORMER_KVA)))

    def _random_pole(self, number: int) -> int:
        """A pole anywhere on a main line, for the lateral or service with this number. The feeders take turns."""
        main_line = self.main_lines[number % len(self.main_lines)]
        return int(self._rng.choice(main_line))

    def _north_or_south(self) -> complex:
        return _NORTH * float(self._rng.choice((-1, 1)))
