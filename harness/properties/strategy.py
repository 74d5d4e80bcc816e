"""Hypothesis strategies. Hypothesis makes every choice, so it can shrink a failure to a small feeder."""

import math
from functools import cache, partial

from hypothesis import strategies as st

from feederproof.harness.properties.choices import Chooser
from feederproof.harness.properties.envelope import Envelope, choose_feeder, require_valid
from feederproof.harness.properties.feeder import DrawnFeeder
from feederproof.harness.properties.utility import DrawnUtility, choose_utility, has_measured_loads

_MAX_OPTIONS = 100


def feeders(envelope: Envelope | None = None) -> st.SearchStrategy[DrawnFeeder]:
    """Generate feeders within an envelope, with a clean meter at every bus.

    They are chains, stars and bushy trees, in wye or delta, with overhead lines and cables of one, two or three phases.
    """
    envelope = envelope or Envelope()
    require_valid(envelope)
    return _feeders(envelope)


@st.composite
def _feeders(draw: st.DrawFn, envelope: Envelope) -> DrawnFeeder:
    return choose_feeder(Chooser(partial(_index, draw)), envelope)


def utilities(*, primary_metered: bool = False) -> st.SearchStrategy[DrawnUtility]:
    """Generate networks of 20 to about 500 meters, with their loads, meter faults, record errors and changes.

    With `primary_metered` they are for a topology estimator: every bus has a meter without noise, and the only errors
    are wrong phase labels.

    Hypothesis searches for failures: it favours simple utilities and varies earlier ones. They are not a sample.
    """
    return _utilities(primary_metered)


@st.composite
def _utilities(draw: st.DrawFn, primary_metered: bool) -> DrawnUtility:
    return choose_utility(Chooser(partial(_index, draw)), has_measured_loads(), primary_metered)


def _index(draw: st.DrawFn, count: int) -> int:
    """Choose one of 0 to count - 1, by choices among at most 100 options each.

    Hypothesis mixes into a choice any integer of 100 or more that it finds in the source of an imported module. With a
    wider choice, one seed would give other feeders after another import.
    """
    if count <= _MAX_OPTIONS:
        return draw(_options(count))
    block_count = math.ceil(count / _MAX_OPTIONS)
    block = _index(draw, block_count)
    start = count * block // block_count
    end = count * (block + 1) // block_count
    return start + _index(draw, end - start)


@cache
def _options(count: int) -> st.SearchStrategy[int]:
    return st.sampled_from(range(count))
