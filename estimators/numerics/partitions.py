"""Partitions of items into parts. A partition is an (items,) array with the number of each item's part, from 0."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from feederproof.estimators.contract import Ints


def partition_by(*keys: np.ndarray) -> Ints:
    """The partition with a part for each distinct combination of these (items,) whole-number keys.

    The parts are numbered without gaps, in the sorted order of their keys.
    """
    keys_from_zero = [np.asarray(key, np.intp) - int(np.min(key)) for key in keys]
    key_ranges = [int(key.max()) + 1 for key in keys_from_zero]
    combined_key = np.ravel_multi_index(keys_from_zero, key_ranges)
    return np.unique(combined_key, return_inverse=True)[1]


def first_members(part: Ints) -> Ints:
    """(parts,): the first item of each part."""
    return np.unique(part, return_index=True)[1]


def part_sizes(part: Ints) -> Ints:
    """(items,): the number of items in each item's part."""
    return np.bincount(part)[part]


def union_of_partitions(first: Ints, second: Ints) -> Ints:
    """The finest partition in which two items are together if they are together in either of these."""
    # The parts of both partitions are the nodes of a graph, and each item is an edge between its two parts.
    first_part_count = first.max() + 1
    node_count = first_part_count + second.max() + 1
    ends = (first, first_part_count + second)
    graph = sparse.coo_array((np.ones(len(first)), ends), shape=(node_count, node_count))
    _, component = connected_components(graph, directed=False)
    return partition_by(component[first])


def in_order_of_appearance(part: Ints) -> Ints:
    """The same parts, numbered by their first items. Two equal partitions are then equal arrays."""
    _, first_item, part_without_gaps = np.unique(part, return_index=True, return_inverse=True)
    new_number = np.argsort(np.argsort(first_item))
    return new_number[part_without_gaps]


def best_of_each(part: Ints, score: np.ndarray) -> Ints:
    """The item with the highest (items,) score in each part that has any. A tie goes to the first."""
    order = np.lexsort((-score, part))
    return order[first_members(part[order])]


def members_of_parts(part: Ints) -> list[Ints]:
    """The items of each part, in rising order."""
    items_by_part = np.argsort(part, kind="stable")
    part_ends = np.cumsum(np.bincount(part))
    return np.split(items_by_part, part_ends[:-1])
