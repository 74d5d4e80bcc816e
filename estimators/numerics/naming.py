"""Name the three phases of a set of meters by their recorded labels, of which an unknown share is right.

The readings sort the channels into three groups, but do not show which group is phase a. A *naming* is one of the six
ways to name them: an array in which `naming[p]` is the new phase index of the channels that now have the index p. It
has a fourth entry, -1, so that `naming[-1]` leaves an unknown phase unknown.

A meter's labels are right with probability r, and otherwise any of its other possible labellings. With a Beta prior on
r, each of the six namings has a marginal likelihood in closed form.
"""

from itertools import permutations

import numpy as np
from scipy.special import betaln, softmax

from feederproof.estimators.contract import Bools, Floats, Ints

NAMINGS = np.array([(*order, -1) for order in permutations(range(3))])  # (6, 4). The first changes nothing.
ORDERS = NAMINGS[:, :3]  # the six ways to give three things different phases
IS_ROTATION = np.linalg.det(np.eye(3)[ORDERS]) > 0  # The others exchange two phases, which reverses their sequence.
_TIE_BREAK = 1e-9
_MOSTLY_RIGHT = (2.0, 1.0)  # of the Beta prior: a label is twice as likely right as wrong, and all may be wrong
_WRONG_LABELLINGS_OF_ONE_PHASE = 2  # the ways to mislabel a meter on one phase
_WRONG_LABELLINGS_OF_SEVERAL = 5  # and a meter on two or three


def naming_likelihoods(phase: Ints, recorded: Ints, bus: Ints) -> Floats:
    """(6,): the log-likelihood of the labels under each of `NAMINGS`.

    Args:
        phase: (channels,), the present phase index, or -1 if it is unknown.
        recorded: (channels,), the phase index of the label, or -1.
        bus: (channels,), the number of the channel's meter.
    """
    is_wrong, wrong_labellings = _wrong_meters(phase, recorded, bus)
    meter_count = len(wrong_labellings)
    wrong_count = is_wrong.sum(axis=1)
    prior_right, prior_wrong = _MOSTLY_RIGHT
    log_beta_integral = betaln(prior_right + meter_count - wrong_count, prior_wrong + wrong_count)
    return log_beta_integral - is_wrong @ np.log(wrong_labellings)


def renaming_likelihoods(phase: Ints, recorded: Ints, bus: Ints) -> Floats:
    """The same, for phases that the readings have already named.

    Labels that are mostly wrong under a new naming are no reason to adopt it, and count as no likelier than random
    ones. Otherwise two groups that disagree would both be given the third phase, under which all labels are wrong.
    """
    likelihood = naming_likelihoods(phase, recorded, bus)
    is_wrong, wrong_labellings = _wrong_meters(phase, recorded, bus)
    right_by_chance = 1 / (wrong_labellings + 1)
    is_worse_than_chance = (~is_wrong).sum(axis=1) < right_by_chance.sum()
    is_worse_than_chance[0] = False
    return np.where(is_worse_than_chance, np.minimum(likelihood, np.log(right_by_chance).sum()), likelihood)


def _wrong_meters(phase: Ints, recorded: Ints, bus: Ints) -> tuple[Bools, Ints]:
    """(namings, labelled meters): whether a label is wrong. Also each meter's number of wrong labellings."""
    is_known = (phase >= 0) & (recorded >= 0)
    phase = phase[is_known]
    recorded = recorded[is_known]
    _, first_channel, meter = np.unique(bus[is_known], return_index=True, return_inverse=True)
    has_several = np.bincount(meter, phase != phase[first_channel][meter], len(first_channel)) > 0
    is_wrong = np.array([np.bincount(meter, naming[phase] != recorded, len(first_channel)) > 0 for naming in NAMINGS])
    return is_wrong, np.where(has_several, _WRONG_LABELLINGS_OF_SEVERAL, _WRONG_LABELLINGS_OF_ONE_PHASE)


def likeliest_naming(log_posterior: Floats) -> Ints:
    """One of `NAMINGS`. A tie keeps the present names."""
    return NAMINGS[np.argmax(log_posterior - _TIE_BREAK * np.arange(len(NAMINGS)))]


def confidence_in(naming: Ints, log_posterior: Floats) -> Floats:
    """(4,): by present phase index, the probability of the name that this naming gives it. The last is for -1."""
    return softmax(log_posterior) @ (naming == NAMINGS)
