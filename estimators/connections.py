"""How a load is connected to the phases of the bus that feeds it. Both `robust` and `audit` use this description.

A *connection* is a row c of coefficients, one for each phase. With U the phases' voltage phasors, the load's voltage is
proportional to c . U, and its current flows in the phases in the proportions c. So (1, 0, 0) is from phase a to the
neutral, and (1, -1, 0) is across a and b.
"""

from functools import cache
from itertools import combinations, permutations

import numpy as np

from feederproof.estimators.contract import Complexes, Floats

# The connections of one winding: a, b, c, ab, bc, ca.
WINDINGS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0], [0, 1, -1], [-1, 0, 1]], dtype=float)


def phase_phasors(phase_sequence: int, count: int = 3) -> Complexes:
    """(count,): the unit voltage phasors of the first phases.

    Args:
        phase_sequence: 1 if each phase lags the one before, and -1 if it leads.
    """
    return np.exp(-2j * np.pi / 3 * phase_sequence * np.arange(count))


def unit_phasors(phase_sequence: int) -> Complexes:
    """(6,): the direction of the voltage across each of `WINDINGS`, as a phasor of length 1."""
    across = WINDINGS @ phase_phasors(phase_sequence)
    return across / np.abs(across)


def power_shares(connections: Floats, phase_sequence: int) -> Complexes:
    """The share of a load's kW + j kvar that each phase supplies, c_j U_j / (c . U), if the phases are balanced.

    A load across two phases has shares of 1 / sqrt(3), rotated by -30 and +30 degrees. The shares add up to 1.

    Args:
        connections: (..., phases).

    Returns:
        (..., phases).
    """
    voltage_by_phase = connections * phase_phasors(phase_sequence, connections.shape[-1])
    return voltage_by_phase / voltage_by_phase.sum(axis=-1, keepdims=True)


@cache
def possible_connections(channel_count: int, phase_count: int) -> Floats:
    """(options, channels, phases): each way in which a bus's channels may be fed from a bus with this many phases."""
    to_neutral = list(np.eye(phase_count))
    pairs = list(combinations(to_neutral, 2)) if phase_count <= 3 else []
    across = [first - second for first, second in pairs]

    # Each channel on a phase of its own, as behind a line or a wye-wye transformer.
    options = [list(order) for order in permutations(to_neutral, channel_count)]
    if channel_count == 1:
        options += [[winding] for winding in across]
    elif channel_count == 2:
        # The two legs of a centre-tapped transformer.
        options += [[winding, winding] for winding in to_neutral + across]
    elif channel_count == 3:
        # An open wye has two windings, and the third side of its secondary is their sum.
        banks = [[first, second, first + second] for first, second in pairs]
        if phase_count == 3:
            banks.append(across)  # a delta, open or closed
            banks.append([winding - 1 / 3 for winding in to_neutral])  # a wye with a floating star point
        for bank in banks:
            options += [list(order) for order in permutations(bank)]
    return np.array(options).reshape(-1, channel_count, phase_count)


def is_across_two_phases(connection: Floats) -> bool:
    """Whether a (phases,) connection is the difference of two phases, such as (1, -1, 0)."""
    return bool(connection.min() == -1)


def phase_of_connection(connection: Floats, phases: list[int]) -> int:
    """The phase index of a channel with this (phases,) connection, from those of the channels that feed it."""
    # A floating star point adds a third of each other phase, which does not count.
    main_phases = [phase for phase, weight in zip(phases, connection.tolist(), strict=True) if abs(weight) > 0.5]
    if len(main_phases) == 1 or main_phases[0] == main_phases[1]:
        return main_phases[0]
    third_phase = 3 - sum(main_phases)  # The three indices add up to 3.
    if is_across_two_phases(connection):
        return (third_phase + 1) % 3  # The pair ab lacks c and has the index of a, and so on.
    return third_phase  # The sum of two phases is parallel to the third.
