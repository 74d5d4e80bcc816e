"""The evidence for each finding, as data: the regression behind it, as a simple slope that builds up over time."""

from collections.abc import Sequence
from functools import cached_property
from typing import Literal, NamedTuple, cast

import numpy as np

from feederproof.estimators.audit.checks.switches import WrongSwitch
from feederproof.estimators.audit.likelihood.drops import effective_load
from feederproof.estimators.audit.likelihood.primary import LoadedPrimary
from feederproof.estimators.audit.likelihood.sensitivities import current_weights, sequence_currents
from feederproof.estimators.audit.search.phases import Phases
from feederproof.estimators.audit.search.secondary import SecondaryFit
from feederproof.estimators.contract import Bools, Finding, Floats, Ints, Readings
from feederproof.estimators.labels import phase_index
from feederproof.estimators.numerics.division import ratio
from feederproof.estimators.numerics.naming import IS_ROTATION
from feederproof.estimators.numerics.rows import Rows
from feederproof.estimators.numerics.sampling import seconds_of
from feederproof.estimators.numerics.series import detrend, per_unit

_CHANNELS_IN_MEAN = 96
_UNBALANCE = slice(4)  # the terms of I0 and I2, which alone tell the phases apart


class Series(NamedTuple):
    """One line of a chart."""

    name: str  # such as "phase b (proposed)"
    values: Floats  # (samples,)
    meter_count: int = 0  # of those whose load it is about, in a test of shared impedance


class Evidence(NamedTuple):
    """A *running slope* is a regression's sum of products so far, over its whole sum of squares.

    It ends at the slope. The series of each test are:

    - "shared impedance": running slopes of the meter's voltage drop on the load of the recorded and of the proposed
      group, as shares of the slope on its own load.
    - "feeder load": running slopes of its drop along the primary on the drop that each of the two phases predicts.
    - "own load": the running slope of its drop on its own kW, in per unit per kW; and the typical meter's.
    - "voltage": its voltage and the feeder's mean, per unit and without the daily profile.
    - "switch": the changes in per-unit voltage as measured, and as the recorded and the proposed state predict them.
    """

    test: Literal["shared impedance", "feeder load", "own load", "voltage", "switch"]
    seconds: Ints  # (samples,), since 1970
    series: list[Series]


def running_slope(drop: Floats, load: Floats) -> Floats:
    """`drop` is 0 where it is missing."""
    return ratio(np.cumsum(drop * load, dtype=float), float(load @ (load * (drop != 0))))


