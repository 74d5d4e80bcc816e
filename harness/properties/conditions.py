"""The conditions of a random utility. Each is a set of scenario keys, so a new one is a line here."""

from typing import Any, NamedTuple

from feederproof.harness.properties.choices import Chooser

Keys = dict[str, Any]  # values by their dotted keys in a scenario, which docs/scenarios.md explains
MIN_CUSTOMERS = 20
MAX_METERS = 500
MAX_WRONG_PERCENT = 40  # of the phases on record, however the errors are grouped

# The keys of a utility that has no condition: seven summer weeks of hourly readings at the customers, as in America.
PLAIN: Keys = {
    "time.days": 49,
    "time.start": "2024-06-03",
    "pv.roof_kw": 7,
    "source.wander_percent": 0.6,
    "meters.buses": "customers",
    "meters.power": True,
    "meters.one_reading": True,
    "meters.noise_percent": 0.08,
    "meters.resolution_volts": 0.1,
    "meters.base_volts": 240,
    "meters.missing_percent": 1,
    "records.coordinates": True,
}
_LIVE: Keys = {"controls": "live"}
_TWO_FEEDERS: Keys = {"feeder.feeders": 2, "records.feeders": True}


class Condition(NamedTuple):
    """One feature that a random utility may have, such as PV."""

    percent: int  # of the utilities have it
    variants: tuple[Keys, ...]  # Each of those utilities gets one of these.


def _condition(percent: int, key: str, *values: object, also: Keys | None = None) -> Condition:
    """A condition with one variant for each value of `key`. Every variant has the keys in `also` too."""
    return Condition(percent, tuple((also or {}) | {key: value} for value in values))


def _networks(count: int, customers: tuple[int, int], three_phase_percent: int) -> Keys:
    """The keys for this many low-voltage networks. `customers` are the least and the most on each."""
    return {
        "feeder.networks": count,
        "feeder.network_customers": list(customers),
        "feeder.three_phase_percent": three_phase_percent,
    }


MEASURED = "measured loads"
BY_LATERAL = "wrong phases by lateral"
# In each, the first number is the percentage of utilities that have it. Where two set one key, the later wins.
CONDITIONS = {
    "tap changer": _condition(30, "feeder.tap_changer", True, also=_LIVE),
    "line regulators": _condition(30, "feeder.regulators", 1, 2, also=_LIVE),
    "switched capacitors": _condition(25, "feeder.capacitors", 1, 2, also=_LIVE),
    "short or long feeder": _condition(30, "feeder.km", 3, 20),
    "transformers across two phases": _condition(20, "feeder.line_to_line_percent", 30, 100),
    "apartment blocks": _condition(20, "feeder.apartments", 1, 3),
    "three-phase services": _condition(20, "feeder.three_phase_services", 2, 8),
    "low-voltage networks": Condition(
        25,
        (
            _networks(6, customers=(3, 12), three_phase_percent=0),
            _networks(2, customers=(20, 80), three_phase_percent=30),
            _networks(1, customers=(100, 300), three_phase_percent=0),
        ),
    ),
    "volt-var inverters": _condition(25, "pv.volt_var", True, also={"pv.penetration_percent": 40}),
    "PV": _condition(35, "pv.penetration_percent", 15, 40, 70),
    "EVs on a timer": _condition(30, "loads.ev_percent", 10, 30),
    "air conditioning": _condition(40, "loads.cooling_percent", 40, 90),
    MEASURED: _condition(30, "loads.source", "swiss"),
    "each leg read apart": _condition(15, "meters.one_reading", False),
    "spot voltages": _condition(20, "meters.snapshot", True, also={"time.step": "30min", "meters.interval": "1h"}),
    "voltage every 4 hours": _condition(10, "meters.voltage_interval", "4h"),
    "voltage at some meters": _condition(10, "meters.voltage_percent", 70, 30),
    "no kvar": _condition(20, "meters.kvar", False),
    "coarse volts": _condition(15, "meters.resolution_volts", 0.5, 1),
    "coarse kWh": _condition(15, "meters.resolution_kwh", 0.1, 1),
    "reversed transducers": _condition(15, "meters.reversed", 1, 3),
    "mis-scaled transducers": _condition(15, "meters.misscaled", 1, 3),
    "bad joints": _condition(15, "meters.bad_joints", 1, 3),
    "clocks wrong from a date": _condition(15, "meters.late_from_day", 14, 30, also={"meters.late_percent": 2}),
    "wrong phases by meter": _condition(60, "records.phase_percent", 2, 5, 15, 40),
    "wrong phases by transformer": _condition(25, "records.transformer_phase_percent", 5, 20),
    BY_LATERAL: _condition(25, "records.lateral_percent", 5, 20),
    "wrong transformers": _condition(
        60, "records.transformer_percent", 2, 5, 15, 40, also={"records.other_phase_percent": 30}
    ),
    "blank records": _condition(
        20, "records.blank_phase_percent", 5, 20, also={"records.blank_transformer_percent": 10}
    ),
    "no coordinates": _condition(30, "records.coordinates", False),
    "wrong feeders": _condition(10, "records.feeder_percent", 5, also=_TWO_FEEDERS),
    "customers who move": _condition(
        20, "change", [{"day": 25, "moves": 2}], [{"day": 25, "moves": 3}, {"day": 37, "moves": 3}]
    ),
    "a section switched away": _condition(
        15,
        "change",
        *([{"day": 21, "days": days, "open": ["section1"], "close": ["tie1"]}] for days in (7, 2)),
        also=_TWO_FEEDERS,
    ),
    "several feeders": _condition(15, "feeder.feeders", 2, 3, also=_TWO_FEEDERS),
    "a default phase": _condition(15, "records.default_phase_percent", 20, 60),
    "unrecorded transformers": _condition(20, "records.unrecorded_transformer_percent", 5, 12),
    "constant loads": _condition(20, "loads.constant_percent", 2, 5),
    "rotated terminals": _condition(
        15,
        "meters.rotated_percent",
        30,
        67,
        also=_networks(2, customers=(15, 50), three_phase_percent=50) | {"meters.total_power": True},
    ),
    "unflagged estimates": _condition(15, "meters.estimated_percent", 5, 15),
    "hour-ending energy": _condition(15, "meters.power_late_percent", 10, 40),
    "clocks on daylight saving time": _condition(10, "meters.daylight_saving_percent", 10, 40),
    "few smart meters": _condition(10, "meters.unmetered_percent", 40, 80),
    "a meter at the feeder head": _condition(25, "meters.head", True),
    "crossed phases": _condition(15, "records.crossed_percent", 20, 50),
}

