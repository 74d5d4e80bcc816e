"""A time limit on hypothesis's shrinking. It has no setting for one, and here each attempt is a power flow."""

import time
import traceback
from weakref import WeakKeyDictionary

SECONDS = 20.0
_started = WeakKeyDictionary[object, float]()


def out_of_time(seconds: float | None = None) -> bool:
    """Whether the caller is one more attempt of a shrinker whose time is up.

    Such an attempt may pass untried: the test has already failed, and only its example stays larger.
    """
    for frame, _ in traceback.walk_stack(None):
        if frame.f_code.co_qualname == "Shrinker.shrink" and (shrinker := frame.f_locals.get("self")):
            return time.monotonic() - _started.setdefault(shrinker, time.monotonic()) >= (
                SECONDS if seconds is None else seconds
            )
    return False
