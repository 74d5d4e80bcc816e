"""What a page shows for a visit: the meter's voltage beside its recorded and its proposed group's, and the figures."""

from functools import cached_property
from typing import Any

import numpy as np

from feederproof.errors import counted
from feederproof.estimators.audit import Audited
from feederproof.estimators.contract import Bools, Floats, Records
from feederproof.estimators.labels import phase_index
from feederproof.estimators.numerics.series import Rows, detrended, per_unit, seconds_of
from feederproof.harness.audit.inputs import Inputs
from feederproof.harness.audit.visits import Visit

_SHOWN = 96  # samples: four hourly days, which a chart can still show one by one


class Evidence:
    def __init__(self, audited: Audited, inputs: Inputs) -> None:
        assert audited.services and audited.phases
        self._audited, self._inputs, self._services, self._phases = audited, inputs, audited.services, audited.phases
        self._number = {name: k for k, name in enumerate(audited.services.readings.channels)}

    def of(self, visit: Visit) -> dict[str, Any]:
        """`series` are in percent, by name; `figures` are lines of text."""
        if visit.parts:
            shown_first, *rest = map(self.of, visit.parts)
            return shown_first | {"figures": [line for part in (shown_first, *rest) for line in part["figures"]]}
        finding = visit.findings[0]
        if finding.kind == "switch":
            title, series, figures = self._switch(visit)
        elif finding.kind in ("foreign", "clock"):
            title, series, figures = self._as_read(finding.subject)
        else:
            title, series, figures = self._phase(visit) if finding.kind == "phase" else self._transformer(visit)
        first, *others = series.values()
        figures += [
            f"Correlation with {name}: {_correlation(first, other):.2f}"
            for name, other in zip(list(series)[1:], others, strict=True)
            if not finding.since
        ]
        seconds = seconds_of(self._inputs.readings)
        centre = (
            np.searchsorted(seconds, np.datetime64(finding.since, "s").astype(int)) + _SHOWN // 8
            if finding.since
            else len(seconds)
        )
        start = int(np.clip(centre - _SHOWN // 2, 0, max(len(seconds) - _SHOWN, 0)))
        shown = slice(start, start + _SHOWN)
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

    def _mean(self, chosen: Bools, rows: Rows | None = None) -> Floats:
        rows = (self._services.upstream if rows is None else rows)[chosen]
        return rows.sum(axis=0) / np.maximum((rows != 0).sum(axis=0), 1)

    @cached_property
    def _common(self) -> Floats:
        return self._mean(np.ones(len(self._services.meter), bool))

    def _phase(self, visit: Visit) -> tuple[str, dict[str, Floats], list[str]]:
        finding, services, phases = visit.findings[0], self._services, self._phases
        recorded, found = next(
            pair
            for pair in zip((finding.recorded or "").split(), (finding.found or "").split(), strict=True)
            if pair[0] != pair[1]
        )
        visited = np.isin(services.meter, [self._number[name] for name in visit.subjects])
        mine = visited & (services.recorded == phase_index(recorded))
        zone = ~visited & (phases.zone == phases.zone[mine][0])
        common = self._mean(zone)
        series = {"this meter" if len(visit.findings) == 1 else f"these {len(visit.findings)} meters": self._mean(mine)}
        series |= {
            f"phase {name} ({word})": self._mean(zone & (phases.phase == phase_index(name)))
            for name, word in ((recorded, "recorded"), (found, "proposed"))
        }
        return (
            "Voltage, less the mean of all phases",
            {name: _beyond(rows, common) for name, rows in series.items()},
            [],
        )

    def _transformer(self, visit: Visit) -> tuple[str, dict[str, Floats], list[str]]:
        finding, verdicts, services = visit.findings[0], self._audited.verdicts, self._services
        assert verdicts
        meter, coupling = self._number[finding.subject], verdicts.coupling
        on_record = (self._inputs.readings.records or Records()).meters
        groups = {
            f"transformer {finding.recorded} (recorded)": np.array(
                [name in on_record and on_record[name].transformer == finding.recorded for name in self._number]
            )
        }
        if finding.found:
            groups[f"transformer {finding.found} (proposed)"] = verdicts.group == verdicts.group[meter]
        mine = services.meter == meter
        primary = self._mean(np.isin(self._phases.phase, self._phases.phase[mine]))
        series, figures = {f"meter {finding.subject}": _beyond(self._mean(mine), primary)}, []
        for name, members in groups.items():
            members[meter] = False
            if (weight := float(coupling.weight[meter, members].sum())) > 0:
                series[name] = _beyond(self._mean(members[services.meter]), primary)
                shared = float(coupling.shared[meter, members] @ coupling.weight[meter, members]) / weight
                share, error = (100 * part / max(coupling.own[meter], 1e-30) for part in (shared, weight**-0.5))
                what = "impedance" if coupling.by_power else "variance"
                figures.append(
                    f"Shares {share:.0f} \u00b1 {error:.0f}% of its {what} with "
                    f"{counted(members.sum(), 'other meter')} of {name}"
                )
        return "Voltage, less the primary's and each meter's own drop", series, figures

    def _as_read(self, meter: str) -> tuple[str, dict[str, Floats], list[str]]:
        readings = self._inputs.readings
        voltage = detrended(per_unit(readings.voltage[:, readings.channels[meter]]), readings).mean(axis=0)
        return (
            "Voltage as read, less its daily profile",
            {f"meter {meter}": voltage, "the feeder's mean": self._common},
            [],
        )

    def _switch(self, visit: Visit) -> tuple[str, dict[str, Floats], list[str]]:
        series = self._audited.switch_series[visit.subjects[0]]
        names = ("the meters that it affects", "the recorded state's prediction", "the proposed state's prediction")
        left = [np.sqrt(np.mean((series[0] - predicted) ** 2)) for predicted in series[1:]]
        figures = [f"Left unexplained: {100 * left[0]:.3f}% as recorded, {100 * left[1]:.3f}% as proposed"]
        return "Change in voltage, less each phase's mean", dict(zip(names, series, strict=True)), figures


def _beyond(series: Floats, common: Floats) -> Floats:
    return (series - common * (series @ common) / (common @ common + 1e-30)) * (series != 0)


def _correlation(first: Floats, second: Floats) -> float:
    return float(first @ second / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-30))
