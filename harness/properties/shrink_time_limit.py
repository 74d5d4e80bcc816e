"""A time limit on Hypothesis's shrinking. Hypothesis has no setting for one, and here each attempt is a power flow."""

import time
import traceback
from weakref import WeakKeyDictionary

SECONDS = 20.0
_start_times = WeakKeyDictionary[object, float]()  # by shrinker: when it first called `is_out_of_time`


def is_out_of_time() -> bool:
    """Whether the caller is one more attempt of a shrinker whose time is up.

    Such an attempt may pass untried: the test has already failed, and only its example stays larger.
    """
    shrinker = _calling_shrinker()
    if shrinker is None:
        return False
    now = time.monotonic()
    start_time = _start_times.setdefault(shrinker, now)
    return now - start_time >= SECONDS


def is_shrinking() -> bool:
    """Whether the caller is an attempt of Hypothesis's shrinker."""
    return _calling_shrinker() is not None


def _calling_shrinker() -> object | None:
    for frame, _ in traceback.walk_stack(None):
        if frame.f_code.co_qualname == "Shrinker.shrink":
            return frame.f_locals.get("self")
    return None
