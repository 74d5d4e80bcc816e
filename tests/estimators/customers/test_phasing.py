from types import SimpleNamespace

import numpy as np

from feederproof.estimators.customers.labelling import Belief
from feederproof.estimators.customers.phasing import _other_half_wrong, _regrouped

PRIMARY = SimpleNamespace(transformer=np.arange(12), load_sizes=np.ones(12))


def belief(phases):
    connection = np.eye(6)[["abc".index(phase) for phase in phases]]
    return Belief(connection[:, :3], connection, np.zeros(len(phases)))


def starts(found):
    rivals = _other_half_wrong(PRIMARY, belief(found), belief("aaabbbbbbccc").phase)
    return ["".join("abc"[k] for k in start.argmax(axis=1)) for start in rivals]


def test_a_material_group_that_leaves_a_label_is_put_back_and_the_rest_tried_on_each_other_phase():
    assert starts("aaabbbbccccc") == ["aaaccccbbccc", "aaaaaaabbccc"]
    assert starts("aaabbbbbcccc") == []


def test_other_names_for_the_same_groups_are_no_regrouping():
    assert not _regrouped(PRIMARY, belief("aaabbbbbbccc"), belief("aaacccccbbbb"))
    assert _regrouped(PRIMARY, belief("aaabbbbbbccc"), belief("aaaccccbbbbb"))
