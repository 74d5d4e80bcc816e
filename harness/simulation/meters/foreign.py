"""Mix foreign meters, which are on another feeder, in among those of this one."""

from dataclasses import replace
from typing import Any

import numpy as np

from feederproof.estimators.contract import QUANTITIES
from feederproof.harness.simulation.meters.answer_key import InjectedError
from feederproof.harness.simulation.meters.metering import MeteredFeeder, meter_power_flows
from feederproof.harness.simulation.meters.names import opaque_names
from feederproof.harness.simulation.meters.perfect import FeederState
from feederproof.harness.simulation.randomness import Rng, random_share, random_stream

_FOREIGN_PREFIX = "other feeder/"  # before the name of each of its buses, since both feeders have the same model


def with_foreign_meters(metered: MeteredFeeder, foreign_feeder: FeederState, seed: int) -> MeteredFeeder:
    """Add some meters of another feeder. All meters get new names and columns, so that neither gives them away."""
    rng = random_stream(seed, "foreign")
    foreign = _meter_foreign_feeder(foreign_feeder, rng)
    percent = foreign_feeder.scenario.meters.foreign_percent
    foreign_readings = foreign.readings.of_buses(set(random_share(list(foreign.readings.channels), percent, rng)))

    # These lists have an item for each column, with this feeder's first.
    local_buses = [metered.key.bus_of[meter] for meter in metered.readings.buses]
    foreign_buses = [_FOREIGN_PREFIX + foreign.key.bus_of[meter] for meter in foreign_readings.buses]
    buses = local_buses + foreign_buses
    labels = [*metered.readings.labels, *foreign_readings.labels]
    order = rng.permutation(len(buses))
    meter_name = opaque_names(dict.fromkeys(buses), "m", rng)

    arrays: dict[str, Any] = {}
    for quantity in QUANTITIES:
        array = getattr(metered.readings, quantity)
        if array is not None:
            arrays[quantity] = np.asfortranarray(np.hstack([array, getattr(foreign_readings, quantity)])[:, order])
    readings = replace(
        metered.readings.renamed({old_name: meter_name[bus] for old_name, bus in metered.key.bus_of.items()}),
        buses=tuple(meter_name[buses[column]] for column in order),
        labels=tuple(labels[column] for column in order),
        **arrays,
    )
    foreign_errors = {("foreign", bus): InjectedError(None) for bus in sorted(foreign_buses)}
    key = replace(
        metered.key,
        bus_of={meter: bus for bus, meter in meter_name.items()},
        foreign=frozenset(foreign_buses),
        injected=metered.key.injected | foreign_errors,
    )
    return MeteredFeeder(metered.truth, readings, key)


def _meter_foreign_feeder(state: FeederState, rng: Rng) -> MeteredFeeder:
    """Its meters have this feeder's kinds of fault, but none is stuck or reversed, and none has a record."""
    meters = state.scenario.meters.model_copy(update={"stuck": 0, "reversed": 0})
    scenario = state.scenario.model_copy(update={"records": None, "change": [], "meters": meters})
    return meter_power_flows([state._replace(scenario=scenario)], seed=int(rng.integers(2**31)))
