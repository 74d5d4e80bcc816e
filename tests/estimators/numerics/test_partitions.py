import numpy as np

from feederproof.estimators.numerics.partitions import (
    best_of_each,
    first_members,
    in_order_of_appearance,
    members_of_parts,
    part_sizes,
    partition_by,
    union_of_partitions,
)

PART = np.array([2, 0, 2, 1, 0])


def test_the_members_and_sizes_of_the_parts():
    assert first_members(PART).tolist() == [1, 3, 0]
    assert part_sizes(PART).tolist() == [2, 2, 2, 1, 2]
    assert [members.tolist() for members in members_of_parts(PART)] == [[1, 4], [3], [0, 2]]


def test_parts_are_renumbered_by_their_first_items():
    assert in_order_of_appearance(PART).tolist() == [0, 1, 0, 2, 1]


def test_the_best_of_a_part_is_its_first_item_with_the_highest_score():
    assert best_of_each(PART, np.array([5, 1, 5, 0, 2])).tolist() == [4, 3, 0]


def test_each_combination_of_two_keys_is_a_part():
    assert partition_by(PART, np.array([-1, 4, 4, 7, 4])).tolist() == [2, 0, 3, 1, 0]


def test_items_that_are_together_in_either_partition_are_linked():
    assert union_of_partitions(PART, np.array([0, 5, 5, 8, 5])).tolist() == [0, 0, 0, 1, 0]