# Seven summer weeks of readings without noise at every bus, for a topology estimator.
PRIMARY_PLAIN: Keys = {
    **{key: PLAIN[key] for key in ("time.days", "time.start", "pv.roof_kw", "source.wander_percent")},
    "meters.power": True,
    "meters.one_reading": True,
}
_OF_THE_NETWORK = (
    "tap changer",
    "line regulators",
    "switched capacitors",
    "short or long feeder",
    "transformers across two phases",
    "apartment blocks",
    "three-phase services",
    "low-voltage networks",
    "volt-var inverters",
    "PV",
    "EVs on a timer",
    "air conditioning",
    MEASURED,
    "each leg read apart",
)
PRIMARY_CONDITIONS = {
    **{name: CONDITIONS[name] for name in _OF_THE_NETWORK},
    "open-wye banks": _condition(15, "feeder.open_wye_services", 1, 4),
    "open-delta banks": _condition(15, "feeder.open_delta_services", 1, 4),
    "several feeders": _condition(25, "feeder.feeders", 2, 3),
    "wrong labels": _condition(70, "meters.mislabelled_percent", 5, 20, 40),
}
_SIZES = (MIN_CUSTOMERS, 30, 45, 65, 100, 140, 200, 280, 400)


def conditions_of(primary_metered: bool) -> dict[str, Condition]:
    """Return the conditions, by name, of utilities with meters on the primary or only at the customers."""
    return PRIMARY_CONDITIONS if primary_metered else CONDITIONS


def choose_conditions(
    choose: Chooser, measured: bool, primary_metered: bool
) -> tuple[int, tuple[tuple[str, int], ...]]:
    """Choose the number of customers on pole transformers, and the conditions, each with the number of its variant.

    `measured` says whether measured loads are allowed. It changes no other choice.
    """
    customers = choose.one_of(_SIZES)
    chosen = {}
    for name, (percent, variants) in conditions_of(primary_metered).items():
        if choose.chance(percent):
            chosen[name] = choose.index(len(variants))
    keys = keys_of(tuple(chosen.items()), primary_metered)
    if keys.get("feeder.line_to_line_percent") == 100:  # No lateral is then on one phase.
        chosen.pop(BY_LATERAL, None)
    if not measured:
        chosen.pop(MEASURED, None)
    # The customers of low-voltage networks come on top of those on pole transformers.
    max_per_network = keys.get("feeder.network_customers", [0])[-1]
    max_on_networks = keys.get("feeder.networks", 0) * max_per_network
    return min(customers, MAX_METERS - max_on_networks), tuple(chosen.items())


def keys_of(conditions: tuple[tuple[str, int], ...], primary_metered: bool = False) -> Keys:
    """Return the scenario keys of a utility with these conditions, each given as its name and its variant's number."""
    keys = dict(PRIMARY_PLAIN if primary_metered else PLAIN)
    changes = []
    for name, variant in conditions:
        keys |= conditions_of(primary_metered)[name].variants[variant]
        changes += keys.pop("change", [])  # Changes during the period add up, where other keys replace each other.
    if changes:
        keys["change"] = changes
    if "records.crossed_percent" in keys:  # The key counts all meters, and the condition those of one feeder.
        keys["records.crossed_percent"] /= keys.get("feeder.feeders", 1)
    wrong_percent = sum(keys.get(f"records.{by}_percent", 0) for by in ("phase", "transformer_phase", "lateral"))
    if wrong_percent > MAX_WRONG_PERCENT:
        factor = MAX_WRONG_PERCENT / wrong_percent
        keys["records.share_factor"] = [factor, factor]  # the least and the most by which to scale the errors
    return keys
