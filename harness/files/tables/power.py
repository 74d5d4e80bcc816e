"""From a meter's registers to the net power of each channel."""

from typing import NamedTuple

import numpy as np

from feederproof.errors import counted
from feederproof.estimators.contract import Floats, Ints
from feederproof.harness.files.tables.voltages import drop_sentinels

_MOST_FALLS, _LEAST_RISES = 0.01, 8  # A running total falls only when it is reset; an interval's energy, half the time.


class Register(NamedTuple):
    quantity: str
    received: bool = False
    energy: bool = False


def net_power(
    arrays: dict[Register, Floats],
    totals: dict[Register, list[list[int]]],
    hours: Floats,
    times: Ints,
    notes: list[str],
) -> dict[str, Floats]:
    """Arrays are (channels, samples). `totals` lists the channels that share the reading in the first of them."""
    values: dict[str, Floats] = {}
    for register, array in sorted(arrays.items()):
        quantity = register.quantity
        if quantity != "voltage" and Register("voltage") in arrays and (dropped := sum(map(drop_sentinels, array))):
            notes.append(f"Took {counted(dropped, 'sentinel value')} of {quantity} as missing.")
        if register.energy:
            array = _as_power(array, quantity, hours, times, notes)
        for columns in totals[register]:
            array[columns] = array[columns[0]] / len(columns)
        if totals[register]:
            notes.append(
                f"The total {quantity} of {counted(len(totals[register]), 'meter')} was split equally by phase."
            )
        if register.received:
            taken = values.get(quantity, np.full_like(array, np.nan))
            gives, takes = (~np.isnan(part).all(axis=1, keepdims=True) for part in (array, taken))
            values[quantity] = np.where(gives, np.where(takes, taken, 0) - np.abs(array), taken)
            notes.append(f"Net {quantity} is delivered less received.")
        else:
            values[quantity] = (
                np.where(np.isnan(values[quantity]), array, values[quantity]) if quantity in values else array
            )
    return values


def _as_power(energy: Floats, quantity: str, hours: Floats, times: Ints, notes: list[str]) -> Floats:
    change = np.diff(energy, axis=1, append=np.nan)
    if (rises := (change > 0).sum()) >= _LEAST_RISES and (change < 0).sum() <= _MOST_FALLS * rises:
        notes.append(
            f"The {quantity}h are running totals; their differences give the mean {quantity} from each time on."
        )
        return np.where(change >= 0, change, np.nan) * 3600 / np.diff(times, append=times[-1] + 1)
    if (hours != 1).any():
        notes.append(f"The {quantity}h of each interval were turned into mean {quantity}.")
    return energy / hours[:, None]
