"""How likely each meter's recorded transformer is wrong, and which is then the right one."""

from typing import NamedTuple

import numpy as np

from feederproof.estimators.contract import Floats, Ints
from feederproof.estimators.customers.connections import Connections
from feederproof.estimators.customers.naming import with_rival_names
from feederproof.estimators.numerics.series import summed_by

_MISDIRECTED = 0.02  # meters that a name may be expected to send to the wrong pole. A wrong one sends all its strays.


class Verdicts(NamedTuple):
    """By meter."""

    recorded: Ints  # -1 if blank
    transformer: Ints  # the likeliest; a number past the recorded ones for one that is not on record
    p_wrong: Floats  # Probability that the record is wrong.
    p_either: Floats  # That it or a rival's is, where two lone meters cannot both be on the transformer that they name.
    p_transformer: Floats  # Probability of the likeliest transformer, given that the record is wrong.


def judge_transformers(found: Connections) -> Verdicts:
    on_file, winding, each = found.on_file, found.winding, np.arange(len(found.winding))
    singly = found.options(each)
    wrong = summed_by(singly.unit, singly.belief * ~singly.kept) * (on_file.transformer >= 0)
    name = np.append(found.transformer[np.unique(winding, return_index=True)[1]], -1)
    there = (name[singly.winding] == found.transformer[singly.unit]) & ~singly.kept
    p_there = np.bincount(singly.unit, singly.belief * there) / (
        np.bincount(singly.unit, singly.belief * ~singly.kept) + 1e-300
    )
    # Meters with one record may hold each other in a winding, so they are also weighed together.
    block = np.unique(winding * (len(on_file.names) + 1) + on_file.transformer + 1, return_inverse=True)[1]
    together = found.options(block)
    p_together = np.bincount(together.unit, together.belief * ~together.kept)[block]
    wrong = np.minimum(wrong, np.maximum(p_together, (found.transformer == on_file.transformer) / 2))
    wrong, either, p_name = with_rival_names(wrong, found.transformer, on_file)
    either = np.where((np.bincount(winding)[winding] == 1) & on_file.metered, either, wrong)
    if len(on_file.names) < 2:  # A lone transformer's drop is the reference itself, so no meter is seen to share it.
        wrong = either = 0 * wrong
    # Of a meter's services, the one that is least in doubt speaks for it.
    order = np.lexsort((wrong, on_file.meter))
    first = order[np.unique(on_file.meter[order], return_index=True)[1]]
    sent = np.bincount(found.transformer, np.where(on_file.transformer < 0, 1, on_file.share * (wrong > 0.5)))[
        found.transformer
    ]
    p_there = (p_there * p_name * ((1 - p_name) * sent <= _MISDIRECTED))[first]
    return Verdicts(on_file.transformer[first], found.transformer[first], wrong[first], either[first], p_there)
