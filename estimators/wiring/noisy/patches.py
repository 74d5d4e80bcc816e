"""Cut a patch of neighbouring buses out of a feeder, as a small feeder of its own.

To a patch, the rest of the feeder is a voltage at its top, which is left unknown, and currents at its rim, which the
meters beyond it give. So the work grows only in step with the number of buses. The search moves the buses of the
patch's core, and the others surround them as possible parents.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from feederproof.estimators.contract import Ints
from feederproof.estimators.numerics.trees import children_of
from feederproof.estimators.wiring.noisy.drops_and_currents import DropsAndCurrents
from feederproof.estimators.wiring.noisy.free_regression import (
    PatchData,
    error_precision,
    free_regression,
    has_enough_samples,
)
from feederproof.estimators.wiring.noisy.impedance_prior import CURRENT_SLOTS, PHASES

_CORE_SIZE = 10  # buses that are moved
_CORE_REACH = 20  # The core is chosen among this many buses nearest to its centre, so that it stays compact.
_PATCH_SIZES = (28, 18, 12, 8)  # The first is the core and about two hops on every side. The rest need fewer samples.
_SIMILAR_PER_BUS = 2  # buses of similar voltage that a core bus brings into the patch, however far off they hang
_EXTRA_ROOM_FOR_SIMILAR = 3  # buses beyond half of the room outside the core. The rest is for the core's neighbours.
_MIN_DROPS = 2  # One voltage says nothing, since that at the top is unknown.


class WorkingTree:
    """The feeder's tree as the search has it, with the walks that choose a patch."""

    def __init__(self, parent: Ints) -> None:
        self.parent: list[int] = parent.tolist()
        self.children = children_of(parent)

    def neighbours(self, bus: int) -> list[int]:
        """The bus's parent, if it has one, and then its children."""
        if self.parent[bus] < 0:
            return self.children[bus]
        return [self.parent[bus], *self.children[bus]]

    def nearest(self, seeds: list[int], count: int) -> list[int]:
        """The seeds, and then their neighbours outwards, until there are so many."""
        buses = list(seeds)
        for bus in buses:
            for other in self.neighbours(bus):
                if len(buses) < count and other not in buses:
                    buses.append(other)
        return buses

    def path_to(self, connected: list[int], bus: int, max_count: int) -> list[int] | None:
        """The buses that join this one to a connected set, itself included. None if it takes more than so many."""
        # The path climbs from the bus until it meets the set, or an ancestor of the set's top, from which it descends.
        top = next(member for member in connected if self.parent[member] not in connected)
        above_top = self._upwards(self.parent[top], max_count)
        path: list[int] = []
        for ancestor in self._upwards(bus, max_count + 1):
            if ancestor in connected:
                return path
            if ancestor in above_top:
                path += above_top[: above_top.index(ancestor) + 1]
                return path if len(path) <= max_count else None
            path.append(ancestor)
        return None

    def _upwards(self, bus: int, max_count: int) -> list[int]:
        """The bus and its nearest ancestors."""
        buses: list[int] = []
        while bus >= 0 and len(buses) < max_count:
            buses.append(bus)
            bus = self.parent[bus]
        return buses

    def supplying_bus(self, patch: list[int]) -> Ints:
        """(buses,): the place in the patch of each bus, or of its nearest ancestor there. -1 if it has none."""
        supplier = [-1] * len(self.parent)
        for place, bus in enumerate(patch):
            supplier[bus] = place
        queue = list(patch)
        for bus in queue:
            for child in self.children[bus]:
                if supplier[child] < 0:
                    supplier[child] = supplier[bus]
                    queue.append(child)
        return np.array(supplier)


class Patch(NamedTuple):
    """Buses have their numbers in the feeder. In `data`, they have their places in `buses`."""

    buses: list[int]
    core: list[int]
    data: PatchData | None  # None if the readings are too few even for the smallest patch


