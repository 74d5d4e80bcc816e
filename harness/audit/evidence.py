"""What a page shows for a visit: the test that decided it, as a series in time, and its figures."""

from typing import Any

import numpy as np

from feederproof.errors import counted
from feederproof.estimators.audit import Audited
from feederproof.estimators.contract import Bools, Finding, Floats, Ints
from feederproof.estimators.customers.drops import combined
from feederproof.estimators.customers.response import mixing
from feederproof.estimators.labels import phase_index
from feederproof.estimators.numerics.series import Rows, detrended, per_unit, seconds_of
from feederproof.harness.audit.inputs import Inputs
from feederproof.harness.audit.visits import Visit

_SHOWN = 96  # samples: four hourly days, which a chart can still show one by one
Shown = tuple[str, dict[str, Floats], list[str]]  # a title, series by name, and lines of text


class Evidence:
    def __init__(self, audited: Audited, inputs: Inputs) -> None:
        assert audited.connections and audited.phases
        self._audited, self._inputs, self._found, self._phases = audited, inputs, audited.connections, audited.phases
        services = self._services = audited.connections.services
        self._meters = np.array([services.readings.buses[columns[0]] for columns in services.columns])
        self._last = services.meter < len(services.readings.channels)
        # Without power, a meter's residual is all that shows its load.
        self._load = combined(services) if len(services.loads) else -audited.connections.drops.residual

    def of(self, visit: Visit) -> dict[str, Any]:
        """`series` are in percent, by name; `figures` are lines of text."""
        if visit.parts:
            shown_first, *rest = map(self.of, visit.parts)
            return shown_first | {"figures": [line for part in (shown_first, *rest) for line in part["figures"]]}
        finding = visit.findings[0]
        as_read = finding.kind in ("foreign", "clock")
        seconds = seconds_of(self._inputs.readings if as_read else self._services.readings)
        if as_read or finding.kind == "switch":
            title, series, figures = self._as_read(finding.subject) if as_read else self._switch(visit)
            since = np.datetime64(finding.since, "s").astype(int) if finding.since else seconds[-1]
            start = int(np.clip(np.searchsorted(seconds, since) - 3 * _SHOWN // 8, 0, max(len(seconds) - _SHOWN, 0)))
            shown = np.arange(start, min(start + _SHOWN, len(seconds)))
        else:
            make = {"phase": self._phase, "transformer": self._transformer}.get(finding.kind, self._own_load)
            title, series, figures = make(finding, np.isin(self._meters, visit.subjects))
            shown = np.linspace(0, len(seconds) - 1, _SHOWN).round().astype(int)
        times = seconds[shown][[0, -1]].astype("datetime64[s]").astype("datetime64[m]").astype(str).tolist()
        return {
            "title": title,
            "span": [time.replace("T", " ") for time in times] if self._inputs.readings.times is not None else ["", ""],
            "series": [
                [name, [round(100 * v, 3) if v else None for v in np.nan_to_num(values[shown]).tolist()]]
                for name, values in series.items()
            ],
            "figures": figures,
        }

    def _phase(self, finding: Finding, visited: Bools) -> Shown:
        pairs = zip((finding.recorded or "").split(), (finding.found or "").split(), strict=True)
        recorded, proposed = next(pair for pair in pairs if pair[0] != pair[1])
        found, phases, labels = self._found, self._phases, self._services.recorded
        mine = visited & ((labels == phase_index(recorded)) | ~self._last)
        fellows = np.isin(found.transformer, found.transformer[mine & self._last]) & ~visited & self._last
        names = {
            f"phase {recorded} (recorded)": phase_index(recorded),
            f"phase {proposed} (proposed)": phase_index(proposed),
        }
        if (fellows & (labels == phase_index(proposed))).any():
            groups = {f"its transformer on {name}": fellows & (phases.phase == p) for name, p in names.items()}
            return self._shared(np.flatnonzero(mine), groups)
        primary, fit, windings = phases.primary, phases.fit, np.unique(found.winding[mine])
        drop = ((primary.reference(fit.weight) - primary.voltage) * primary.seen)[windings].mean(axis=0)
        if primary.load is None:
            drops = {
                name: -found.drops.primary[~visited & (phases.phase == p)].mean(axis=0) for name, p in names.items()
            }
            drops = {name: own + found.drops.primary.mean(axis=0) for name, own in drops.items()}
        else:
            others = ~np.isin(primary.transformer, primary.transformer[windings])
            mix = mixing(fit.belief.connection, fit.template.rotation)
            currents = np.tensordot(mix[others], primary.load[others], ([0, 2], [0, 1]))
            # Only the unbalance tells phases apart. Each name stands as far from the likeliest connection as it is.
            best, shapes = int(fit.belief.connection[windings[-1]].argmax()), fit.template.shapes[windings[-1], :, :4]
            turned = {name: best // 3 * 3 + (best + p - phase_index(proposed)) % 3 for name, p in names.items()}
            drops = {name: shapes[k] @ currents[:4] for name, k in turned.items()}
            drop -= fit.template.offset[windings[-1], :4] @ currents[:4]
        series = {name: _running_slope(drop, own) for name, own in drops.items()}
        figures = [
            f"Has {100 * own[-1]:.0f}% of the usual answer to the load of {name}" for name, own in series.items()
        ]
        return "Running answer to the feeder's load, against the usual one", series, figures

    def _transformer(self, finding: Finding, visited: Bools) -> Shown:
        found, rows = self._found, np.flatnonzero(self._meters == finding.subject)
        recorded = self._last & ~visited & (found.transformer == found.on_file.transformer[rows[0]])
        groups = {f"transformer {finding.recorded} (recorded)": recorded}
        if finding.found:
            groups[f"transformer {finding.found} (proposed)"] = ~visited & (found.winding == found.winding[rows[0]])
        return self._shared(
            rows[(self._services.meter[rows] != self._services.meter[rows[0]]) | (rows == rows[0])], groups
        )

    def _shared(self, rows: Ints, groups: dict[str, Bools]) -> Shown:
        drop, groups = self._local_drop(rows), {name: group for name, group in groups.items() if group.any()}
        own = (running := _running_slope(drop, load := self._load[rows].sum(axis=0)))[-1] + 1e-30
        drop = drop - running[-1] * load * bool(len(self._services.loads))
        series = {name: _running_slope(drop, self._load[group].sum(axis=0)) / own for name, group in groups.items()}
        figures = [
            f"Shares {100 * series[name][-1]:.0f}% of its impedance with {counted(group.sum(), 'meter')} of {name}"
            for name, group in groups.items()
        ]
        return "Running answer to their load, against that to its own", series, figures

    def _own_load(self, finding: Finding, visited: Bools) -> Shown:
        rows = np.flatnonzero(visited)[:1]
        as_read = self._services.loads[0][rows[0]] * self._services.sign[rows[0]]
        running = _running_slope(self._local_drop(rows), as_read)
        typical = float(np.nanmedian(self._found.drops.own)) * np.linspace(0, 1, len(running))
        figures = [
            f"Its voltage falls by {100 * running[-1]:.2f}% per kW, and a typical one's by {100 * typical[-1]:.2f}%"
        ]
        return (
            "Running fall in voltage per kW of its own",
            {f"meter {finding.subject}": running, "typical": typical},
            figures,
        )

    def _local_drop(self, rows: Ints) -> Rows:
        """The primary's voltage less theirs."""
        drops = self._found.drops
        return (drops.primary[rows] - drops.residual[rows] - self._services.voltage[rows]).sum(axis=0)

    def _as_read(self, meter: str) -> Shown:
        readings = self._inputs.readings
        own, usual = (
            detrended(per_unit(readings.voltage[:, columns]), readings).mean(axis=0)
            for columns in (readings.channels[meter], slice(None, None, max(len(readings.buses) // _SHOWN, 1)))
        )
        return "Voltage as read, less its daily profile", {f"meter {meter}": own, "the feeder's mean": usual}, []

    def _switch(self, visit: Visit) -> Shown:
        series = self._audited.switch_series[visit.subjects[0]]
        names = ("the meters that it affects", "the recorded state's prediction", "the proposed state's prediction")
        left = [np.sqrt(np.mean((series[0] - predicted) ** 2)) for predicted in series[1:]]
        figures = [f"Left unexplained: {100 * left[0]:.3f}% as recorded, {100 * left[1]:.3f}% as proposed"]
        return "Change in voltage, less each phase's mean", dict(zip(names, series, strict=True)), figures


def _running_slope(drop: Floats, load: Floats) -> Floats:
    """The regression's sum of products so far, over its whole sum of squares. It ends at the slope."""
    return np.cumsum(drop * load, dtype=float) / (float(load @ (load * (drop != 0))) + 1e-30)
