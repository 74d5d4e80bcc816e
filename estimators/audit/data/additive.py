"""Sums over sets of segments. They are additive, so those after a move follow from those before it."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np

from feederproof.estimators.audit.data.name_sums import NameSums
from feederproof.estimators.contract import Ints
from feederproof.estimators.numerics.rows import sum_by_group


@dataclass(frozen=True, eq=False)
class Additive:
    """Each field of a subclass is an array or a `NameSums`, with a row for each set."""

    def summed(self, part: Ints) -> Self:
        """A row for each part of a partition of the rows."""
        return type(self)(*(_summed(column, part) for column in self._columns()))

    def take(self, rows: Ints) -> Self:
        """These rows. A negative number gives an empty row."""
        return type(self)(*(_taken(column, rows) for column in self._columns()))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(left + right for left, right in zip(self._columns(), other._columns(), strict=True)))

    def __sub__(self, other: Self) -> Self:
        return type(self)(*(left - right for left, right in zip(self._columns(), other._columns(), strict=True)))

    def _columns(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]


def _summed(column: np.ndarray | NameSums, part: Ints) -> np.ndarray | NameSums:
    if isinstance(column, NameSums):
        return column.summed(part)
    return sum_by_group(part, column.reshape(len(part), -1)).reshape(-1, *column.shape[1:])


def _taken(column: np.ndarray | NameSums, rows: Ints) -> np.ndarray | NameSums:
    if isinstance(column, NameSums):
        return column.take(rows)
    taken = column[rows]
    taken[rows < 0] = 0
    return taken