@dataclass(frozen=True, eq=False)
class PatchCutter:
    """Chooses the buses of each patch, and takes their part of the feeder's drops and currents."""

    series: DropsAndCurrents
    channel_bus: Ints  # (channels,)
    channel_phase: Ints  # (channels,), from 0 to 2
    similar_buses: list[list[int]]  # for each bus, those of most similar voltage, the most similar first

    def patch_around(self, centre: int, due: set[int], tree: WorkingTree) -> Patch:
        """The largest patch that the samples allow. Its core is the centre and the nearest buses that are `due`."""
        core = [bus for bus in tree.nearest([centre], _CORE_REACH) if bus in due][:_CORE_SIZE]
        for size in _PATCH_SIZES:
            if size < _PATCH_SIZES[0]:
                core = core[: len(core) // 2 + 1]
            buses = self._buses_around(core, size, tree)
            data = self._data(buses, tree)
            if data is not None:
                return Patch(buses, [bus for bus in core if bus in buses], data)
        return Patch(buses, core, None)

    def _buses_around(self, core: list[int], size: int, tree: WorkingTree) -> list[int]:
        """A connected set: the core, the paths to its most similar buses where there is room, and their neighbours."""
        similar = [other for rank in range(_SIMILAR_PER_BUS) for bus in core for other in self._similar(bus, rank)]
        size_with_similar = (size + _CORE_SIZE) // 2 + _EXTRA_ROOM_FOR_SIMILAR
        buses = core[:1]
        for bus in core + similar:
            if bus not in buses:
                room = (size if bus in core else size_with_similar) - len(buses)
                buses += tree.path_to(buses, bus, room) or []
        return tree.nearest(buses, size)

    def _similar(self, bus: int, rank: int) -> list[int]:
        """The bus of this rank, if there is one."""
        return self.similar_buses[bus][rank : rank + 1]

    def _data(self, buses: list[int], tree: WorkingTree) -> PatchData | None:
        """None if the samples are too few for a patch of this size."""
        series = self.series
        supplier = tree.supplying_bus(buses)
        is_in_patch = np.zeros(len(supplier), bool)
        is_in_patch[buses] = True
        drops = np.flatnonzero(is_in_patch[self.channel_bus[series.drop_channel]])
        current_bus, current_slot, summing = self._summed_currents(supplier)
        current_count = len(current_bus)
        if len(drops) < _MIN_DROPS or current_count == 0:
            return None
        if not has_enough_samples(len(drops), current_count, series.degrees_of_freedom):
            return None

        regression = free_regression(series.products(summing, drops), current_count, series.degrees_of_freedom)
        channels = series.drop_channel[drops]
        drop_bus = supplier[self.channel_bus[channels]]
        drop_phase = self.channel_phase[channels]
        weights = error_precision(regression, drop_phase)
        return PatchData(regression, weights, current_bus, current_slot, drop_bus, drop_phase)

    def _summed_currents(self, supplier: Ints) -> tuple[Ints, Ints, sparse.csr_array]:
        """Count each load in or below the patch on the patch's bus that supplies it, with one sum for each slot.

        Returns:
            Each sum's bus, its slot, and the (sums, currents) matrix that forms the sums.
        """
        channel = self.series.current_channel
        bus = supplier[self.channel_bus[channel]]
        slot = self.channel_phase[channel] + PHASES * self.series.is_reactive
        supplied = np.flatnonzero(bus >= 0)
        places, sum_of = np.unique(CURRENT_SLOTS * bus[supplied] + slot[supplied], return_inverse=True)
        summing = _summing_matrix(supplied, sum_of, len(channel))
        return places // CURRENT_SLOTS, places % CURRENT_SLOTS, summing


def _summing_matrix(currents: Ints, sum_of: Ints, current_count: int) -> sparse.csr_array:
    """(sums, all currents), with a 1 for each of these currents in the row of its sum."""
    columns = currents[np.argsort(sum_of, kind="stable")]
    row_starts = np.append(0, np.bincount(sum_of).cumsum())
    return sparse.csr_array((np.ones(len(columns)), columns, row_starts), shape=(len(row_starts) - 1, current_count))
