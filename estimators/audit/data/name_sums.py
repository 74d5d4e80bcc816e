"""Sums over sets of segments, kept apart by the name of a transformer."""

from dataclasses import dataclass

import numpy as np

from feederproof.estimators.contract import Floats, Ints

_MAX_NAMES = 2**31


@dataclass(frozen=True, eq=False)
class NameSums:
    """A sparse table with a row for each set and a column for each name. Its entries are sorted by both.

    A search makes thousands of small ones, on which the checks of `scipy.sparse` would take most of its time.
    """

    row: Ints
    name: Ints
    values: Floats  # (entries, quantities)

    @classmethod
    def of(cls, row: Ints, name: Ints, values: Floats) -> "NameSums":
        """The table with these entries. No name may be negative, and entries in the same place are added."""
        keys, place = np.unique(row * _MAX_NAMES + name, return_inverse=True)
        sums = np.column_stack([np.bincount(place, quantity) for quantity in values.T]).astype(float)
        return cls(keys // _MAX_NAMES, keys % _MAX_NAMES, sums)

    def summed(self, part: Ints) -> "NameSums":
        """A row for each part of a partition of the rows."""
        return NameSums.of(part[self.row], self.name, self.values)

    def take(self, rows: Ints) -> "NameSums":
        """These rows. A negative number gives an empty row."""
        start = np.searchsorted(self.row, rows)
        count = np.searchsorted(self.row, rows, side="right") - start
        row = np.repeat(np.arange(len(rows)), count)
        # The ranges from each start, one after another.
        entry = np.arange(len(row)) + np.repeat(start - np.cumsum(count) + count, count)
        return NameSums(row, self.name[entry], self.values[entry])

    def at(self, rows: Ints, names: Ints) -> Floats:
        """(rows, quantities): the values at each pair of a row and a name, with 0 where there is no entry."""
        # The last key is larger than any other, so that every search ends within the array.
        keys = np.append(self.row * _MAX_NAMES + self.name, np.iinfo(np.intp).max)
        query_keys = rows * _MAX_NAMES + names
        entry = np.searchsorted(keys, query_keys)
        is_present = keys[entry] == query_keys
        values = np.zeros((len(rows), self.values.shape[1]))
        values[is_present] = self.values[entry[is_present]]
        return values

    def __add__(self, other: "NameSums") -> "NameSums":
        return NameSums.of(
            np.append(self.row, other.row), np.append(self.name, other.name), np.vstack([self.values, other.values])
        )

    def __sub__(self, other: "NameSums") -> "NameSums":
        return self + NameSums(other.row, other.name, -other.values)
