"""Find and correct meters whose clocks are off, and power that is stamped apart from its voltage.

A whole step shows as the lag at which a meter's increments correlate best with the mean of all the others'. A meter
that reads a share f of a step early gives (1 - f) v(t) + f v(t + 1). So in a regression on its peers' mean at t - 1, t
and t + 1, f is the difference between the outer coefficients, and the inverse of that filter corrects it.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from feederproof.errors import counted, some
from feederproof.estimators.contract import QUANTITIES, Bools, Finding, Floats, Ints, Readings
from feederproof.estimators.labels import phase_index
from feederproof.estimators.peers import bus_numbers, unit_rows
from feederproof.estimators.swings import Rows, changes, clipped, dot, per_unit, seconds_of, step_of

_MOST_SAMPLES = 2200  # A correlation is then known to 0.02.
_LEAST_SAMPLES = 72  # Three hourly days. On fewer, lags cannot be told apart.
_MOST_LAG_HOURS, _MOST_LAGS = 14, 120  # No time zone lies further from UTC.
_SIGNIFICANT = 6.0  # standard errors, which chance passes once in a billion tries
_CLEARLY = 1.5  # times the correlation at no lag. Under that, the clock is off by a part of a step.
_PEERS = 12
_LEAST_PART, _MOST_PART = 0.02, 0.45  # of a step. The inverse filter is unstable from a half.
_LEAST_EXPLAINED = 0.1  # of what the peers leave. Loads that lead or lag a little explain far less.
_MANY_OFF = 0.08  # of the meters
_MOST_LEFT = 0.35  # of a meter's variance, for its peers to be its neighbours
_PEER_SAMPLES, _STRIP = 400, 1024  # to find those; and channels at a time, which bounds the memory
_MOST_CORRECTED = 0.3  # of the meters
_OWN_MINUTES = 0.25  # of a step, between the quartiles. Even polling gives a half; tapping regulators, under a fifth.
_HALVES_AGREE = 0.7  # the correlation over meters between the offsets in the two halves of the period
_SUSPECT = 0.1  # of a step from the median, in both halves
_MANY_SUSPECTS = 0.02  # of the meters. As many again go unseen, so then no edge is sure.
_NEAREST = 6  # An edge may pass over a meter that is off, and then joins two of its most alike peers.
_SURE = 0.999


class _Parts(NamedTuple):
    """By meter, in steps."""

    shown: Floats  # by which it is late, where that shows
    fitted: Floats
    smear: Floats  # the weight of the times before and after. A clock's is positive, and a regulator's negative.


@dataclass(frozen=True, eq=False)
class Timed:
    readings: Readings  # corrected
    late: dict[str, float]  # by meter, the minutes by which its stamps are late
    power_late: float  # minutes
    corrected: bool = True
    smeared: tuple[
        str, ...
    ] = ()  # the meters that are off by a part of a step, which no filter undoes exactly, and their nearest
    suspects: tuple[str, ...] = ()  # those that seem off, but show too little to be corrected
    spread: float = 0  # minutes between the quartiles, where every meter is read at its own minute

    @property
    def findings(self) -> list[Finding]:
        return [Finding("clock", meter, "on time", _worded(minutes), _SURE) for meter, minutes in self.late.items()]

    @property
    def notes(self) -> list[str]:
        notes = [f"Power is stamped {_worded(self.power_late)} against voltage; corrected."] * bool(self.power_late)
        if self.late:
            named = some(f"{meter} ({_worded(minutes)})" for meter, minutes in self.late.items())
            notes.append(
                f"{counted(len(self.late), 'meter clock is', 'meter clocks are')} off"
                f"{'; corrected' * self.corrected}: {named}."
            )
        if self.spread:
            notes.append(
                "The meters seem to be read at their own minutes, "
                f"half of them within {self.spread:.2g} minutes. That cannot be corrected, so no edge is sure."
            )
        elif self.suspects:
            notes.append(f"These clocks may be off by a part of a step: {some(self.suspects)}.")
        return notes


def _worded(minutes: float) -> str:
    size = f"{abs(minutes) / 60:.3g} h" if abs(minutes) >= 60 else f"{abs(minutes):.2g} min"
    return f"{size} {'late' if minutes > 0 else 'early'}"


def set_clocks(readings: Readings, bus: Ints) -> Timed:
    """`bus` numbers each channel's meter."""
    if readings.consecutive.sum() < _LEAST_SAMPLES or len(readings.channels) < 3:
        return Timed(readings, {}, 0)
    window, step = slice(_MOST_SAMPLES), step_of(readings)
    reach = min(max(_MOST_LAG_HOURS * 3600 // step, 2), _MOST_LAGS, len(readings.voltage[window]) // 4)

    def voltage_changes() -> Rows:
        return clipped(changes(per_unit(readings.voltage[window]), readings, window))

    change = voltage_changes()
    late = _whole_steps(unit_rows(change), bus, reach)
    if late.any():
        readings = _moved(readings, QUANTITIES, late[bus])
        change = voltage_changes()
    power_late = 0
    if readings.kw is not None:
        power_late = _power_lag(change, changes(readings.kw[window].T, readings, window), reach)
        readings = _moved(readings, ("kw", "kvar"), np.full(len(change), power_late)) if power_late else readings
    parts, near = np.zeros(len(late)), _parts_of_steps(change, _mean_of_peers(change, readings), bus).shown
    # Where many are off, a meter's most alike peers are those with its own clock, and only the whole feeder is on time.
    references = [_fit_to_phases] if np.mean(near != 0) > _MANY_OFF else []
    for reference in [*references, _mean_of_peers, _mean_of_peers] if near.any() else []:
        shown, found, _ = _parts_of_steps(change, reference(change, readings), bus)
        more = np.where(parts != 0, found, shown)
        parts = np.clip(parts + more, -_MOST_PART, _MOST_PART)
        voltage = _unsmeared(readings.voltage[window], parts[bus])
        change = clipped(changes(per_unit(voltage), readings, window))
    # Where many are off, no meter shows the true time, and the inverse filter would add more error than it removes.
    if parts.any() and np.mean(parts != 0) < _MOST_CORRECTED:
        arrays = {name: array for name in ("voltage", "kw", "kvar") if (array := getattr(readings, name)) is not None}
        readings = replace(readings, **{name: _unsmeared(array, parts[bus]) for name, array in arrays.items()})  # type: ignore[arg-type]
    minutes = zip(readings.channels, ((late + parts) * step / 60).tolist(), strict=True)
    names, (suspect, spread) = np.array(list(readings.channels)), _left_uneven(change, readings, bus)
    doubted = _with_nearest(suspect | (parts != 0), change, bus) | (np.mean(suspect & (parts == 0)) > _MANY_SUSPECTS)
    return Timed(
        readings,
        {meter: by for meter, by in minutes if by},
        power_late * step / 60,
        corrected=not spread and bool(np.mean(parts != 0) < _MOST_CORRECTED),
        smeared=tuple(names[doubted].tolist()),
        suspects=tuple(names[suspect & (parts == 0)].tolist()),
        spread=spread * step / 60,
    )


def _left_uneven(change: Rows, readings: Readings, bus: Ints) -> tuple[Bools, float]:
    """The meters that lead or lag the whole feeder alike in both halves of the period; and the spread, if nearly
    all do.
    """
    reference, middle = _fit_to_phases(change, readings), change.shape[1] // 2
    fits = [_parts_of_steps(change[:, half], reference[:, half], bus) for half in (slice(middle), slice(middle, None))]
    halves = np.array([np.clip(fit.fitted - np.median(fit.fitted), -1, 1) for fit in fits])
    part, smear = halves.mean(axis=0), np.mean([fit.smear - np.median(fit.smear) for fit in fits], axis=0)
    low, high = np.quantile(part, [0.25, 0.75])
    agree = halves[0] @ halves[1] > _HALVES_AGREE * np.prod(np.linalg.norm(halves, axis=1))
    both_smeared = min(np.median(smear[part <= low]), np.median(smear[part >= high])) > 0
    size, apart = np.abs(halves).min(axis=0), np.abs(halves[0] - halves[1])
    suspect = (size > max(_SUSPECT, _SIGNIFICANT * np.median(apart))) & (apart < size) & (smear > size / 3)
    if suspect.mean() > _MOST_CORRECTED / 2:  # a zone behind a regulator
        suspect[:] = False
    return suspect, float(high - low) * bool(agree and both_smeared and high - low > _OWN_MINUTES)


def _with_nearest(meters: Bools, change: Rows, bus: Ints) -> Bools:
    if not meters.any() or meters.mean() > _MOST_CORRECTED:
        return meters
    unit = unit_rows(change[:, :: max(change.shape[1] // _PEER_SAMPLES, 1)])
    nearest = np.argsort(-(unit[meters[bus]] @ unit.T), axis=1)[:, : _NEAREST + 1]
    return meters | np.isin(np.arange(len(meters)), bus[nearest])


def _lagged(series: np.ndarray, reach: int) -> np.ndarray:
    """(2 reach + 1, samples): the series at each lag, from `reach` steps early to as many late."""
    return np.lib.stride_tricks.sliding_window_view(np.pad(series, reach), len(series))[::-1]


def _whole_steps(unit: Rows, bus: Ints, reach: int) -> Ints:
    by_meter = unit_rows(sparse.csr_array((np.ones(len(bus), np.float32), (bus, np.arange(len(bus))))) @ unit)
    total = by_meter.sum(axis=0)
    score = by_meter @ _lagged(total, reach).T
    # Each meter is taken out of the mean that it is held against. Its own lags beyond the second are next to nothing.
    for lag in range(3):
        score[:, list({reach - lag, reach + lag})] -= dot(by_meter[:, lag:], by_meter[:, : unit.shape[1] - lag])[
            :, None
        ]
    score /= np.sqrt(np.maximum(total @ total - 2 * by_meter @ total + 1, 1e-12))[:, None]
    best = score.max(axis=1)
    off = (best > _SIGNIFICANT * np.sqrt(1.5 / unit.shape[1])) & (best > _CLEARLY * score[:, reach])
    late = np.where(off, score.argmax(axis=1) - reach, 0)
    # Regulators delay a whole zone's response, but leave each of its meters some peer that is on time.
    for meter in np.flatnonzero(late).tolist() if not off.all() else ():
        as_stamped, moved = (by_meter @ np.array([by_meter[meter], np.roll(by_meter[meter], -late[meter])]).T)[
            ~off
        ].max(axis=0)
        late[meter] *= moved > _CLEARLY * as_stamped
    return late


def _power_lag(voltage: Rows, power: Rows, reach: int) -> int:
    """The lag at which voltages fall most with their own meters' power."""
    loaded = np.flatnonzero(power.any(axis=1))[:: max(len(power) // _MOST_SAMPLES * 4, 1)]
    falls, power = -unit_rows(voltage[loaded]), unit_rows(power[loaded])
    padded, count = np.pad(power, ((0, 0), (reach, reach))), power.shape[1]
    score = np.array([dot(falls, padded[:, k : k + count]).sum() for k in range(2 * reach + 1)]) / max(len(loaded), 1)
    off = score.max() > max(_CLEARLY * score[reach], _SIGNIFICANT / 2 * np.sqrt(1.5 / count))
    return int(score.argmax() - reach) if off else 0


def _moved(readings: Readings, names: tuple[str, ...], late: Ints) -> Readings:
    """Give each channel, at each time, the reading that it stamped `late` steps on."""
    seconds, step, arrays = seconds_of(readings), step_of(readings), {}
    for name in names:
        if (array := getattr(readings, name)) is None:
            continue
        arrays[name] = array.copy(order="F")
        for lag in set(late.tolist()) - {0}:
            source = np.minimum(np.searchsorted(seconds, seconds + lag * step - step // 2), len(seconds) - 1)
            there = np.abs(seconds[source] - seconds - lag * step) <= step // 2
            arrays[name][:, late == lag] = np.where(there[:, None], array[np.ix_(source, late == lag)], np.nan)
    return replace(readings, **arrays)


def _fit_to_phases(change: Rows, readings: Readings) -> Rows:
    """Each channel's regression on the mean of each label. Unlike its peers, these do not share its clock."""
    member = np.array([phase_index(label) for label in readings.labels]) == np.arange(-1, 3)[:, None]
    means = (member.astype(np.float32) @ unit_rows(change))[member.any(axis=1)]
    return (change @ np.linalg.pinv(means, 1e-4)) @ means


def _mean_of_peers(change: Rows, readings: Readings) -> Rows:
    """Over the most alike channels of other meters."""
    bus = bus_numbers(readings)
    sampled, count = unit_rows(change[:, :: max(change.shape[1] // _PEER_SAMPLES, 1)]), min(_PEERS, len(bus) // 3)
    reference = np.empty_like(change)
    for strip in np.array_split(np.arange(len(bus)), len(bus) // _STRIP + 1):
        near = np.argpartition(np.where(bus[strip, None] == bus, -2, sampled[strip] @ sampled.T), -count)[:, -count:]
        reference[strip] = sum(change[column] for column in near.T)
    return reference


def _parts_of_steps(change: Rows, mean: Rows, bus: Ints) -> _Parts:
    inner, terms = change[:, 1:-1], (mean[:, 1:-1], mean[:, :-2] + mean[:, 2:], mean[:, :-2] - mean[:, 2:])
    gram = np.array([[dot(a, b) for b in terms] for a in terms]).transpose(2, 0, 1) + 1e-30 * np.eye(3)
    cross, inverse = np.array([dot(inner, term) for term in terms]).T, np.linalg.pinv(gram)
    slopes = (inverse @ cross[..., None])[..., 0]
    left = np.maximum(dot(inner, inner) - (slopes * cross).sum(axis=1), 1e-30)
    explained, gain = slopes[:, 2] ** 2 / (inverse[:, 2, 2] + 1e-300), slopes[:, 0] + 2 * slopes[:, 1]
    weight = gain**2 / (inverse[:, 2, 2] * left + 1e-300)
    part = np.bincount(bus, weight * 2 * slopes[:, 2] / (gain + 1e-300)) / (np.bincount(bus, weight) + 1e-300)
    share = np.bincount(bus, explained) / np.bincount(bus, left + explained)
    shows = (share > max(_LEAST_EXPLAINED, 1.5 * _SIGNIFICANT**2 / inner.shape[1])) & (np.abs(part) > _LEAST_PART)
    # A regulator also makes one side of it lag the other. But then the peers fit badly, or the lag has the wrong sign.
    smear = np.bincount(bus, weight * 2 * slopes[:, 1] / (gain + 1e-300)) / (np.bincount(bus, weight) + 1e-300)
    shows &= (smear > np.abs(part) / 3) & (np.bincount(bus, left) < _MOST_LEFT * np.bincount(bus, dot(inner, inner)))
    return _Parts(np.where(shows, part, 0), part, smear)


def _unsmeared(array: Floats, late: Floats) -> Floats:
    """Undo reading = (1 - f) v(t) + f v(t - 1) for a late clock, and its mirror image for an early one."""
    from scipy.signal import lfilter  # It takes most of a second to load.

    array, times = array.copy(order="F"), np.arange(len(array))
    for column in np.flatnonzero(late):
        series, share = array[:: 1 if late[column] > 0 else -1, column], abs(late[column])
        if (seen := ~np.isnan(series)).any():
            first = series[seen][0]
            whole = np.interp(times, times[seen], series[seen]) - first
            series[seen] = (lfilter([1], [1 - share, share], whole) + first)[seen]
    return array