class EvidenceFinder:
    """Gives the evidence for each finding, by voltage alone. `LoadedEvidenceFinder` is for readings with kW."""

    def __init__(
        self,
        readings: Readings,
        secondary: SecondaryFit,
        phases: Phases,
        findings: Sequence[Finding],
        switches: Sequence[WrongSwitch],
    ) -> None:
        """`readings` are as they were given, before any clock was corrected."""
        self._readings = readings
        self._secondary = secondary
        self._segments = secondary.segments
        self._phases = phases
        self._switches = {switch.finding.subject: switch for switch in switches}
        self._meter_of = np.array(self._segments.meter_names)[self._segments.meter]
        self._has_wrong_phase = np.isin(
            self._meter_of, [finding.subject for finding in findings if finding.kind == "phase"]
        )
        self._seconds = seconds_of(self._segments.readings)

    def evidence(self, finding: Finding) -> Evidence:
        """The series of the test that suits this kind of finding."""
        if finding.kind in ("foreign", "clock"):
            return self._voltage(finding.subject)
        if finding.kind == "switch":
            switch = self._switches[finding.subject]
            names = "the meters that it affects", "the recorded state's prediction", "the proposed state's prediction"
            changes = switch.measured, switch.as_recorded, switch.as_proposed
            return Evidence("switch", self._seconds, list(map(Series, names, changes)))
        is_own = self._meter_of == finding.subject
        if finding.kind == "phase":
            return self._of_phase(finding, is_own)
        if finding.kind == "transformer":
            return self._of_transformer(finding, is_own)
        return self._own_load(finding.subject, int(is_own.argmax()))

    def _of_phase(self, finding: Finding, is_own: Bools) -> Evidence:
        """If other meters of its transformer are labelled with the proposed phase, they are the evidence."""
        secondary = self._secondary
        segments = self._segments
        pairs = zip((finding.recorded or "").split(), (finding.found or "").split(), strict=True)
        recorded, proposed = next(pair for pair in pairs if pair[0] != pair[1])
        phase_of = {
            f"phase {recorded} (recorded)": phase_index(recorded),
            f"phase {proposed} (proposed)": phase_index(proposed),
        }
        has_label = is_own & (segments.recorded_phase == phase_index(recorded))
        rows = np.flatnonzero(has_label | (is_own & ~segments.is_current))
        on_transformer = (
            np.isin(secondary.transformer, secondary.transformer[has_label])
            & segments.is_current
            & ~self._has_wrong_phase
        )
        if (on_transformer & (segments.recorded_phase == phase_index(proposed))).any():
            members_by_title = {
                f"its transformer on {name}": on_transformer & (self._phases.phase == p) for name, p in phase_of.items()
            }
            return self._shared_impedance(rows, members_by_title)
        return self._feeder_load(secondary.group[rows], phase_of, phase_index(proposed))

    def _feeder_load(self, groups: Ints, phase_of: dict[str, int], proposed: int) -> Evidence:
        """`groups` starts with the meter's current one."""
        drop = self._primary_drops[np.unique(groups)].mean(axis=0)
        series = [Series(name, running_slope(drop, self._phase_drops[phase])) for name, phase in phase_of.items()]
        return Evidence("feeder load", self._seconds, series)

    def _of_transformer(self, finding: Finding, is_own: Bools) -> Evidence:
        secondary = self._secondary
        segments = self._segments
        first = int(is_own.argmax())
        on_recorded = segments.is_current & (
            secondary.assignment.transformer_name == secondary.records.transformer[first]
        )
        members_by_title = {f"transformer {finding.recorded} (recorded)": on_recorded & ~is_own}
        if finding.found:
            members_by_title[f"transformer {finding.found} (proposed)"] = (
                secondary.group == secondary.group[first]
            ) & ~is_own
        return self._shared_impedance(np.append(first, np.flatnonzero(is_own & ~segments.is_current)), members_by_title)

    def _shared_impedance(self, rows: Ints, members_by_title: dict[str, Bools]) -> Evidence:
        """`rows` are one meter's segments. Each series is about the load of the segments in one (segments,) mask."""
        drop = self._local_drop(rows)
        load = self._load[rows].sum(axis=0)
        own_impedance = running_slope(drop, load)[-1]
        drop = self._without_own_drop(drop, own_impedance * load)
        series = [
            Series(name, ratio(running_slope(drop, self._load[members].sum(axis=0)), own_impedance), int(members.sum()))
            for name, members in members_by_title.items()
            if members.any()
        ]
        return Evidence("shared impedance", self._seconds, series)

    def _without_own_drop(self, drop: Rows, own_drop: Rows) -> Rows:
        """By voltage alone, the two cannot be told apart."""
        return drop

    def _own_load(self, meter: str, segment: int) -> Evidence:
        kw_as_read = self._segments.loads[0, segment] * self._segments.sign[segment]
        own_slope = running_slope(self._local_drop(np.array([segment])), kw_as_read)
        typical = float(np.nanmedian(self._secondary.drops.own_per_kw)) * np.linspace(0, 1, len(own_slope))
        return Evidence("own load", self._seconds, [Series(f"meter {meter}", own_slope), Series("typical", typical)])

    def _voltage(self, meter: str) -> Evidence:
        series = [
            Series(f"meter {meter}", self._mean_voltage(self._readings.channels[meter])),
            Series("the feeder's mean", self._feeder_voltage),
        ]
        return Evidence("voltage", seconds_of(self._readings), series)

    def _mean_voltage(self, channels: list[int] | slice) -> Floats:
        return detrend(per_unit(self._readings.voltage[:, channels]), self._readings).mean(axis=0)

    def _local_drop(self, rows: Ints) -> Rows:
        """The proxy for the primary voltage, less the voltage of these segments of one meter."""
        drops = self._secondary.drops
        return (drops.primary[rows] - drops.residual[rows] - self._segments.voltage[rows]).sum(axis=0)

    @cached_property
    def _feeder_voltage(self) -> Floats:
        return self._mean_voltage(slice(None, None, max(len(self._readings.buses) // _CHANNELS_IN_MEAN, 1)))

    @cached_property
    def _load(self) -> Rows:
        """Without kW, a segment's residual is all that shows its load."""
        return -self._secondary.drops.residual

    @cached_property
    def _primary_drops(self) -> Rows:
        primary = self._phases.primary
        return (primary.reference(self._phases.fit.reference_weight) - primary.voltage) * primary.is_read

    @cached_property
    def _phase_drops(self) -> Rows:
        """(3, samples): the mean of all voltages, less that of the segments on each phase whose label is right."""
        voltage = self._secondary.drops.primary
        on_phase = (self._phases.phase == np.arange(3)[:, None]) & ~self._has_wrong_phase
        return voltage.mean(axis=0) - ratio(on_phase @ voltage, on_phase.sum(axis=1, keepdims=True))


class LoadedEvidenceFinder(EvidenceFinder):
    """The same for readings with kW, whose metered loads take the place of the residuals."""

    def _feeder_load(self, groups: Ints, phase_of: dict[str, int], proposed: int) -> Evidence:
        primary = self._primary
        fit = self._phases.fit
        group = groups[0]
        is_own = np.isin(primary.transformer, primary.transformer[groups])
        weights = current_weights(fit.belief.connection[is_own], fit.model.phase_sequence)
        currents = (self._currents - sequence_currents(weights, primary.load[is_own]))[_UNBALANCE]
        drop = self._primary_drops[np.unique(groups)].mean(axis=0) - fit.model.offset[group, _UNBALANCE] @ currents

        # A shifted transformer's names are not its connections, so each is taken relative to the likeliest.
        is_between_phases, likeliest = divmod(int(fit.belief.connection[group].argmax()), 3)
        named = self._phases.named
        # If the naming exchanges two phases, the fit's own names run the other way round.
        direction = 1 if not named or IS_ROTATION[named.mistakes.naming.argmax()] else -1
        series = []
        for name, phase in phase_of.items():
            connection = 3 * is_between_phases + (likeliest + direction * (phase - proposed)) % 3
            series.append(Series(name, running_slope(drop, self._expected[group, connection, _UNBALANCE] @ currents)))
        return Evidence("feeder load", self._seconds, series)

    def _without_own_drop(self, drop: Rows, own_drop: Rows) -> Rows:
        return (drop - own_drop) * (drop != 0)

    @cached_property
    def _load(self) -> Rows:
        return effective_load(self._segments, self._secondary.parameters)

    @property
    def _primary(self) -> LoadedPrimary:
        return cast(LoadedPrimary, self._phases.primary)

    @cached_property
    def _currents(self) -> Rows:
        fit = self._phases.fit
        return sequence_currents(current_weights(fit.belief.connection, fit.model.phase_sequence), self._primary.load)

    @cached_property
    def _expected(self) -> Floats:
        return self._phases.fit.model.expected
