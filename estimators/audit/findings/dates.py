"""When a meter's phase or transformer changed."""

import numpy as np

from feederproof.estimators.audit.data.segments import Segments
from feederproof.estimators.contract import Ints
from feederproof.estimators.numerics.sampling import date_of


def change_dates(segments: Segments, value: Ints) -> dict[str, str | None]:
    """By meter, the date from which its current segment has another (segments,) value than its earlier one.

    The date is None if the readings have no times.
    """
    dates = {}
    for earlier in np.flatnonzero(~segments.is_current):
        meter = segments.meter[earlier]
        current = segments.current_of_meter[meter]
        if value[current] != value[earlier]:
            dates[segments.meter_names[meter]] = date_of(segments.readings, segments.start[current])
    return dates
