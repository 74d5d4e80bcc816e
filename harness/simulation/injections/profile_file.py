"""A user's table of measured homes."""

from pathlib import Path

import numpy as np
import pandas as pd

from feederproof.errors import FeederproofError, counted, some
from feederproof.harness.files import limits
from feederproof.harness.files.tables.grid import read_grid
from feederproof.harness.files.tables.options import FileOptions
from feederproof.harness.files.tables.voltages import drop_sentinels
from feederproof.harness.simulation.injections.measured import Profiles


def read_profiles(path: Path, options: FileOptions) -> Profiles:
    """A timestamp and a column of kW per home, or the long form timestamp, home, kw."""
    grid = read_grid(path, options, "kw")
    if grid.times is None or len(grid.times) < 2:
        raise FeederproofError(f"{path}: load profiles need readings at two or more times.")
    elapsed = (grid.times - grid.times[0]).astype(np.int64)
    minutes = round(np.quantile(np.diff(elapsed), 0.25, method="lower") / 60)
    if not 1 <= minutes <= 1440:
        raise FeederproofError(f"{path}: readings should be between a minute and a day apart.")
    slot = np.round(elapsed / (60 * minutes)).astype(np.intp)
    limits.require_at_most(slot[-1], limits.SAMPLES, f"times spanned by {path}", "Check its first and last dates.")
    limits.require_memory(len(grid.channels), slot[-1], 4)
    kw = np.full((slot[-1] + 1, len(grid.channels)), np.nan)
    kw[slot] = grid.values["kw"]
    for series in kw.T:
        drop_sentinels(series)
    usable, notes = (np.isnan(kw).mean(axis=0) < 0.5) & np.nan_to_num(kw).any(axis=0), list(grid.notes)
    if not usable.any():
        raise FeederproofError(f"{path}: no home has readings for half of the period or more.")
    if not usable.all():
        dropped = (bus for (bus, _), keep in zip(grid.channels, usable, strict=True) if not keep)
        notes.append(f"Dropped homes that are always zero or mostly missing: {some(dropped)}.")
    frame = pd.DataFrame(kw[:, usable])
    if gaps := int(frame.isna().sum().sum()):
        # A power flow needs a load at every step.
        notes.append(f"Filled {counted(gaps, 'missing load')} from the same time on the nearest earlier or later day.")
        clock = frame.index % max(1440 // minutes, 1)
        frame = frame.groupby(clock).ffill().groupby(clock).bfill().ffill().bfill()
    notes = [f"{path.name}: {note}" for note in [f"Read {frame.shape[1]} homes every {minutes} minutes.", *notes]]
    return Profiles(path.name, frame.to_numpy(np.float32).T.copy(), minutes, grid.times[0], tuple(notes))
